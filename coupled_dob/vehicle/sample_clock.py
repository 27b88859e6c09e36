"""When each odometry sample was really taken, where its stamp only tells when it arrived.

A link that delivers in bunches makes such stamps uneven. True stamps can be uneven too, but then
the position moves just as unevenly. So the clock learns from the motion which kind these are.
"""

import math

from coupled_dob.arrays import UNKNOWN, Vector

_TELLING_SPEED = 0.4  # m/s: from here the distance flown is the better measure of a step
_PULL_S = 0.3  # the clock returns to the stamps in about this time
_FURTHEST_S = 0.15  # from them
_MEMORY_S, _PERIOD_MEMORY_S = 10.0, 1.0
_LEAST_EVIDENCE = 0.01**2  # m^2: what the uneven steps must have added up to
_FALSE, _TRUE = 0.6, 0.4  # shares of the unevenness that the motion belies


class SampleClock:
    """Stamps pass unchanged until `is_restamped`."""

    def __init__(self) -> None:
        self.is_restamped = False
        self._stamp = self._t = math.nan
        self._period_s = self._count = self._uneven = self._belied = 0.0
        self._position = self._velocity = UNKNOWN

    def time_of(self, stamp: float, position: Vector, velocity: Vector, continues: bool) -> float:
        """`continues` is false after a gap, a jump of the clock or a reset."""
        step, self._stamp = stamp - self._stamp, stamp
        (a, b, c), (u, v, w) = self._position, self._velocity
        (x, y, z), (p, q, r) = self._position, self._velocity = position, velocity
        if not continues:
            self._t = stamp
            return stamp
        self._count = min(self._count + 1, _PERIOD_MEMORY_S / (self._period_s or step))
        period_s = self._period_s = self._period_s + (step - self._period_s) / self._count
        u, v, w = 0.5 * (u + p), 0.5 * (v + q), 0.5 * (w + r)
        speed_squared, moved = u * u + v * v + w * w, (x - a) * u + (y - b) * v + (z - c) * w
        if not math.isfinite(moved):
            speed_squared = moved = 0.0
        self._weigh(step - period_s, speed_squared, step * speed_squared - moved)
        if not self.is_restamped:
            self._t = max(stamp, self._t + 1e-6)
            return self._t
        prior = _TELLING_SPEED**2
        flown_s = (moved + prior * period_s) / (speed_squared + prior)
        t = self._t + min(max(flown_s, 0.5 * period_s), max(2 * period_s, stamp - self._t))
        t += (stamp - t) * period_s / (period_s + _PULL_S)
        self._t = max(t, stamp - _FURTHEST_S, self._t + 0.1 * period_s)
        return self._t

    def _weigh(self, uneven_s: float, speed_squared: float, unflown: float) -> None:
        """A regression of the time that was not flown on the step's unevenness."""
        period_s = self._period_s
        if abs(uneven_s) < 3 * period_s:  # or one stall would outweigh all else
            kept = 1 - period_s / _MEMORY_S if speed_squared > _TELLING_SPEED**2 else 1.0
            self._uneven = kept * self._uneven + period_s * speed_squared * uneven_s**2
            self._belied = kept * self._belied + period_s * unflown * uneven_s
        share = self._belied / (self._uneven + _LEAST_EVIDENCE * period_s)
        self.is_restamped = share > (_TRUE if self.is_restamped else _FALSE)
