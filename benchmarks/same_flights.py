"""Whether the node sends and says what it did at an earlier commit, over seeded flights and events.

    python benchmarks/same_flights.py COMMIT

A change that is meant to keep the behaviour should leave every flight within rounding.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from against_commit import export

_ROOT = Path(__file__).resolve().parents[1]
_V1, _V2 = (str(_ROOT / f"test/fixtures/model_v{version}.yaml") for version in (1, 2))
_RECORD = "--record"
_ROUNDING = 1e-6  # m, m/s and m/s^2


def flights():
    """By name: the node's parameters, and how it is flown."""
    from coupled_dob.evaluation import handover
    from coupled_dob.evaluation.events import EVENTS, fly_event
    from coupled_dob.sim.airframe import Airframe
    from coupled_dob.sim.fleet import draw_vehicle
    from coupled_dob.sim.fly import fly
    from coupled_dob.sim.scenario import SCENARIOS, TRAINING

    def free(scenario, land=True):
        return partial(fly, scenario, 0, land=land)

    windy = replace(SCENARIOS["circle_payload_wind"], duration_s=14.0)
    stock, hover = replace(windy, exports_thrust=False), replace(TRAINING, payload=0.0)
    slow = Airframe(attitude_gain=3.5, rate_lag_s=0.09, motor_lag_s=0.12)
    probing = replace(hover, path="probe", duration_s=46.0)
    v1, v2 = {"model": _V1, "velocity_d_gain": 0.2}, {"model": _V2}
    rival = {"method": "eso", "hover_thrust": windy.configured_hover}
    cases = {
        "with thrust": (v2, free(windy)),
        "stock": (v2, free(stock)),
        "shadow": (v2 | {"compensate": False}, free(stock)),
        "clipped": (v2 | {"max_acceleration": (1.0, 0.0, 1.0)}, free(stock)),
        "slow planner": (v2, free(replace(stock, planner_hz=10.0))),
        "slow vehicle": (v2, free(replace(stock, airframe=slow))),
        "slow link": (v2, free(replace(windy, link_delay_s=0.06))),
        "slow odometry": (v2, free(replace(stock, telemetry_hz=8.0))),
        "version 1": (v1, free(windy)),
        "version 1 without thrust": (v1, free(stock)),
        "eso": (rival, free(windy)),
        "unstable eso": (rival | {"bandwidth": 7.0, "order": 2}, free(windy)),
        "probe": (rival | {"method": "none", "compensate": False, "probe": True}, free(probing)),
        "probe under a model": (v2 | {"probe": True}, free(probing)),
    }
    for planner in ("positions", "velocities"):
        partly = free(replace(stock, planner=planner, planner_hz=20.0), land=False)
        cases[planner] = v2, partly
        cases[f"{planner}, followed"] = v2 | {"follow_path": True}, partly
    for seed in range(100, 106):
        cases[f"vehicle {seed}"] = v2, free(replace(draw_vehicle(seed), duration_s=10.0))
    for name in handover.EVENTS:
        cases[name] = v2, partial(handover.peak_error_m, stock, name, seed=0)
    for name, event in EVENTS.items():
        cases[name] = v2, partial(fly_event, replace(hover, exports_thrust=False), event, seed=0)
        if "held" in name or "land" in name:
            cases[f"{name}, version 1"] = v1, partial(fly_event, hover, event, seed=0)
    return cases


def record(path):
    from coupled_dob import make_compensator
    from coupled_dob.sim.fly import Simulation

    relay, recorded = Simulation.relay, {}

    def noting(flight, *messages):
        sent, node = relay(flight, *messages), flight.compensator
        numbers.append([*(sent or np.full((3, 3), np.nan)), node.guard.output, node.estimate[0]])
        words.append((node.guard.reason, node.status.message if hasattr(node, "status") else None))
        return sent

    Simulation.relay = noting
    for name, (parameters, flown) in flights().items():
        numbers, words = [], []
        flown(make_compensator(**{"compensate": True, **parameters}))
        recorded[name] = np.array(numbers), words
    Path(path).write_bytes(pickle.dumps(recorded))


def compare(earlier, later):
    """Prints the flights that differ, and gives their number."""
    then, now = (pickle.loads(Path(path).read_bytes()) for path in (earlier, later))
    differing = 0
    for name in then:
        (old, old_words), (new, new_words) = then[name], now[name]
        rows = min(len(old), len(new))
        gaps = np.abs(np.nan_to_num(old[:rows], nan=1e3) - np.nan_to_num(new[:rows], nan=1e3))
        gaps = gaps.max(axis=(1, 2))
        said = [
            (step, one, other)
            for step, pair in enumerate(zip(old_words, new_words, strict=False))
            for one, other in zip(*pair, strict=True)
            if one != other and None not in (one, other)
        ]
        if gaps.max() > _ROUNDING:
            print(f"{name}: up to {gaps.max():.2g}, from step {np.argmax(gaps > _ROUNDING)}")
        if said:
            print(f"{name}: other words {len(said)} times, first (step, then, now) {said[0]}")
        differing += bool(gaps.max() > _ROUNDING or said or len(old) != len(new))
    print(f"{len(then) - differing} of {len(then)} flights are the same")
    return differing


def main():
    if len(sys.argv) == 3 and sys.argv[1] == _RECORD:
        return record(sys.argv[2])
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as earlier:
        export(sys.argv[1], earlier)
        paths = {earlier: f"{earlier}/then", str(_ROOT): f"{earlier}/now"}
        recorders = [
            subprocess.Popen(
                [sys.executable, __file__, _RECORD, path], env={**os.environ, "PYTHONPATH": code}
            )
            for code, path in paths.items()
        ]
        if any([recorder.wait() for recorder in recorders]):
            sys.exit("the flights could not be recorded")
        return bool(compare(*paths.values()))


if __name__ == "__main__":
    sys.exit(main())
