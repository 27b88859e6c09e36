"""What the user's own controller commanded, as streams of thrust."""

from collections.abc import Mapping
from functools import partial
from math import cos, sin
from types import SimpleNamespace
from typing import Any

import numpy as np

from coupled_dob.arrays import ZERO, Array, Vector
from coupled_dob.logs import px4_tables
from coupled_dob.logs.recording import ATTITUDE, TIME, Stream
from coupled_dob.vehicle import conventions
from coupled_dob.vehicle.frames import heading_of, multiply, swap_body
from coupled_dob.vehicle.thrust import world_thrust

VECTOR_COMMANDS = ("Vector3Stamped", "Vector3", "WrenchStamped", "Wrench")
MAV_COMMANDS = ("RollPitchYawrateThrust", "AttitudeThrust", "RateThrust")  # of mav_msgs

_IN_BODY, _FROM_HEADING = 1, 2  # the last of a row; 0 is NED


def command_row(command: conventions.Command) -> Vector:
    return *command.thrust, *(command.rates or ZERO), command.in_body


def mav_command_row(message: Any) -> Vector:
    """One of MAV_COMMANDS, whose thrust is in FLU."""
    thrust = swap_body(conventions.xyz(message.thrust))
    if hasattr(message, "angular_rates"):
        return *thrust, *swap_body(conventions.xyz(message.angular_rates)), _IN_BODY
    if hasattr(message, "attitude"):
        return *world_thrust(conventions.ros_attitude(message.attitude), thrust), *ZERO, 0
    roll, pitch = 0.5 * message.roll, -0.5 * message.pitch
    tilt = multiply((cos(pitch), 0.0, sin(pitch), 0.0), (cos(roll), sin(roll), 0.0, 0.0))
    return *world_thrust(tilt, thrust), *ZERO, _FROM_HEADING


def vector_of(message: Any) -> Vector:
    """Of one of VECTOR_COMMANDS."""
    inner = getattr(message, "wrench", message)
    return conventions.xyz(getattr(inner, "vector", getattr(inner, "force", inner)))


def stamps_by_odometry(arrival: Array, odometry: Stream) -> Array:
    """For commands with no stamp on its clock, as the node does: from the odometry before each."""
    offsets = odometry.rows[:, [TIME]] - odometry.arrival[:, None]
    return np.asarray(arrival + Stream(odometry.arrival, offsets).at(arrival, np.nan)[:, 0])


def px4_streams(tables: Mapping[str, tuple[Array, px4_tables.Table]]) -> dict[str, Stream]:
    """By role. The thrust's rows are those of `command_row`."""
    streams = {}
    for role, (arrival, table) in tables.items():
        if role == "odometry":
            streams[role] = px4_tables.odometry_stream(arrival, table)
        elif role == "mode":
            flags = table["flag_armed"], conventions.px4_obeys(partial(px4_tables.any_flag, table))
            streams[role] = Stream(arrival, np.column_stack(flags))
        else:
            rows = zip(*(column.tolist() for column in table.values()), strict=True)
            messages = (SimpleNamespace(**dict(zip(table, row, strict=True))) for row in rows)
            commands = [command_row(conventions.px4_command(each)) for each in messages]
            streams[role] = Stream(arrival, np.array(commands, float))
    return streams


def as_thrust(
    commands: Stream, odometry: Stream, scale: float
) -> tuple[Stream | None, Stream | None]:
    """Those in NED and those in FRD."""
    stamps = stamps_by_odometry(commands.arrival, odometry)
    rows = np.column_stack([stamps, scale * commands.rows[:, :3], commands.rows[:, 3:6]])
    in_body, unturned = commands.rows[:, 6] == _IN_BODY, commands.rows[:, 6] == _FROM_HEADING
    heading = heading_of(odometry.at(commands.arrival[unturned], np.nan)[:, ATTITUDE].T)
    turned = (rows[unturned, 1] + 1j * rows[unturned, 2]) * np.exp(1j * heading)
    rows[unturned, 1], rows[unturned, 2] = turned.real, turned.imag
    world, body = (
        Stream(commands.arrival[kept], rows[kept, :width]) if kept.any() else None
        for kept, width in ((~in_body, 4), (in_body, 7))
    )
    return world, body
