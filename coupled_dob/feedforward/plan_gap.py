"""By how much a planner's accelerations miss the change of its own velocities.

PX4's integrator absorbs a lasting gap, so the reference must not be driven by one.
"""

import math

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.timing import Stopwatch

_SMOOTHING_S = 0.15
_LARGEST, _JITTER_S = 2.5, 0.03  # m/s^2: more is a step in the velocity, which PX4 is to answer
_REPEATED_S, _PAUSE_S = 0.3, 0.7  # a planner may send each point several times


class PlanGap:
    """`value` (NED, m/s^2) is what the acceleration lacks. It is zero where none is given."""

    def __init__(self) -> None:
        self.value: Vector = ZERO
        self._last: Setpoint | None = None
        self._since_taken = Stopwatch()

    def take(self, now: float, setpoint: Setpoint) -> None:
        last = self._last or setpoint
        if setpoint[1:] == last[1:] and self._since_taken.elapsed(now) < _REPEATED_S:
            return
        dt, self._last, gaps = min(self._since_taken.restart(now), _PAUSE_S), setpoint, []
        for gap, v, a, old_v, old_a in zip(self.value, *setpoint[1:], *last[1:], strict=True):
            missed = v - old_v - 0.5 * dt * (a + old_a) if a and dt < _PAUSE_S else math.nan
            missed = missed if abs(missed) < _LARGEST * dt + _JITTER_S * abs(a) else 0.0
            gaps.append(gap + (missed - dt * gap) / (dt + _SMOOTHING_S))
        self.value = gaps
