"""Where PX4 or the vehicle may be at a limit, so that an error is no sign of a disturbance."""

import math
from collections.abc import Sequence

from coupled_dob.arrays import Vector
from coupled_dob.feedforward.reference import Reference
from coupled_dob.vehicle.cascade import Limits
from coupled_dob.vehicle.timing import Hysteresis

_MOST_LIFT = 6.0  # m/s^2: past this, either way, many vehicles are at a limit of thrust
# Users lower the speed limits to set how fast PX4 closes on a far position. Where the limits are
# unknown, the position loop is trusted only up to these speeds (m/s) beyond the planner's own.
_TRUSTED_PULL, _TRUSTED_VERTICAL_PULL = 1.5, 0.9
_TOO_FAST = 1.25  # of PX4's speed limit: such a plan is not flown at all
# A tilt this far behind its command (m/s^2, 17 degrees) takes more torque than most vehicles have.
# They then turn late, and feedback that answers the lateness swings them ever wider.
_MOST_BEHIND, _CATCHING_UP_S = 3.0, 0.4


class Saturation:
    """`limits` are PX4's, or None where they are unknown."""

    def __init__(self, limits: Limits | None, references: Sequence[Reference]) -> None:
        self._limits, self._references = limits or Limits(), references
        self._most_speed = limits.speed if limits else math.inf
        self.most_tilt, self._speed = self._limits.sideways, self._most_speed
        self._pulls = (math.inf,) * 2 if limits else (_TRUSTED_PULL, _TRUSTED_VERTICAL_PULL)
        self._catching_up = Hysteresis(off_s=_CATCHING_UP_S)

    @property
    def is_jolted(self) -> bool:
        return self._catching_up.is_on

    def limit_speed(self, speed: float) -> None:
        """PX4 has lowered its horizontal limit to this, or has lifted that again."""
        self._speed = speed if 0 <= speed < self._most_speed else self._most_speed

    def flown_share(self, speed: float) -> float:
        """How much of a plan at this horizontal speed to feed forward."""
        if not speed > self._speed:
            return 1.0
        return max(_TOO_FAST * self._speed / speed - 1, 0.0) / (_TOO_FAST - 1)

    def headroom(self) -> Vector:
        """The velocity offset (m/s) along each axis that stays well inside PX4's speed limits."""
        limits, (north, east, down) = self._limits, self._references
        horizontal = max(0.5 * (self._speed - math.hypot(north.wanted, east.wanted)), 0.0)
        vertical = max(0.5 * min(limits.climb + down.wanted, limits.descent - down.wanted), 0.0)
        return horizontal, horizontal, vertical

    def step(self, dt: float, pace: tuple[float, float], is_stepwise: bool) -> tuple[bool, bool]:
        """Whether it is limited horizontally, and vertically. The references step first."""
        north, east, down = self._references
        # Only the plan's jolts count. For a stepwise planner's, the feedback would rest for ever.
        is_jolted = not is_stepwise and math.hypot(north.behind, east.behind) > _MOST_BEHIND
        horizontal = (
            self._catching_up.update(dt, is_jolted)
            or math.hypot(north.pull, east.pull) > self._pulls[0] + pace[0]
            or math.hypot(north.wanted, east.wanted) > self._speed
            or math.hypot(north.command, east.command) > self.most_tilt
        )
        vertical = (
            abs(down.pull) > self._pulls[1] + pace[1]
            or not -self._limits.climb <= down.wanted <= self._limits.descent
            or abs(down.command) > _MOST_LIFT
        )
        return horizontal, vertical
