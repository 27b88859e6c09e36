"""The compensator's work for a sample and a setpoint, over that at an earlier commit.

    python benchmarks/against_commit.py COMMIT

Both fly one saved model on the same path. They take turns every half second of flight, so that
changes in the machine's speed reach both alike. Each round starts them anew, since a process's
layout in memory moves its speed by a few percent.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

_ROOT = Path(__file__).resolve().parents[1]
_TURN, _WARM_UP_TURNS, _TURNS, _ROUNDS = 50, 40, 80, 9
_SERVE = "--serve"


def serve(has_thrust: bool) -> None:
    """For each line that it reads, it takes a turn and prints the seconds of CPU."""
    from coupled_dob import load_model, make_compensator
    from coupled_dob.sim.fly import fly
    from coupled_dob.sim.scenario import TRAINING

    model = load_model(_ROOT / "test/fixtures/model_v2.yaml")
    scenario = replace(TRAINING, duration_s=35.0)
    messages = fly(scenario, 0, make_compensator(model=model, compensate=True)).messages
    node = make_compensator(model=model, compensate=True)
    for first in range(0, _TURNS * _TURN, _TURN):
        input()
        started = time.process_time()
        for step in range(first, first + _TURN):
            now, (telemetry, setpoint) = (step + 1) / 100, messages[step]
            node.on_mode(now, telemetry.armed, telemetry.offboard)
            node.on_odometry(now, telemetry.odometry)
            if has_thrust:
                node.on_thrust(telemetry.thrust_t, telemetry.thrust)
            node.on_setpoint(now, setpoint)
        print(time.process_time() - started, flush=True)


def run_round(earlier: str, firmware: str) -> list[float]:
    """The µs for a sample, then and now."""
    servers = [
        subprocess.Popen(
            [sys.executable, __file__, _SERVE, firmware],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
        )
        for path in (earlier, str(_ROOT))
    ]
    seconds = np.zeros((_TURNS, 2))
    for index in np.ndindex(seconds.shape):
        server = servers[index[1]]
        server.stdin.write(b"\n")
        server.stdin.flush()
        seconds[index] = float(server.stdout.readline())
    for server in servers:
        server.communicate()
    return list(1e6 / _TURN * seconds[_WARM_UP_TURNS:].mean(axis=0))


def compare(earlier: str, firmware: str) -> None:
    then, now = np.transpose([run_round(earlier, firmware) for _ in range(_ROUNDS)])
    least, median, most = np.percentile(now / then, (0, 50, 100))
    print(
        f"{firmware}: {np.median(now):.0f} against {np.median(then):.0f} µs:"
        f" {median:.2f} ({least:.2f} to {most:.2f} over {_ROUNDS} rounds)"
    )


def export(commit: str, folder: str) -> None:
    """Unpacks the package as it was at this commit."""
    command = ["git", "-C", _ROOT, "archive", commit, "coupled_dob"]
    archive = subprocess.run(command, stdout=subprocess.PIPE, check=False)
    if archive.returncode:
        sys.exit(f"git cannot give the code at {commit}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)


def main() -> None:
    if len(sys.argv) == 3 and sys.argv[1] == _SERVE:
        serve(sys.argv[2] == "thrust")
        return
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    if hasattr(os, "sched_setaffinity"):  # cores can differ in speed
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as earlier:
        export(sys.argv[1], earlier)
        for firmware in ("stock", "thrust"):
            compare(earlier, firmware)


if __name__ == "__main__":
    main()
