"""Frames. Inside the package the world is NED, the body FRD, and quaternions are (w, x, y, z).

Each function takes components, so it serves one sample (floats) and a whole log (`array.T`).
"""

import math
from typing import Any

import numpy as np

from coupled_dob.arrays import Components, Triple


def cross(a: Components, b: Components) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def rotate(attitude: Components, body: Components) -> Triple:
    """A body vector in the world frame, for a unit quaternion."""
    w, axis = attitude[0], attitude[1:]
    once = cross(axis, body)
    twice = cross(axis, once)
    return (
        body[0] + 2 * (w * once[0] + twice[0]),
        body[1] + 2 * (w * once[1] + twice[1]),
        body[2] + 2 * (w * once[2] + twice[2]),
    )


def multiply(a: Components, b: Components) -> tuple[Any, Any, Any, Any]:
    """The quaternion that turns by b, then by a."""
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


def is_unit(attitude: Components) -> Any:
    """False for NaN, and for the nonsense that a mismatched message layout decodes to."""
    w, x, y, z = attitude
    return abs(w * w + x * x + y * y + z * z - 1) < 0.05


def is_measured(attitude: Components) -> bool:
    """Odometry without an attitude has an exactly level one, which no vehicle has in flight."""
    return bool(is_unit(attitude) and attitude[0] != 1)


def swap_world(vector: Components) -> Triple:
    """NED to ENU, or back."""
    return vector[1], vector[0], -vector[2]


def swap_body(vector: Components) -> Triple:
    """FRD to FLU, or back."""
    return vector[0], -vector[1], -vector[2]


def swap_attitude(attitude: Components) -> tuple[Any, Any, Any, Any]:
    """An FRD-to-NED quaternion as FLU-to-ENU, or back."""
    w, x, y, z = attitude
    half = math.sqrt(0.5)
    return half * (w + z), half * (x + y), half * (x - y), half * (w - z)


def mirror(horizontal: Components, heading: Any) -> tuple[Any, Any]:
    """North and east, reflected in the forward axis. Pitch's part stays; roll's changes sign."""
    cosine, sine = np.cos(2 * heading), np.sin(2 * heading)
    north, east = horizontal[0], horizontal[1]
    return cosine * north + sine * east, sine * north - cosine * east


def heading_of(attitude: Components) -> Any:
    """The forward axis's angle from north, towards east (rad)."""
    north, east, _ = rotate(attitude, (1.0, 0.0, 0.0))
    return np.arctan2(east, north)
