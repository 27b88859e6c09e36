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
    (w, i, j, k), (x, y, z) = attitude, body
    a, b, c = j * z - k * y, k * x - i * z, i * y - j * x
    return (
        x + 2 * (w * a + (j * c - k * b)),
        y + 2 * (w * b + (k * a - i * c)),
        z + 2 * (w * c + (i * b - j * a)),
    )


def multiply(a: Components, b: Components) -> tuple[Any, Any, Any, Any]:
    """The quaternion that turns by b, then by a."""
    (w, x, y, z), (r, i, j, k) = a, b
    return (
        w * r - x * i - y * j - z * k,
        w * i + x * r + y * k - z * j,
        w * j - x * k + y * r + z * i,
        w * k + x * j - y * i + z * r,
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
