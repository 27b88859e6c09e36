"""Commanded thrust and attitude, from one frame to another."""

import math
from typing import Any

from coupled_dob.arrays import UNKNOWN, Components, Vector
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.frames import cross, is_unit, rotate
from coupled_dob.vehicle.nominal import LEAST_LIFT


def tilt_acceleration(attitude: Components) -> tuple[Any, Any]:
    """The horizontal u (north, east) that PX4 would ask this attitude for."""
    north, east, down = rotate(attitude, (0.0, 0.0, -1.0))
    per_tilt = GRAVITY / (abs(down) + LEAST_LIFT)
    return north * per_tilt, east * per_tilt


def is_multirotor_thrust(body_thrust: Components) -> bool:
    """Wing-borne flight commands thrust along body x."""
    return bool(abs(body_thrust[0]) <= abs(body_thrust[2]))


def world_thrust(attitude: Vector, body_thrust: Vector) -> Vector:
    """A body thrust (FRD) in NED; NaN where the command is not a multirotor's."""
    if is_unit(attitude) and is_multirotor_thrust(body_thrust):
        return rotate(attitude, body_thrust)
    return UNKNOWN


def lead_thrust(body_thrust: Vector, rates: Vector, attitude_lag_s: float) -> Vector:
    """Turn a body thrust towards the commanded attitude, given only the measured one.

    PX4 commands body rate = attitude error / lag, so the error is rate * lag.
    """
    turn = cross(rates, body_thrust)
    led = [axis + attitude_lag_s * change for axis, change in zip(body_thrust, turn, strict=True)]
    scale = math.hypot(*body_thrust) / (math.hypot(*led) + LEAST_LIFT)
    return led[0] * scale, led[1] * scale, led[2] * scale
