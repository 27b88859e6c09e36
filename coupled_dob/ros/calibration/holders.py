"""A planner that holds one position, for each interface. It sends no command and no mode."""

import math
import time

from coupled_dob.ros.onboard.runtime import RELIABLE, BaseNode, fill, message_class, planner_topic
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.conventions import MAVROS_LOCAL_FRAME, MAVROS_NO_YAW, px4_setpoint_fields
from coupled_dob.vehicle.frames import swap_world
from coupled_dob.vehicle.px4_topics import PLANNER_TOPICS

_HEARTBEAT_S = 0.1
_POSITION_AND_VELOCITY = 448 | 2048  # the mask that ignores acceleration and yaw rate
_VELOCITY_ALONE = _POSITION_AND_VELOCITY | 0b111 | MAVROS_NO_YAW  # and the position too


class Px4Holder:
    """Outside offboard mode only the heartbeat goes: a setpoint would fight the pilot's own."""

    def __init__(self, node: BaseNode) -> None:
        self._setpoint, self._heartbeat = (
            (kind, node.create_publisher(kind, topic, RELIABLE))
            for kind, topic in map(planner_topic, ("TrajectorySetpoint", "OffboardControlMode"))
        )
        self._beat_at = -math.inf

    def send(self, setpoint: Setpoint, heading: float, is_offboard: bool) -> None:
        if is_offboard:
            kind, publisher = self._setpoint
            publisher.publish(fill(kind(), px4_setpoint_fields(setpoint) | {"yaw": heading}))
        if time.monotonic() - self._beat_at > _HEARTBEAT_S:
            (kind, publisher), self._beat_at = self._heartbeat, time.monotonic()
            publisher.publish(fill(kind(), {"position": True}))


class MavrosHolder:
    """Here the setpoint is the heartbeat, and PX4 heeds it only in offboard mode."""

    def __init__(self, node: BaseNode) -> None:
        self._node, self._kind = node, message_class("mavros_msgs", "PositionTarget")
        topic = PLANNER_TOPICS["TrajectorySetpoint"]
        self._publisher = node.create_publisher(self._kind, topic, RELIABLE)

    def send(self, setpoint: Setpoint, heading: float, is_offboard: bool) -> None:
        message = self._kind(coordinate_frame=MAVROS_LOCAL_FRAME, type_mask=_VELOCITY_ALONE)
        message.header.stamp = self._node.get_clock().now().to_msg()
        if math.isfinite(heading):
            place, message.type_mask = message.position, _POSITION_AND_VELOCITY
            place.x, place.y, place.z = map(float, swap_world(setpoint.position))
            message.yaw = float(math.pi / 2 - heading)
        self._publisher.publish(message)
