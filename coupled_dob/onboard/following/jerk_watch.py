"""Notices a path that is too brisk for an autopilot which limits the jerk.

Given positions alone, its shaper cuts such a path's curves. Given their accelerations too, it falls
behind those, and swings metres wide.
"""

import math

from coupled_dob.onboard.following.knots import Knots
from coupled_dob.onboard.following.smoothing import Smoother
from coupled_dob.vehicle.timing import Stopwatch

_FOR_THE_PATH = 0.7  # of the limit; gusts and the feedforward need the rest
# Once brisk, a path stays so until it has stood still: to take over under way is a jolt itself.
_STILL, _STILL_S = 0.1, 2.0  # m/s, s


class JerkWatch:
    """`limit` is horizontal, in m/s^3. It has its own smoother, which runs while none follows."""

    def __init__(self, delay_s: float) -> None:
        self.limit, self._smoother = math.inf, Smoother(delay_s)
        self._acceleration, self._since_looked, self._since_brisk = 0j, Stopwatch(), Stopwatch()

    def is_brisk(self, now: float, knots: Knots) -> bool:
        if self.limit == math.inf:
            return False
        _, velocity, acceleration = (complex(*row[:2]) for row in self._smoother.at(now, knots))
        before, self._acceleration = self._acceleration, acceleration
        most = _FOR_THE_PATH * self.limit * self._since_looked.restart(now)
        goes_on = self._since_brisk.elapsed(now) < _STILL_S and abs(velocity) > _STILL
        if goes_on or abs(acceleration - before) > most > 0:
            self._since_brisk.restart(now)
        return self._since_brisk.elapsed(now) < _STILL_S
