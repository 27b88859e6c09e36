"""ROS 1 and ROS 2 bags of PX4, MAVROS or plain odometry topics."""

import math
from array import array
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.errors import LogError
from coupled_dob.logs import px4_cdr, px4_tables
from coupled_dob.logs import recording as columns
from coupled_dob.logs.ardupilot import take_parameters
from coupled_dob.logs.bag_storage import Bag, open_bag
from coupled_dob.logs.bag_topics import SeveralTopics, choose_topics, message_name, other_topics
from coupled_dob.logs.node_states import node_states
from coupled_dob.logs.options import LogOptions
from coupled_dob.logs.own_commands import (
    MAV_COMMANDS,
    as_thrust,
    command_row,
    mav_command_row,
    px4_streams,
    stamps_by_odometry,
    vector_of,
)
from coupled_dob.logs.recording import Recording, Stream, describe_topic, in_chunks
from coupled_dob.logs.ros_cdr import decoder
from coupled_dob.logs.truth import bag_truth, is_file
from coupled_dob.vehicle import conventions
from coupled_dob.vehicle.controller import ARDUPILOT
from coupled_dob.vehicle.frames import swap_body, swap_world
from coupled_dob.vehicle.sync import Odometry
from coupled_dob.vehicle.twist import TwistCheck, other_reading

_SAME_INSTANT_S, _POSE_AGE_S, _SAME_CLOCK_S = 0.002, 0.25, 1.0


def read_bag(path: Path, options: LogOptions) -> Recording:
    with open_bag(path) as bag:
        try:
            interface, topics = choose_topics(bag.channels, options)
            if interface == "px4":
                recording, arrivals = _read_px4(bag, topics)
            else:
                recording, arrivals = _read_ros(bag, interface, topics, options)
            recording.other_topics = other_topics(bag.channels, interface, topics, options)
            recording.node_states = node_states(bag, topics["odometry"])
            take_parameters(recording, [state.parameters for state in recording.node_states])
            if options.truth and not is_file(options.truth):
                recording.truth = bag_truth(bag, options.truth)
        except SeveralTopics:
            raise
        except LogError as error:
            raise LogError(" ".join([str(error), *(f"({w})" for w in bag.warnings)])) from error
        recording.warnings += bag.warnings
    recording.topics = [describe_topic(role, topics[role], arrivals[role]) for role in arrivals]
    return recording


def by_role(bag: Bag, topics: dict[str, str]) -> Iterator[tuple[str, float, bytes]]:
    """Role, seconds since the first message, and payload."""
    roles = {topic: role for role, topic in topics.items()}
    seen = set()
    for topic, arrival, payload in bag.messages(roles):
        seen.add(topic)
        yield roles[topic], bag.seconds(arrival), payload
    if topics["odometry"] not in seen:
        raise LogError("none of its odometry could be read; copy the bag again")


def px4_topic_tables(bag: Bag, topics: dict[str, str]) -> dict[str, tuple[Array, dict[str, Array]]]:
    """For each role, its arrival times and its decoded fields."""
    return _px4_tables(bag, topics, by_role(bag, topics))


def _px4_tables(
    bag: Bag, topics: dict[str, str], messages: Iterable[tuple[str, float, bytes]]
) -> dict[str, tuple[Array, dict[str, Array]]]:
    gathered = {role: (array("d"), bytearray(), set[int]()) for role in topics}
    for role, arrival, payload in messages:
        arrivals, payloads, sizes = gathered[role]
        arrivals.append(arrival)
        payloads.extend(payload)
        sizes.add(len(payload))
    return {
        role: (
            np.array(arrivals),
            px4_cdr.decode(topics[role], bag.channels[topics[role]], payloads, sizes),
        )
        for role, (arrivals, payloads, sizes) in gathered.items()
        if arrivals
    }


def _read_px4(bag: Bag, topics: dict[str, str]) -> tuple[Recording, dict[str, Array]]:
    has_odometry = message_name(bag.channels[topics["odometry"]]) == "VehicleOdometry"
    if has_odometry:
        topics.pop("attitude", None)
    tables = px4_topic_tables(bag, topics)
    if not np.ptp(tables["odometry"][0]):  # the recorder had no clock; only PX4's own stamps tell
        stamps = {role: table["timestamp"] * 1e-6 for role, (_, table) in tables.items()}
        tables = {
            r: (stamps[r], table)
            for r, (_, table) in tables.items()
            if stamps[r].any() or r == "odometry"
        }

    def stream(role: str, convert: Any) -> Any:
        return convert(*tables[role]) if role in tables else None

    try:
        if has_odometry:
            odometry = stream("odometry", px4_tables.odometry_stream)
        else:
            attitude = stream("attitude", px4_tables.attitude_stream)
            odometry = px4_tables.local_position_stream(*tables["odometry"], attitude)
        thrust, body_thrust = px4_tables.thrust_streams(*map(tables.get, ("thrust", "body_thrust")))
        recording = Recording(
            "px4",
            odometry,
            thrust,
            body_thrust,
            mode=stream("mode", px4_tables.mode_stream),
            landed=stream("landed", px4_tables.landed_stream),
            reference=stream("reference", px4_tables.reference_stream),
            sent=stream("sent", px4_tables.reference_stream),
        )
    except KeyError as cause:
        raise LogError(f"a message lacks the field {cause}; use px4_msgs 1.14 or later") from cause
    return recording, {role: arrival for role, (arrival, _) in tables.items()}


def _read_ros(
    bag: Bag, interface: str, topics: dict[str, str], options: LogOptions
) -> tuple[Recording, dict[str, Array]]:
    has_odometry = message_name(bag.channels[topics["odometry"]]) == "Odometry"

    def odometry_row(message: Any) -> Iterable[float]:
        if has_odometry:
            state = conventions.ros_odometry(message, options.velocity_frame or "body")
        else:  # MAVROS's velocity_local is ENU, whatever its frame_id says
            velocity = swap_world(conventions.xyz(message.twist.linear))
            state = Odometry(conventions.stamp_seconds(message), velocity, (math.nan,) * 4)
        return state.t, *state.velocity, *state.attitude, *state.rates, 0, *state.position

    def pose_row(message: Any) -> Iterable[float]:
        position = swap_world(conventions.xyz(message.pose.position))
        return (
            conventions.stamp_seconds(message),
            *conventions.ros_attitude(message.pose.orientation),
            *position,
        )

    def thrust_row(message: Any) -> Iterable[float]:
        if interface == "mavros":
            thrust = conventions.mavros_thrust(message)
        else:
            thrust = (swap_body if options.thrust_frame == "body" else swap_world)(
                vector_of(message)
            )
        is_void = interface == "mavros" and bool(message.type_mask & conventions.MAVROS_VOID_TARGET)
        scaled = (options.thrust_scale * part for part in thrust)
        return conventions.stamp_seconds(message), *scaled, is_void

    def mode_row(state: Any) -> Iterable[float]:
        modes.add(state.mode)
        return state.armed, state.mode in conventions.MAVROS_SETPOINT_MODES

    def setpoint_row(message: Any) -> Iterable[float]:
        if hasattr(message, "points"):
            return np.ravel(conventions.ros_reference(message))
        if hasattr(message, "type_mask"):
            return np.ravel(conventions.mavros_setpoint(message))
        stamped = SimpleNamespace(twist=message) if hasattr(message, "linear") else message
        return np.ravel(conventions.mavros_shorthand(stamped)[0])

    to_row: dict[str, Callable[[Any], Iterable[float]]] = {
        "odometry": odometry_row,
        "pose": pose_row,
        "thrust": thrust_row,
        "mode": mode_row,
        "landed": lambda state: (conventions.mavros_grounded(state),),
        "reference": setpoint_row,
        "sent": setpoint_row,
        "feedforward": lambda message: swap_world(conventions.xyz(message.accel.linear)),
    }
    modes: set[str] = set()
    types = {role: bag.channels[topic].msgtype for role, topic in topics.items()}
    is_own = interface == "odometry"
    goes_to_autopilot = is_own and not types.get("thrust", "geometry").startswith("geometry")
    if goes_to_autopilot:
        to_row["thrust"] = lambda message: command_row(conventions.mavros_command(message))
        to_row["mode"] = lambda state: (state.armed, conventions.mavros_obeys(state))
    if types.get("thrust", "").rpartition("/")[2] in MAV_COMMANDS:
        to_row["thrust"] = mav_command_row
    of_px4: list[tuple[str, float, bytes]] = []
    decoders = {
        role: decoder(topic, bag.channels[topic])
        for role, topic in topics.items()
        if not types[role].startswith("px4_msgs")
    }
    gathered = {role: (array("d"), array("d")) for role in topics}
    stamps = {role: array("d") for role in topics}
    for role, arrival, payload in by_role(bag, topics):
        if role not in decoders:
            of_px4.append((role, arrival, payload))
            continue
        gathered[role][0].append(arrival)
        message = decoders[role](payload)
        gathered[role][1].extend(to_row[role.split()[0]](message))
        stamps[role].append(conventions.stamp_seconds(message))
    streams = {
        role: Stream(np.array(times), np.array(values).reshape(len(times), -1))
        for role, (times, values) in gathered.items()
        if times
    }
    streams |= px4_streams(_px4_tables(bag, topics, of_px4))
    if not (of_px4 or np.ptp(streams["odometry"].arrival)):  # the recorder had no clock
        streams = {role: Stream(np.array(stamps[role]), s.rows) for role, s in streams.items()}
    arrivals = {role: stream.arrival for role, stream in streams.items()}
    for role in [role for role in streams if " " in role]:  # a further topic of its role
        more, first = streams.pop(role), role.split()[0]
        streams[first] = more.joined(streams[first]) if first in streams else more
    for state in (streams[role] for role in ("odometry", "pose") if role in streams):
        if not np.ptp(state.rows[:, 0]):  # the stamps were never filled in
            state.rows[:, 0] = state.arrival
    if "pose" in streams:
        rows, poses = streams["odometry"].rows, streams["pose"].rows
        paired = Stream(poses[:, 0], poses).at(
            rows[:, columns.TIME] + _SAME_INSTANT_S, np.nan, _POSE_AGE_S
        )
        rows[:, columns.ATTITUDE], rows[:, columns.POSITION] = paired[:, 1:5], paired[:, 5:]
    warnings = _mend_twist(streams["odometry"].rows, options) if has_odometry else []
    thrust = body_thrust = void = None
    controller = "px4" if interface == "mavros" else "force_vector"
    if not is_own and ARDUPILOT in map(conventions.autopilot_of, modes):
        controller = ARDUPILOT
        streams.pop("thrust", None)  # it has passed the attitude's shaper, and lacks the tilt boost
        arrivals.pop("thrust", None)
    if "thrust" in streams and goes_to_autopilot:
        thrust, body_thrust = as_thrust(
            streams["thrust"], streams["odometry"], options.thrust_scale
        )
    elif "thrust" in streams:
        times, rows = streams["thrust"]
        by_odometry = stamps_by_odometry(times, streams["odometry"])
        if not np.nanmedian(np.abs(rows[:, 0] - by_odometry)) < _SAME_CLOCK_S:
            rows[:, 0] = by_odometry
        thrust, void = Stream(times, rows[:, :4]), Stream(times, rows[:, 4:])
        if is_own and options.thrust_frame == "body":
            thrust, body_thrust = None, thrust
    recording = Recording(
        controller,
        streams["odometry"],
        thrust,
        body_thrust,
        void_target=void,
        is_ros=True,
        warnings=warnings,
        mode=streams.get("mode"),
        landed=streams.get("landed"),
        reference=streams.get("reference"),
        sent=streams.get("sent"),
        feedforward=streams.get("feedforward"),
        has_own_controller=is_own,
    )
    return recording, arrivals


def _mend_twist(rows: Array, options: LogOptions) -> list[str]:
    """Reads the twist in the frame that the positions bear out, unless the user named one."""
    check = TwistCheck(options.velocity_frame or "body")
    parts = (
        rows[:, c] for c in (columns.TIME, columns.VELOCITY, columns.ATTITUDE, columns.POSITION)
    )
    for t, velocity, attitude, position in in_chunks(*parts):
        check.step(Odometry(t, velocity, attitude, position=position))
    if not check.is_wrong:
        return []
    if options.velocity_frame:
        raise LogError(f"{check.cause}; leave out --velocity-frame")
    velocity, attitude = rows[:, columns.VELOCITY].T, rows[:, columns.ATTITUDE].T
    rows[:, columns.VELOCITY] = np.column_stack(other_reading(velocity, attitude, check.frame))
    return [f"{check.cause}, and was read so; give the node twist_frame:=world"]
