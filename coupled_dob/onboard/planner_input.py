"""The planner's last setpoint, and whether that still counts."""

import math
from collections.abc import Sequence

from coupled_dob.arrays import UNKNOWN, Vector, is_given, or_zero
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.planner import Planner
from coupled_dob.vehicle.timing import Stopwatch

ALL_AXES = (True, True, True)

_SLOWEST_S, _LATE = 0.6, 1.4  # PX4 wants setpoints at 2 Hz
_STEPWISE_S = 0.11  # the vehicle feels each step of a path that changes more seldom
_ABSURD = (1e6, 100.0, 50.0)  # m, m/s, m/s^2


def compensable_axes(setpoint: Setpoint) -> Sequence[bool]:
    """x and y go as a pair. An acceleration-only z would be compensated twice, by PX4 as well."""
    (x, y, z), (vx, vy, vz), (ax, ay, _) = ([*map(is_given, vector)] for vector in setpoint)
    sideways = ax == ay and (ax or ((x or vx) and (y or vy)))
    return sideways, sideways, z or vz


def finite_or_nan(values: Vector) -> list[float]:
    return [x if is_given(x) else math.nan for x in values]


class PlannerInput:
    """`given` is the planner's own setpoint, and `dropped` says why there is none."""

    def __init__(self) -> None:
        self.planner, self.since_given = Planner(), Stopwatch()
        self._since_moved, self._since_stepped = Stopwatch(), Stopwatch()
        self._period_s = self._waited_s = math.inf
        self.given: Setpoint | None = None
        self.axes: Sequence[bool] = ALL_AXES
        self.dropped: Fact | None = None
        self.is_shifted, self._before = False, UNKNOWN  # the position before the given one
        self.is_forwarded = self.is_overheard = False  # what the node did with the last one

    def take(self, now: float, setpoint: Setpoint, *, is_forwarded: bool = True) -> None:
        self.is_forwarded, self.is_overheard = is_forwarded, not is_forwarded
        last, self.is_shifted = self.given, False
        self._before = last.position if last else UNKNOWN
        self.drop(Fact.ABSURD_SETPOINT)  # until it has proved sound
        # Copied, since the caller may reuse its lists.
        position, velocity, acceleration = setpoint = Setpoint._make(map(tuple, setpoint))
        axes: Sequence[bool] = ALL_AXES
        is_plain = math.hypot(*velocity, *acceleration) < _ABSURD[2]  # and so finite
        if not (is_plain and math.hypot(*position) < _ABSURD[0]):
            setpoint = Setpoint(*map(finite_or_nan, setpoint))
            for (x, y, z), most in zip(setpoint, _ABSURD, strict=False):
                if abs(x) > most or abs(y) > most or abs(z) > most:
                    return
            axes = compensable_axes(setpoint)
        self.given, self.axes, self.dropped = setpoint, axes if is_forwarded else ALL_AXES, None
        waited_s = self.since_given.restart(now)
        self._period_s, self._waited_s = min(waited_s, self._waited_s), waited_s
        has_moved = last and (math.dist(position, last[0]) > 0 or math.dist(velocity, last[1]) > 0)
        if has_moved and _STEPWISE_S < self._since_moved.restart(now) < _SLOWEST_S:
            self._since_stepped.restart(now)
        self.planner.take(now, setpoint)

    def shift(self, offset: Vector) -> None:
        """At a reset of the estimate PX4 moves its last setpoint. A resend must not undo that."""
        if not self.given:
            return
        places = zip(self.given.position, self._before, strict=True)
        step = [or_zero(new - old) for new, old in places]
        if math.hypot(*step) <= math.dist(step, offset):  # or the planner has heard of it first
            moved = [a + b for a, b in zip(self.given.position, offset, strict=True)]
            self.given, self.is_shifted = self.given._replace(position=moved), True

    def is_stepwise(self, now: float) -> bool:
        return self._since_stepped.elapsed(now) < _SLOWEST_S

    def is_stale(self, now: float, timeout_s: float) -> bool:
        """A slow planner is not late until it has missed its own beat."""
        beat_s = _LATE * self._period_s if self._period_s < _SLOWEST_S else 0.0
        return self.since_given.elapsed(now) > max(timeout_s, beat_s)

    def expire(self, now: float, timeout_s: float) -> None:
        """A reference that is only overheard is optional, so an old one counts as none."""
        if self.is_overheard and self.is_stale(now, timeout_s):
            self.given = self.dropped = None

    def drop(self, reason: Fact) -> None:
        self.given, self.dropped = None, reason
