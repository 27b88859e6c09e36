"""The test planner under ArduPilot. The simulation's pilot arms and takes off for it."""

import math
import sys
from typing import Any

from std_msgs.msg import String

from coupled_dob.ros.onboard.runtime import BEST_EFFORT, PILOT_TOPIC, RELIABLE, message_class, run
from coupled_dob.ros.sitl.flying import FlyingNode
from coupled_dob.sim.mavros_messages import target_fields
from coupled_dob.vehicle import conventions
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.controller import ArduPilotCascade
from coupled_dob.vehicle.px4_topics import PLANNER_TOPICS

_IN_AIR = 2  # a landed_state


class GuidedFlightNode(FlyingNode):
    controller, _odometry_topic = ArduPilotCascade, "mavros/local_position/odom"

    def __init__(self) -> None:
        super().__init__()
        self._kind, self._has_taken_off = message_class("mavros_msgs", "PositionTarget"), False
        topic = PLANNER_TOPICS["TrajectorySetpoint"]
        self._setpoints = self.create_publisher(self._kind, topic, RELIABLE)
        self._pilot = self.create_publisher(String, PILOT_TOPIC, RELIABLE)
        for package, name, topic, take in (
            ("nav_msgs", "Odometry", self._odometry_topic, self._on_odometry),
            ("mavros_msgs", "State", "mavros/state", self._on_state),
            ("mavros_msgs", "ExtendedState", "mavros/extended_state", self._on_extended_state),
        ):
            self.create_subscription(message_class(package, name), topic, take, BEST_EFFORT)

    def _on_state(self, message: Any) -> None:
        is_guided = message.mode in conventions.MAVROS_SETPOINT_MODES
        self._take_mode(message.armed, is_guided and self._has_taken_off)

    def _on_extended_state(self, message: Any) -> None:
        self._has_taken_off |= message.landed_state == _IN_AIR

    def _on_odometry(self, message: Any) -> None:
        odometry = conventions.ros_odometry(message)
        self._take_position(odometry.t, odometry.position)

    def _send_setpoint(self, setpoint: Setpoint) -> None:
        if not self._mission.has_started:  # a target would end the take-off
            return
        fields, target = target_fields(setpoint), self._kind()
        target.coordinate_frame, mask = fields.pop("coordinate_frame"), fields.pop("type_mask")
        for name, values in fields.items():
            vector = getattr(target, name)
            vector.x, vector.y, vector.z = values.values()
        # With no heading it would turn its nose along the path.
        yaw = self._mission.yaw if math.isfinite(self._mission.yaw) else 0.0
        target.yaw, target.type_mask = math.pi / 2 - yaw, mask & ~conventions.MAVROS_NO_YAW
        self._setpoints.publish(target)

    def _command(self, request: str) -> None:
        self._pilot.publish(String(data=request))


def main() -> int:
    return run(GuidedFlightNode)


if __name__ == "__main__":
    sys.exit(main())
