"""The node's own topics, in ENU. Each is stamped with the vehicle's time."""

import math
from typing import Any

from geometry_msgs.msg import TwistWithCovarianceStamped

from coupled_dob.arrays import Vector
from coupled_dob.ros.onboard.runtime import RELIABLE, BaseNode
from coupled_dob.ros.onboard.wire import StampedVector
from coupled_dob.vehicle.air import WIND_STEP_S, Wind
from coupled_dob.vehicle.frames import swap_world

_NOT_MEASURED = 1e6  # a variance


class VectorOutput:
    def __init__(
        self, node: BaseNode, kind: Any, topic: str, frame_id: str, scale: float = 1.0
    ) -> None:
        self._publisher = node.create_publisher(kind, topic, RELIABLE)
        self.count_listeners = self._publisher.get_subscription_count
        self._message, self._scale = StampedVector(kind, frame_id), scale

    def publish(self, t: float, ned: Vector) -> None:
        (east, north, up), scale = swap_world(ned), self._scale
        self._publisher.publish(self._message.pack(t, scale * east, scale * north, scale * up))


class WindOutput:
    def __init__(self, node: BaseNode, topic: str, frame_id: str) -> None:
        self._publisher = node.create_publisher(TwistWithCovarianceStamped, topic, RELIABLE)
        self._frame_id, self._t = frame_id, -math.inf

    def is_due(self, t: float) -> bool:
        if 0 <= t - self._t < WIND_STEP_S:
            return False
        self._t = t
        return bool(self._publisher.get_subscription_count())

    def publish(self, t: float, wind: Wind) -> None:
        message = TwistWithCovarianceStamped()
        header, twist = message.header, message.twist
        seconds, microseconds = divmod(round(t * 1e6), 1_000_000)
        header.stamp.sec, header.stamp.nanosec = seconds % 2**31, 1000 * microseconds
        header.frame_id, (north, both, east) = self._frame_id, wind.covariance
        twist.twist.linear.x, twist.twist.linear.y = wind.velocity.imag, wind.velocity.real
        twist.covariance[14::7] = _NOT_MEASURED
        twist.covariance[[0, 1, 6, 7]] = east, both, both, north
        self._publisher.publish(message)
