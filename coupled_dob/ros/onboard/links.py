"""The link for each interface."""

from coupled_dob.onboard.interfaces import INTERFACES
from coupled_dob.ros.onboard.link import Link
from coupled_dob.ros.onboard.mavros_link import MavrosLink
from coupled_dob.ros.onboard.px4_link import Px4Link
from coupled_dob.ros.onboard.runtime import message_class
from coupled_dob.vehicle import conventions


class OdometryLink(Link):
    """Any other cascaded controller, which takes the feedforward as a topic."""

    def _connect(self) -> None:
        p, listener = self._parameters, self._listener
        self._subscribe(
            "thrust",
            message_class("geometry_msgs", "Vector3Stamped"),
            p.thrust_topic or INTERFACES[p.interface].thrust_topic,
            lambda m: listener.on_thrust(
                conventions.stamp_seconds(m),
                conventions.ros_thrust(m, p.thrust_frame),
                p.thrust_frame == "body",
            ),
        )
        if p.active_topic:
            kind = message_class("std_msgs", "Bool")
            self._subscribe("mode", kind, p.active_topic, lambda m: listener.on_mode(True, m.data))
        self._subscribe(
            "odometry",
            message_class("nav_msgs", "Odometry"),
            p.odometry_topic or INTERFACES[p.interface].odometry_topic,
            lambda m: listener.on_odometry(conventions.ros_odometry(m, p.twist_frame)),
        )


LINKS: dict[str, type[Link]] = {"px4": Px4Link, "mavros": MavrosLink, "odometry": OdometryLink}
