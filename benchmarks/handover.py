"""How far PX4 SITL moves when compensation is switched on, and when Hold mode takes over.

Usage: python benchmarks/handover.py simulator:=sih px4_dir:=PX4 model:=MODEL.yaml
The vehicle hovers with 35 % payload in a steady 10 m/s. The arguments are sitl.launch.py's.
"""

from __future__ import annotations

import math
import signal
import subprocess
import sys
from typing import Any

from std_srvs.srv import SetBool

from coupled_dob.errors import CoupledDobError
from coupled_dob.ros.onboard.runtime import (
    BEST_EFFORT,
    RELIABLE,
    BaseNode,
    fill,
    planner_topic,
    px4_topic,
    run,
)
from coupled_dob.ros.sitl.plan import SITL

FLIGHT = {"path": "hover", "wind": "10", "gustiness": "0", "payload": "0.35", "duration_s": "99"}
EVENTS_S = {
    "rest, uncompensated": 27.0,
    "switching on": 35.0,
    "takeover": 55.0,
}  # after leaving the ground
WATCHED_S = 8.0
HOLD_MODE = {"command": 176, "param1": 1.0, "param2": 4.0, "param3": 3.0, "from_external": True}


class Handover(BaseNode):
    def __init__(self) -> None:
        super().__init__("handover")
        self._switch = self.create_client(SetBool, "coupled_dob/set_compensation")
        self._commands = self.create_publisher(*px4_topic("VehicleCommand"), RELIABLE)
        self.create_subscription(*px4_topic("VehicleOdometry"), self._on_odometry, BEST_EFFORT)
        self.create_subscription(*px4_topic("VehicleControlMode"), self._on_mode, BEST_EFFORT)
        self.create_subscription(
            *planner_topic("TrajectorySetpoint"), self._on_setpoint, BEST_EFFORT
        )
        self._wanted, self._took_off, self._offboard = [0.0] * 3, math.inf, False
        self._peaks: dict[str, float] = {}

    def _on_setpoint(self, message: Any) -> None:
        self._wanted = message.position.tolist()

    def _on_mode(self, message: Any) -> None:
        self._offboard = message.flag_control_offboard_enabled

    def _on_odometry(self, message: Any) -> None:
        t, position = message.timestamp_sample * 1e-6, message.position.tolist()
        if self._offboard and position[2] < -1:
            self._took_off = min(self._took_off, t)
        for event, at in EVENTS_S.items():
            if 0 < t - self._took_off - at < WATCHED_S:
                if event == "takeover" and event not in self._peaks:
                    self._commands.publish(fill(self._commands.msg_type(), HOLD_MODE))
                elif event == "switching on" and event not in self._peaks:
                    self._switch.call_async(SetBool.Request(data=True))
                error = math.dist(position, self._wanted)
                self._peaks[event] = max(self._peaks.get(event, 0.0), error)
        if t - self._took_off > EVENTS_S["takeover"] + WATCHED_S:
            if self._offboard:
                raise CoupledDobError("PX4 did not leave offboard mode")
            for event, peak in self._peaks.items():
                print(f"peak error at {event}: {100 * peak:.1f} cm")
            self.exit_code = 0


def main() -> int:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    given = dict(argument.split(":=", 1) for argument in sys.argv[1:])
    processes = [subprocess.Popen(p.command) for p in SITL.build({**FLIGHT, **given})]
    try:
        return run(Handover, [])
    finally:
        for process in processes:
            process.send_signal(signal.SIGINT)
        for process in processes:
            process.wait()


if __name__ == "__main__":
    sys.exit(main())
