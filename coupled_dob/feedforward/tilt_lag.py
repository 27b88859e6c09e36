"""The tilt that the commands of a force-vector controller have brought about."""

import math

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.vehicle.dynamics import GRAVITY, Dynamics, Lag

_LEAST_LIFT = 0.3 * GRAVITY


class TiltLag:
    """`dynamics` are the horizontal ones. `acceleration` is g tan(tilt), north and east."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._north, self._east, self.acceleration = Lag(dynamics), Lag(dynamics), ZERO

    def step(self, dt: float, command: Vector) -> float:
        """The thrust comes at once and the tilt late. Gives the lift (m/s^2) that this adds."""
        lift = max(GRAVITY - command[2], _LEAST_LIFT)
        north, east = command[0] / lift, command[1] / lift
        reached = self._north.step(dt, north), self._east.step(dt, east)
        self.acceleration = GRAVITY * reached[0], GRAVITY * reached[1], 0.0
        return lift * (1 - math.hypot(1, *reached) / math.hypot(1, north, east))
