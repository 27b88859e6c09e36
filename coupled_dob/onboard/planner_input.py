"""The planner's side of the compensator: its last setpoint, and whether that still counts."""

import math
from collections.abc import Sequence

from coupled_dob.arrays import is_given
from coupled_dob.onboard.following.follower import PathFollower
from coupled_dob.vehicle.cascade import Heading, Setpoint
from coupled_dob.vehicle.planner import Planner

ABSURD_SETPOINT = "the planner's setpoint is beyond any vehicle, and was passed on unchanged"

_ABSURD = (1e6, 100.0, 50.0)  # m, m/s, m/s^2


def compensable_axes(setpoint: Setpoint) -> Sequence[bool]:
    """x and y go as a pair. An acceleration-only z would be compensated twice, by PX4 as well."""
    (x, y, z), (vx, vy, vz), (ax, ay, _) = setpoint
    is_held, given = (is_given(x) or is_given(vx)) and (is_given(y) or is_given(vy)), is_given(ax)
    sideways = given == (is_given(ay)) and (given or is_held)
    return sideways, sideways, is_given(z) or is_given(vz)


class PlannerInput:
    """`given` is the planner's own setpoint, and `dropped` says why there is none."""

    def __init__(self, timeout_s: float, follower: PathFollower) -> None:
        self._timeout_s, self.follower = timeout_s, follower
        self.planner = Planner()
        self.given: Setpoint | None = None
        self.axes: Sequence[bool] = (True, True, True)
        self.dropped = ""
        self._given_at = -math.inf

    def take(self, now: float, setpoint: Setpoint, heading: Heading) -> None:
        # Copied, since the caller may reuse its lists.
        position, velocity, acceleration = setpoint = Setpoint._make(map(tuple, setpoint))
        axes: Sequence[bool] = (True, True, True)
        is_plain = math.hypot(*velocity, *acceleration) < _ABSURD[2]  # and so finite
        if not (is_plain and math.hypot(*position) < _ABSURD[0]):
            setpoint = Setpoint(*map(_finite_or_nan, setpoint))
            for (x, y, z), most in zip(setpoint, _ABSURD, strict=False):
                if abs(x) > most or abs(y) > most or abs(z) > most:
                    self.drop(ABSURD_SETPOINT)
                    return
            axes = compensable_axes(setpoint)
        self.given, self._given_at, self.axes, self.dropped = setpoint, now, axes, ""
        self.planner.take(now, setpoint)
        if self.follower.is_in_use:
            self.follower.take(now, setpoint, Heading(*_finite_or_nan(heading)))

    def drop(self, reason: str) -> None:
        self.given, self.dropped = None, reason
        self.follower.forget()

    def is_late(self, now: float) -> bool:
        """A path that is followed late is first flown to its end."""
        return now - self._given_at > self._timeout_s and now > self.follower.goes_on_until


def _finite_or_nan(values: Sequence[float]) -> list[float]:
    return [x if math.isfinite(x) else math.nan for x in values]
