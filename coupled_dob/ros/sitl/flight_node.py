"""The test planner under PX4, which it arms itself."""

import math
import sys
import time
from typing import Any

from coupled_dob.ros.onboard.runtime import (
    BEST_EFFORT,
    RELIABLE,
    fill,
    planner_topic,
    px4_topic,
    run,
)
from coupled_dob.ros.sitl.flying import FlyingNode
from coupled_dob.sim.px4_messages import COMMANDS
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.controller import Px4Controller
from coupled_dob.vehicle.conventions import px4_setpoint_fields

_HEARTBEAT_S = 0.1


class FlightNode(FlyingNode):
    controller = Px4Controller

    def __init__(self) -> None:
        super().__init__()
        self._heartbeat_at = -math.inf
        self._outputs = {}
        for name, find in (
            ("TrajectorySetpoint", planner_topic),
            ("OffboardControlMode", planner_topic),
            ("VehicleCommand", px4_topic),
        ):
            kind, topic = find(name)
            self._outputs[name] = self.create_publisher(kind, topic, RELIABLE), kind
        self._setpoints = self._outputs["TrajectorySetpoint"][0]
        kind, self._odometry_topic = px4_topic("VehicleOdometry")
        self.create_subscription(kind, self._odometry_topic, self._on_odometry, BEST_EFFORT)
        self.create_subscription(*px4_topic("VehicleControlMode"), self._on_mode, BEST_EFFORT)

    def _on_mode(self, message: Any) -> None:
        self._take_mode(message.flag_armed, message.flag_control_offboard_enabled)

    def _on_odometry(self, message: Any) -> None:
        self._take_position(message.timestamp_sample * 1e-6, message.position.tolist())

    def _send_setpoint(self, setpoint: Setpoint) -> None:
        self._send("TrajectorySetpoint", px4_setpoint_fields(setpoint, self._mission.yaw))
        if (now := time.monotonic()) - self._heartbeat_at > _HEARTBEAT_S:
            self._heartbeat_at, is_placed = now, math.isfinite(setpoint.position[0])
            self._send("OffboardControlMode", {"position" if is_placed else "velocity": True})

    def _command(self, request: str) -> None:
        unset = dict.fromkeys(
            ("param4", "param5", "param6", "param7"), math.nan
        )  # land where it is
        self._send("VehicleCommand", {**unset, **COMMANDS[request], "from_external": True})

    def _send(self, name: str, values: dict[str, Any]) -> None:
        publisher, kind = self._outputs[name]
        publisher.publish(fill(kind(), values))


def main() -> int:
    return run(FlightNode)


if __name__ == "__main__":
    sys.exit(main())
