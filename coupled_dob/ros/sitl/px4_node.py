"""Runs PX4 SITL with its payload and gusts, and takes Gazebo down with it."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from std_msgs.msg import Empty

from coupled_dob.errors import CoupledDobError
from coupled_dob.ros.onboard.runtime import BEST_EFFORT, SIMULATION_TOPIC, BaseNode, px4_topic, run
from coupled_dob.ros.sitl.parameters import SimulatorParameters
from coupled_dob.ros.sitl.px4_sitl import Px4Sitl
from coupled_dob.sim.wind import Wind

_GUST_PERIOD_S = 0.2
_COMMAND_TIMEOUT_S, _EXIT_S = 10.0, 2.0


class Px4Node(BaseNode):
    def __init__(self) -> None:
        super().__init__("px4_sitl")
        self._options = p = self.read_parameters(SimulatorParameters)
        self._sitl, self._wind = Px4Sitl(p), Wind(p.wind, p.gustiness, p.seed)
        self._configured_at: float | None = None
        self._announcer = self.create_publisher(Empty, SIMULATION_TOPIC, BEST_EFFORT)
        mode = px4_topic("VehicleControlMode")
        self.create_subscription(*mode, self._on_alive, BEST_EFFORT)
        self.create_timer(_GUST_PERIOD_S, self._tick)
        self._environment = self._sitl.environment(dict(os.environ))
        self._folder = tempfile.TemporaryDirectory(prefix="px4-sitl-")
        command = self._sitl.command(Path(self._folder.name))
        self._px4 = subprocess.Popen(
            command, env=self._environment, stdin=subprocess.DEVNULL, start_new_session=True
        )

    def close(self) -> None:
        for number in (signal.SIGINT, signal.SIGKILL):
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._px4.pid, number)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._px4.wait(_EXIT_S)
        self._folder.cleanup()

    def _on_alive(self, _: object) -> None:
        """Only a PX4 that has taken our parameters is announced as a simulation."""
        if self._configured_at is None:
            wind = self._wind.at(0.0)
            if not self._execute(self._sitl.after_boot()):
                return  # not ours, or still booting
            if not self._execute(self._sitl.conditions(wind)):
                raise CoupledDobError(
                    "could not apply the wind and payload; see the simulator's output"
                )
            self._configured_at = time.monotonic()
        self._announcer.publish(Empty())

    def _tick(self) -> None:
        if self._px4.poll() is not None:
            raise CoupledDobError(
                f"PX4 exited with code {self._px4.returncode}; see its output above"
            )
        if self._configured_at is not None and self._options.wind:
            self._execute(
                self._sitl.conditions(self._wind.at(time.monotonic() - self._configured_at))
            )

    def _execute(self, commands: list[list[str]]) -> bool:
        try:
            for command in commands:
                subprocess.run(
                    command,
                    env=self._environment,
                    capture_output=True,
                    check=True,
                    timeout=_COMMAND_TIMEOUT_S,
                )
        except (subprocess.SubprocessError, OSError) as error:
            self.get_logger().warning(str(error), throttle_duration_sec=5.0)
            return False
        return True


def main() -> int:
    return run(Px4Node)


if __name__ == "__main__":
    sys.exit(main())
