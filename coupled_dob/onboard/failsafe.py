"""What flies after a stage has failed: the planner's setpoint, with our last change fading out.

It runs no stage, since any of them may be the one that is broken.
"""

import traceback
from itertools import chain

from coupled_dob.arrays import ZERO, is_given, or_zero
from coupled_dob.errors import one_line
from coupled_dob.onboard.limiter import Limiter
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.timing import Stopwatch

_RETRY_S, _NAMED_S = 1.0, 5.0  # after the last failure


class Failsafe:
    """`cause` names the last failure, and `trace` shows where it was raised."""

    def __init__(self, guard: Limiter) -> None:
        self._guard, self.cause, self.trace = guard, "", ""
        self._since_onset, self._since_failure = Stopwatch(), Stopwatch()
        self._share, self._fade_s, self._output, self._weights = 0.0, 1.0, ZERO, ZERO
        self.last: tuple[Setpoint, Setpoint] | None = None  # the planner's, and what went instead

    def is_active(self, now: float) -> bool:
        return self._share > 0 or self._since_failure.elapsed(now) < _RETRY_S

    def is_recent(self, now: float) -> bool:
        return self._since_failure.elapsed(now) < _NAMED_S

    def trip(self, now: float, stage: str, error: Exception) -> None:
        if not self.is_active(now):
            guard, limits = self._guard, self._guard.limits
            self._share, self._output, self._weights = 1.0, guard.output, guard.weights
            slewing = (abs(x) / most for x, most in zip(guard.output, limits.max_slew, strict=True))
            self._fade_s = max(*limits.ramp_out_s, *slewing)
            self._since_onset.restart(now)
        self._since_failure.restart(now)
        if (cause := f"{stage} failed: {one_line(error)}") != self.cause:
            self.cause, self.trace = cause, "".join(traceback.format_exception(error))

    def fade(self, now: float, reason: str, is_cut: bool) -> None:
        """Sets the guard's outputs in its stead."""
        left = 1 - self._since_onset.elapsed(now) / self._fade_s
        share = self._share = min(left, self._share) if left > 0 and not is_cut else 0.0
        self._guard.output = tuple(share * part for part in self._output) if share else ZERO
        self._guard.weights = tuple(share * part for part in self._weights) if share else ZERO
        self._guard.reason, self.last = reason, self.last if share else None

    def message(self, given: Setpoint | None) -> Setpoint | None:
        """None once the change has faded, or the planner controls other values than it did."""
        if not (self._share and self.last and given):
            return None
        faded = []
        for own, then, sent in zip(*map(chain.from_iterable, (given, *self.last)), strict=True):
            if is_given(own) != is_given(then):
                return None
            change = self._share * (sent - or_zero(then))
            faded.append(or_zero(own) + change if is_given(change) else own)
        return Setpoint(faded[:3], faded[3:6], faded[6:])
