"""What the user's own controller sent to an autopilot, as streams of thrust."""

from collections.abc import Mapping
from functools import partial
from types import SimpleNamespace

import numpy as np

from coupled_dob.arrays import ZERO, Array, Vector
from coupled_dob.logs import px4_tables
from coupled_dob.logs.recording import TIME, Stream
from coupled_dob.vehicle import conventions


def command_row(command: conventions.Command) -> Vector:
    return *command.thrust, *(command.rates or ZERO), command.in_body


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
    """Those in NED and those in FRD, timed as the node does: from the odometry before each."""
    offsets = odometry.rows[:, [TIME]] - odometry.arrival[:, None]
    stamps = commands.arrival + Stream(odometry.arrival, offsets).at(commands.arrival, np.nan)[:, 0]
    rows = np.column_stack([stamps, scale * commands.rows[:, :3], commands.rows[:, 3:6]])
    in_body = commands.rows[:, 6] == 1
    world, body = (
        Stream(commands.arrival[kept], rows[kept, :width]) if kept.any() else None
        for kept, width in ((~in_body, 4), (in_body, 7))
    )
    return world, body
