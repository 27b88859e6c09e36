"""Which of a bag's topics the player sends. No ROS."""

from coupled_dob.errors import LogError
from coupled_dob.logs.bag_storage import Bag
from coupled_dob.logs.bag_topics import choose_topics, message_name
from coupled_dob.logs.options import LogOptions
from coupled_dob.logs.own_commands import MAV_COMMANDS, VECTOR_COMMANDS
from coupled_dob.ros.bags.parameters import PlayerParameters


def playable_topics(bag: Bag, parameters: PlayerParameters) -> tuple[str, dict[str, str]]:
    """The bag's interface, and its topic for each role."""
    interface, topics = choose_topics(
        bag.channels, LogOptions(namespace=parameters.vehicle or None)
    )
    odometry = bag.channels[topics["odometry"]]
    if odometry.ros1 or "Odometry" not in message_name(odometry):
        raise LogError(
            "the node needs a ROS 2 bag with odometry; use 'coupled-dob replay' for this one"
        )
    if interface == "odometry" and any("px4" in bag.channels[t].msgtype for t in topics.values()):
        raise LogError("your controller's px4_msgs are not played; use 'coupled-dob replay'")
    command = message_name(bag.channels[topics["thrust"]]) if "thrust" in topics else ""
    if command in (*MAV_COMMANDS, *VECTOR_COMMANDS[1:]):
        raise LogError(f"the node does not read a {command}; use 'coupled-dob replay' for this bag")
    played = ("odometry", "thrust", "body_thrust", "mode", "landed", "reference")
    return interface, {role: topic for role, topic in topics.items() if role in played}
