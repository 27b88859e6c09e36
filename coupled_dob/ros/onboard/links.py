"""The link for each interface."""

from coupled_dob.ros.onboard.link import Link
from coupled_dob.ros.onboard.mavros_link import MavrosLink
from coupled_dob.ros.onboard.own_link import OwnLink
from coupled_dob.ros.onboard.px4_link import Px4Link

LINKS: dict[str, type[Link]] = {"px4": Px4Link, "mavros": MavrosLink, "odometry": OwnLink}
