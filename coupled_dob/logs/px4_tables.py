"""PX4 topics as streams. A table maps field names to columns, from a bag or from a ULog."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.errors import LogError
from coupled_dob.logs.recording import Stream
from coupled_dob.vehicle import conventions
from coupled_dob.vehicle.frames import is_unit, rotate

Table = Mapping[str, Array]

FIXED_WING = "it is not a multirotor's log ({}); fixed-wing flight is not supported"


def seconds(table: Table) -> Array:
    """When the data were true, where the message says so; else when it was sent."""
    stamps = table["timestamp"]
    if "timestamp_sample" in table:
        stamps = np.where(table["timestamp_sample"] > 0, table["timestamp_sample"], stamps)
    return stamps * 1e-6


def odometry_stream(arrival: Array, table: Table) -> Stream:
    attitude, velocity = table["q"].astype(float), table["velocity"].astype(float)
    frame = table["velocity_frame"]
    in_body = (frame == conventions.PX4_FRAME_BODY_FRD) & is_unit(attitude.T)
    velocity[in_body] = np.column_stack(rotate(attitude[in_body].T, velocity[in_body].T))
    in_world = np.isin(frame, (conventions.PX4_FRAME_NED, conventions.PX4_FRAME_WORLD_FRD))
    velocity[~(in_world | in_body)] = np.nan
    rest = table["angular_velocity"], table["reset_counter"], table["position"]
    return Stream(arrival, np.column_stack([seconds(table), velocity, attitude, *rest]))


def local_position_stream(arrival: Array, table: Table, attitude: Stream | None) -> Stream:
    """`attitude` rows are a quaternion and body rates; only a bare thrust setpoint needs them."""
    velocity = np.column_stack([table["vx"], table["vy"], table["vz"]]).astype(float)
    velocity[(table["v_xy_valid"] == 0) | (table["v_z_valid"] == 0)] = np.nan
    resets = sum(
        table[name].astype(float)
        for name in table
        if name.endswith("_reset_counter") and not name.startswith("dist_bottom")
    )
    turning = attitude.at(arrival, np.nan, 0.25) if attitude else np.full((len(arrival), 7), np.nan)
    rest = resets, table["x"], table["y"], table["z"]
    return Stream(arrival, np.column_stack([seconds(table), velocity, turning, *rest]))


def attitude_stream(arrival: Array, table: Table) -> Stream:
    """Quaternions, with body rates from each one's step since the one before."""
    q = table["q"].astype(float)
    old, new = q[:-1], q[1:] * np.sign(np.sum(q[:-1] * q[1:], axis=1))[:, None]
    turn = old[:, :1] * new[:, 1:] - new[:, :1] * old[:, 1:] - np.cross(old[:, 1:], new[:, 1:])
    rates = 2 * turn / np.maximum(np.diff(seconds(table)), 1e-3)[:, None]
    return Stream(arrival, np.column_stack([q, np.vstack([np.zeros(3), rates])]))


def thrust_stream(arrival: Array, table: Table) -> tuple[Stream, bool]:
    """An attitude or thrust setpoint, and whether the result is still in the body frame."""
    in_body = "q_d" not in table
    thrust = table["xyz" if in_body else "thrust_body"].astype(float)
    wing_borne = np.abs(thrust[:, 0]) > np.abs(thrust[:, 2])
    if wing_borne.any() and not (np.abs(thrust[:, 2]) > 0.05).any():
        raise LogError(FIXED_WING.format("its thrust points forward"))
    thrust[wing_borne] = np.nan
    if not in_body:
        attitude = table["q_d"].astype(float).T
        thrust = np.column_stack(rotate(attitude, thrust.T))
        thrust[~is_unit(attitude)] = np.nan
    return Stream(arrival, np.column_stack([table["timestamp"] * 1e-6, thrust])), in_body


def thrust_streams(*tables: tuple[Array, Table] | None) -> tuple[Stream | None, Stream | None]:
    """Of the commands that were logged, the one in NED and the one in the body frame."""
    found = {in_body: stream for stream, in_body in (thrust_stream(*t) for t in tables[::-1] if t)}
    return found.get(False), found.get(True)


def mode_stream(arrival: Array, table: Table) -> Stream:
    """Without `source_id` Orbit passes for an external mode; a bag then holds no setpoints."""
    is_external: Any = True
    if "source_id" in table:
        is_external = np.isin(table["source_id"], conventions.PX4_EXTERNAL_MODES)
    follows = conventions.px4_follows_setpoints(partial(any_flag, table), is_external)
    return Stream(arrival, np.column_stack([table["flag_armed"], follows]))


def landed_stream(arrival: Array, table: Table) -> Stream:
    return Stream(arrival, any_flag(table, "landed", "maybe_landed", "ground_contact")[:, None])


def reference_stream(arrival: Array, table: Table) -> Stream:
    names = ("position", "velocity") if "position" in table else ("x", "y", "z", "vx", "vy", "vz")
    return Stream(arrival, np.column_stack([table[name] for name in (*names, "acceleration")]))


def any_flag(table: Table, *names: str) -> Array:
    """Releases differ in which flags they have."""
    flags = [table[name] != 0 for name in names if name in table]
    return np.asarray(np.any([np.zeros(len(table["timestamp"]), bool), *flags], axis=0))
