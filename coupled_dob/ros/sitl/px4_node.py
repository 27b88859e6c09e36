"""Runs PX4 SITL and its agent, with payload and gusts, and takes Gazebo down with them."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from std_msgs.msg import Empty, String

from coupled_dob.arrays import ZERO
from coupled_dob.errors import CoupledDobError
from coupled_dob.ros.onboard.runtime import (
    BEST_EFFORT,
    CONDITIONS_TOPIC,
    SIMULATION_TOPIC,
    BaseNode,
    px4_topic,
    run,
)
from coupled_dob.ros.sitl import gazebo
from coupled_dob.ros.sitl.parameters import Px4Parameters
from coupled_dob.ros.sitl.programs import Programs
from coupled_dob.ros.sitl.px4_sitl import Px4Sitl, keep_logs
from coupled_dob.sim.wind import Wind
from coupled_dob.vehicle.frames import swap_world

_GUST_PERIOD_S = 0.2
_COMMAND_TIMEOUT_S = 10.0


class Px4Node(BaseNode):
    def __init__(self) -> None:
        super().__init__("px4_sitl")
        self._options = p = self.read_parameters(Px4Parameters)
        self._sitl, self._wind = Px4Sitl(p), Wind(p.wind, p.gustiness, p.seed)
        self._configured_at: float | None = None
        self._forces: gazebo.ForcePublisher | None = None
        self._announcer = self.create_publisher(Empty, SIMULATION_TOPIC, BEST_EFFORT)
        self._conditions = self.create_publisher(String, CONDITIONS_TOPIC, BEST_EFFORT)
        self._force = ZERO  # ENU, N
        mode = px4_topic("VehicleControlMode")
        self.create_subscription(*mode, self._on_alive, BEST_EFFORT)
        self.every(_GUST_PERIOD_S, self._tick)
        self._environment = self._sitl.environment(dict(os.environ), self.get_namespace())
        if p.simulator == "gz":
            self._check_world()
        self._folder = tempfile.TemporaryDirectory(prefix="px4-sitl-")
        commands = {
            "the agent": self._sitl.agent_command,
            "PX4": self._sitl.command(Path(self._folder.name)),
        }
        self._programs = Programs(commands, env=self._environment)

    def close(self) -> None:
        if self._forces:
            self._forces.release()
        self._programs.stop()
        if self._options.record:
            bag = Path(self._options.record).expanduser().absolute()
            for ulog in keep_logs(Path(self._folder.name), bag):
                self.get_logger().info(f"PX4's own log is {ulog}")
        self._folder.cleanup()

    def _on_alive(self, _: object) -> None:
        """Only a PX4 that has taken our parameters is announced as a simulation."""
        p = self._options
        if self._configured_at is None:
            if not self._execute(self._sitl.after_boot()):
                return  # not ours, or still booting
            if p.simulator == "gz":
                self._load_gazebo()
            elif p.wind and not self._execute(self._sitl.sih_wind(self._wind.at(0.0))):
                raise CoupledDobError(
                    "this PX4's SIH has no wind: SIH_WIND_N came with 1.18; fly with wind:=0, or"
                    " use another simulator"
                )
            self._configured_at = time.monotonic()
        conditions = {"folder": self._folder.name, "force": swap_world(self._force)}
        self._conditions.publish(String(data=json.dumps(conditions)))
        self._announcer.publish(Empty())

    def _check_world(self) -> None:
        if running := gazebo.running_worlds(self._environment):
            self.get_logger().warning(f"PX4 joins the running world {running[0]}, and starts none")
        else:
            self._sitl.check_world()

    def _load_gazebo(self) -> None:
        p, model = self._options, f"x500_{self._options.instance}"
        world = gazebo.find_world(model, self._environment)
        if not (p.wind or p.payload):
            return
        os.environ["GZ_IP"] = self._environment["GZ_IP"]  # the bindings read it from there
        try:
            self._forces = gazebo.ForcePublisher(world, model)
        except ImportError as cause:
            self._force = gazebo.x500_force(self._wind.at(0.0), p.payload)
            gazebo.push_once(world, model, self._force, self._environment)
            self.get_logger().warning(
                f"{cause}, so the wind is steady; install"
                " python3-gz-transport13 and python3-gz-msgs10, or those of your Gazebo"
            )

    def _tick(self) -> None:
        self._programs.check()
        if self._configured_at is None:
            return
        p, wind = self._options, self._wind.at(time.monotonic() - self._configured_at)
        if self._forces:
            self._force = gazebo.x500_force(wind, p.payload)
            self._forces.push(self._force)
        elif p.simulator == "sih" and p.wind:
            self._execute(self._sitl.sih_wind(wind))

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
