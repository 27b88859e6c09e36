"""A force vector's thrust comes at once and its tilt late, so a brisk turn also lifts or drops."""

import math

from coupled_dob.arrays import Vector
from coupled_dob.vehicle.dynamics import GRAVITY, Dynamics, Lag

_LEAST_LIFT = 0.3 * GRAVITY


class TiltLag:
    """`dynamics` are the horizontal ones."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._north, self._east = Lag(dynamics), Lag(dynamics)

    def surplus(self, dt: float, command: Vector) -> float:
        """The lift (m/s^2) that this command gives beyond what it means to."""
        lift = max(GRAVITY - command[2], _LEAST_LIFT)
        north, east = command[0] / lift, command[1] / lift
        reached = math.hypot(1, self._north.step(dt, north), self._east.step(dt, east))
        return lift * (1 - reached / math.hypot(1, north, east))
