"""Finds which of a bag's topics play which role, for one vehicle."""

import re
from collections.abc import Iterable, Mapping

from coupled_dob.errors import LogError
from coupled_dob.logs.bag_storage import Channel
from coupled_dob.logs.options import LogOptions
from coupled_dob.logs.own_commands import MAV_COMMANDS, VECTOR_COMMANDS
from coupled_dob.logs.recording import Choice
from coupled_dob.vehicle.px4_topics import (
    MAVROS_SHORTHANDS,
    OWN_COMMANDS,
    PLANNER_TOPICS,
    PX4_TOPICS,
)

_MAVROS = r"(?P<namespace>.*?)(/mavros)?/{}"
_ANYWHERE = r"(?P<namespace>.*)/[^/]*"
_PLANNER = f"(?P<namespace>.*)/{PLANNER_TOPICS['TrajectorySetpoint']}"


_THROUGH_NODE = [(name, f"(?P<namespace>.*)/{t}") for name, (_, t) in MAVROS_SHORTHANDS.items()]
_TO_MAVROS = [
    ("PositionTarget", _MAVROS.format("setpoint_raw/local")),
    *(
        (name, _MAVROS.format(t.removeprefix("mavros/")))
        for name, (t, _) in MAVROS_SHORTHANDS.items()
    ),
    ("Twist", _MAVROS.format("setpoint_velocity/cmd_vel_unstamped")),
]


def _px4(message: str) -> tuple[str, str]:
    return message, rf"(?P<namespace>.*)/{PX4_TOPICS[message]}(_v\d+)?"


# Per interface and role: (message type, topic pattern), best first. The planner's own topic comes
# before PX4's input, which also carries the feedforward.
_PATTERNS: dict[str, dict[str, list[tuple[str, str]]]] = {
    "px4": {
        "odometry": [_px4("VehicleOdometry"), _px4("VehicleLocalPosition")],
        "thrust": [_px4("VehicleAttitudeSetpoint"), _px4("VehicleThrustSetpoint")],
        "body_thrust": [_px4("VehicleThrustSetpoint")],
        "attitude": [_px4("VehicleAttitude")],
        "mode": [_px4("VehicleControlMode")],
        "landed": [_px4("VehicleLandDetected")],
        "reference": [("TrajectorySetpoint", _PLANNER), _px4("TrajectorySetpoint")],
        "sent": [_px4("TrajectorySetpoint")],
    },
    "mavros": {
        "odometry": [
            ("Odometry", _MAVROS.format("local_position/odom")),
            ("TwistStamped", _MAVROS.format("local_position/velocity(_local)?")),
            ("Odometry", _ANYWHERE),
        ],
        "pose": [("PoseStamped", _MAVROS.format("local_position/pose"))],
        "thrust": [("AttitudeTarget", _MAVROS.format("setpoint_raw/target_attitude"))],
        "mode": [("State", _MAVROS.format("state"))],
        "landed": [("ExtendedState", _MAVROS.format("extended_state"))],
        "reference": [("PositionTarget", _PLANNER), *_THROUGH_NODE, *_TO_MAVROS],
        "sent": _TO_MAVROS,
    },
    "odometry": {
        "odometry": [
            ("Odometry", r"(?!.*/mavros/)(?P<namespace>.*)/[^/]*"),
            ("Odometry", _MAVROS.format("local_position/odom")),
            _px4("VehicleOdometry"),
            ("Odometry", _ANYWHERE),
            ("TwistStamped", r"(?!.*/mavros/)(?P<namespace>.*)/(twist|velocity)"),
        ],
        "pose": [("PoseStamped", r"(?!.*/mavros/)(?P<namespace>.*)/pose")],
        "thrust": [
            *((name, r"(?P<namespace>.*)/[^/]*thrust[^/]*") for name in VECTOR_COMMANDS),
            *((name, r"(?P<namespace>.*?)(/command)?/[^/]*") for name in MAV_COMMANDS),
            *((name, rf"(?P<namespace>.*)/{t}(_v\d+)?") for name, t in OWN_COMMANDS.values()),
        ],
        "mode": [("State", _MAVROS.format("state")), _px4("VehicleControlMode")],
        "reference": [
            ("MultiDOFJointTrajectory", r"(?P<namespace>.*)/(reference|command/trajectory)")
        ],
        "feedforward": [("AccelStamped", r"(?P<namespace>.*)/coupled_dob/feedforward")],
    },
}


class SeveralTopics(LogError):
    """They could each play one role, and only reading them can tell."""

    def __init__(self, message: str, role: str, topics: Iterable[str]) -> None:
        super().__init__(message)
        self.choices = [(role, topic) for topic in topics]


def message_name(channel: Channel) -> str:
    return channel.msgtype.rsplit("/", 1)[-1]


def choose_topics(
    channels: Mapping[str, Channel], options: LogOptions
) -> tuple[str, dict[str, str]]:
    """The interface that the bag was recorded from, and the topic for each role."""
    for topic in options.topics.values():
        if topic not in channels:
            raise LogError(f"it has no messages on {topic}; its topics are {', '.join(channels)}")
    found = {name: _candidates(channels, roles, options) for name, roles in _PATTERNS.items()}
    usable = [name for name in found if found[name]["odometry"]]
    if not usable:
        raise LogError(
            "it holds no odometry; record /fmu/out/vehicle_odometry, MAVROS's local_position/odom"
            " or a nav_msgs/Odometry topic, and check any --topic"
        )
    if "mavros" in usable and not _shows_mavros(found["mavros"]):
        usable.remove("mavros")
    if "odometry" in usable and _shows_own_controller(found):
        usable = ["odometry"]
    interface = max(
        usable,
        key=lambda name: (
            bool(found[name]["thrust"]),
            name != "odometry" and bool(found[name]["reference"]),
        ),
    )
    odometries = found[interface]["odometry"]
    if own := {topic: space for topic, space in odometries.items() if _is_of_mavros(topic)}:
        odometries = found[interface]["odometry"] = own if interface == "mavros" else odometries
    try:
        vehicle = _choose_vehicle(odometries, options)
    except LogError as error:
        is_plain = interface != "px4" and not own and options.namespace is None
        raise SeveralTopics(str(error), "odometry", odometries if is_plain else ()) from error
    chosen: dict[str, str] = {}
    for role, candidates in found[interface].items():
        several_vehicles = len(set(found[interface]["odometry"].values())) > 1
        fitting = [topic for topic, space in candidates.items() if space in (vehicle, None)]
        fitting = fitting or ([] if several_vehicles else list(candidates))
        if interface == "odometry" and role in ("odometry", "thrust") and len(fitting) > 1:
            doubt = f"{' and '.join(fitting)} could each be the {role}; add --topic {role}=NAME"
            raise SeveralTopics(doubt, role, fitting)
        if interface == "mavros" and role in ("reference", "sent"):
            # A planner may change topics in flight, and those on one side of the node are joined.
            fitting = [t for t in fitting if "/coupled_dob/" in t] or fitting
            chosen |= {f"{role} {n}": topic for n, topic in enumerate(fitting[1:], start=2)}
        if fitting:
            chosen[role] = fitting[0]
    is_vector = "thrust" not in chosen or channels[chosen["thrust"]].msgtype.startswith("geometry")
    if interface == "odometry" and is_vector:  # which says nothing of where it goes
        chosen.pop("mode", None)
    if chosen.get("sent") == chosen.get("reference"):
        chosen = {role: topic for role, topic in chosen.items() if not role.startswith("sent")}
    if "thrust" in options.topics or chosen.get("body_thrust") == chosen.get("thrust"):
        chosen.pop("body_thrust", None)
    if message_name(channels[chosen["odometry"]]) != "TwistStamped":
        chosen.pop("pose", None)
    for role, topic in options.topics.items():
        if chosen.get(role) != topic:
            raise LogError(
                f"{topic} is a {channels[topic].msgtype}, which cannot be the {role} here;"
                " check --topic"
            )
    return interface, chosen


def other_topics(
    channels: Mapping[str, Channel], interface: str, chosen: Mapping[str, str], options: LogOptions
) -> list[Choice]:
    """Those of the same vehicle that could stand in for the chosen odometry or command."""
    found, others = _candidates(channels, _PATTERNS[interface], options, every=True), []
    for role in {"odometry", "thrust"} & {*chosen} - {*options.topics}:
        space = found[role].get(chosen[role])
        others += [
            (role, topic)
            for topic in found[role]
            if topic != chosen[role]
            and (found[role][topic] == space or interface != "px4")
            and not (
                _is_of_mavros(topic) and _is_of_mavros(chosen[role]) and found[role][topic] != space
            )
        ]
    return others


def _is_of_mavros(topic: str) -> bool:
    return "/local_position/" in topic


def _shows_mavros(found: dict[str, dict[str, str | None]]) -> bool:
    """Another odometry serves only with MAVROS's commands or setpoints."""
    return any(map(_is_of_mavros, found["odometry"])) or bool(found["thrust"] or found["sent"])


def _shows_own_controller(found: dict[str, dict[str, dict[str, str | None]]]) -> bool:
    """It commands an autopilot that gets no setpoints. That one only echoes the command."""
    inputs = [topic for _, topic in OWN_COMMANDS.values()]
    commands = any(name in topic for topic in found["odometry"]["thrust"] for name in inputs)
    return commands and not any(roles.get("sent") for roles in found.values())


def _candidates(
    channels: Mapping[str, Channel],
    roles: dict[str, list[tuple[str, str]]],
    options: LogOptions,
    *,
    every: bool = False,
) -> dict[str, dict[str, str | None]]:
    """For each role, topic -> namespace, best first. None is a topic outside any known pattern."""
    found: dict[str, dict[str, str | None]] = {role: {} for role in roles}
    for role, patterns in roles.items():
        for message, pattern in patterns:
            # Under the user's own controller, two of one kind are a doubt.
            if found[role] and roles is _PATTERNS["odometry"] and not every:
                break
            typed = [
                topic for topic, channel in channels.items() if message_name(channel) == message
            ]
            for topic in typed:
                match = re.fullmatch(pattern, "/" + topic.lstrip("/"))
                if role in options.topics:
                    if topic == options.topics[role]:
                        found[role][topic] = (
                            match["namespace"] if match and role == "odometry" else None
                        )
                elif match:
                    found[role].setdefault(topic, match["namespace"])
        if not found[role] and role not in options.topics and roles is _PATTERNS["px4"]:
            # Remapped PX4 topics are still known by their type, where that leaves no doubt.
            typed = [t for t, c in channels.items() if message_name(c) == patterns[0][0]]
            if len(typed) == 1 and "/fmu/in/" not in typed[0]:
                found[role][typed[0]] = None
    return found


def _choose_vehicle(odometry: dict[str, str | None], options: LogOptions) -> str | None:
    spaces = sorted({space for space in odometry.values() if space is not None})
    listing = ", ".join(space or "/" for space in spaces)
    if options.namespace is not None:
        wanted = f"/{options.namespace.strip('/')}".rstrip("/")
        if spaces and wanted not in spaces:
            raise LogError(
                f"it has no vehicle under {options.namespace}; --namespace takes {listing}"
            )
        return wanted
    if len(spaces) > 1:
        raise LogError(f"it holds several vehicles ({listing}); choose one with --namespace")
    return spaces[0] if spaces else None
