"""Runs ArduPilot's SITL and MAVROS. Over a link of its own it makes gusts, and is the pilot."""

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from pymavlink import mavutil
from std_msgs.msg import Empty, String

from coupled_dob.arrays import ZERO
from coupled_dob.ros.onboard.runtime import (
    BEST_EFFORT,
    CONDITIONS_TOPIC,
    PILOT_TOPIC,
    RELIABLE,
    SIMULATION_TOPIC,
    BaseNode,
    run,
)
from coupled_dob.ros.sitl.ardupilot_sitl import ArduPilotSitl, wind_parameters
from coupled_dob.ros.sitl.parameters import Px4Parameters
from coupled_dob.ros.sitl.programs import Programs
from coupled_dob.ros.sitl.px4_sitl import keep_logs
from coupled_dob.sim.autopilot import LAND
from coupled_dob.sim.wind import Wind

_GUST_PERIOD_S = 0.1
_GUIDED, _LANDING = 4, 9  # Copter's modes
_TAKE_OFF_M = 1.0
_ON_THE_GROUND = 3  # a MAV_STATE


class ArduPilotNode(BaseNode):
    """The gusts start with the flight, so that a seed gives the same ones each time."""

    def __init__(self) -> None:
        super().__init__("ardupilot_sitl")
        self._options = p = self.read_parameters(Px4Parameters)
        sitl, self._wind = ArduPilotSitl(p), Wind(p.wind, p.gustiness, p.seed)
        self._link = mavutil.mavlink_connection(f"udpin:127.0.0.1:{sitl.pilot_port}")
        self._armed_at: float | None = None
        self._beat: Any = None
        self._announcer = self.create_publisher(Empty, SIMULATION_TOPIC, BEST_EFFORT)
        self._conditions = self.create_publisher(String, CONDITIONS_TOPIC, BEST_EFFORT)
        self.create_subscription(String, PILOT_TOPIC, self._on_request, RELIABLE)
        self.every(_GUST_PERIOD_S, self._tick)
        self._folder = tempfile.TemporaryDirectory(prefix="ardupilot-sitl-")
        commands = {
            "MAVROS": sitl.mavros_command(self.get_namespace()),
            "ArduPilot": sitl.command(Path(self._folder.name)),
        }
        self._programs = Programs(commands, cwd=self._folder.name)

    def close(self) -> None:
        self._programs.stop()
        self._link.close()
        if self._options.record:
            bag = Path(self._options.record).expanduser().absolute()
            for log in keep_logs(Path(self._folder.name), bag):
                self.get_logger().info(f"ArduPilot's own log is {log}")
        self._folder.cleanup()

    def _on_request(self, request: String) -> None:
        """Each one takes the next step towards flight, or lands."""
        link, beat = self._link, self._beat
        if beat is None:
            return
        if request.data == LAND:
            link.set_mode(_LANDING)
        elif beat.custom_mode != _GUIDED:
            link.set_mode(_GUIDED)
        elif not link.motors_armed():
            link.arducopter_arm()
        elif beat.system_status == _ON_THE_GROUND:
            take_off = mavutil.mavlink.MAV_CMD_NAV_TAKEOFF
            link.mav.command_long_send(link.target_system, 0, take_off, *[0] * 7, _TAKE_OFF_M)
            self._armed_at = self._armed_at or time.monotonic()

    def _tick(self) -> None:
        self._programs.check()
        while beat := self._link.recv_match(type="HEARTBEAT"):
            if self._link.probably_vehicle_heartbeat(beat):  # MAVROS's is passed on too
                self._beat = beat
        if self._beat is None:
            return
        conditions = {"folder": self._folder.name, "force": ZERO}
        self._conditions.publish(String(data=json.dumps(conditions)))
        self._announcer.publish(Empty())
        if self._armed_at and self._options.wind:
            wind = self._wind.at(time.monotonic() - self._armed_at)
            for name, value in wind_parameters(wind).items():
                self._link.param_set_send(name, value)


def main() -> int:
    return run(ArduPilotNode)


if __name__ == "__main__":
    sys.exit(main())
