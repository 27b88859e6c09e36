"""A point mass on a taut cable."""

import math
from typing import NamedTuple

from coupled_dob.arrays import ZERO, Vector

_AIR_DRAG = 0.05  # 1/s


class Sling(NamedTuple):
    share: float  # of the vehicle's mass
    length_m: float


class SlungLoad:
    def __init__(self, sling: Sling) -> None:
        self._sling = sling
        self._cable: Vector = (0.0, 0.0, 1.0)  # the unit vector from vehicle to load
        self._swing = ZERO  # its rate

    def pull(self, dt: float, specific_force: Vector, air: Vector) -> Vector:
        """Swing on, and return what the cable adds to the vehicle's acceleration (NED, m/s^2).

        `specific_force` is the vehicle's from thrust and drag, and `air` its airspeed, reversed.
        """
        (share, length), cable, swing = self._sling, self._cable, self._swing
        apart = [
            _AIR_DRAG * (a - length * s) - f
            for a, s, f in zip(air, swing, specific_force, strict=True)
        ]
        along = sum(a * c for a, c in zip(apart, cable, strict=True))
        stretch = along + length * sum(s * s for s in swing)
        swing = [
            s + dt * (a - stretch * c) / length for s, a, c in zip(swing, apart, cable, strict=True)
        ]
        moved = [c + dt * s for c, s in zip(cable, swing, strict=True)]
        size = math.hypot(*moved)
        self._cable = [part / size for part in moved]
        outward = sum(s * c for s, c in zip(swing, self._cable, strict=True))
        self._swing = [s - outward * c for s, c in zip(swing, self._cable, strict=True)]
        return [share / (1 + share) * stretch * c for c in cable]
