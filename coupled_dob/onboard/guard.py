"""The guard on its own, for a program that steps an observer itself. The node does not use it."""

import math
from collections.abc import Sequence

from coupled_dob.arrays import Vector
from coupled_dob.onboard.authority import decide
from coupled_dob.onboard.limiter import Demand, GuardLimits, Limiter
from coupled_dob.onboard.oscillation import LARGE_RUN, LONGEST_HALF_PERIOD_S
from coupled_dob.onboard.planner_input import ALL_AXES
from coupled_dob.vehicle.disturbance import Estimate
from coupled_dob.vehicle.facts import Fact, Facts

_STAYS_OFF = "oscillation; off until landed or switched on again"


class _SwingCounter:
    """Counts large reversals that follow each other faster than a flight path's do."""

    def __init__(self, swing: float) -> None:
        self._swing = swing
        self.restart(0.0)

    def restart(self, value: float) -> None:
        self._extreme, self._direction, self._since_s, self._count = value, 1.0, 0.0, 0

    def is_sustained(self, dt: float, value: float) -> bool:
        self._since_s += dt
        retreat = (self._extreme - value) * self._direction
        if retreat < 0:
            self._extreme = value
        elif retreat > self._swing:
            self._count = self._count + 1 if self._since_s < LONGEST_HALF_PERIOD_S else 1
            self._extreme, self._direction, self._since_s = value, -self._direction, 0.0
        return self._count >= LARGE_RUN


class Guard(Limiter):
    """`output` is the acceleration to add to the setpoint (NED): minus the estimate, made safe.

    A gate zeroes it at once, and everything else fades it. `reason` is empty while it compensates
    in full. It knows nothing of the motion, so it can only count large swings, and then stays off:
    each retry would jolt the vehicle twice more.
    """

    def __init__(self, limits: GuardLimits | None = None, *, enabled: bool = False) -> None:
        super().__init__(limits, enabled=enabled)
        self._swings = [_SwingCounter(swing) for swing in self.limits.oscillation_swing]
        self._oscillated, self.on_switch = False, self.forgive

    def forgive(self) -> None:
        """Forget a past oscillation."""
        if self._oscillated:
            self._restart_counting()
        self._oscillated = False

    def update(
        self, now: float, estimate: Estimate, gate: str = "", axes: Sequence[bool] = ALL_AXES
    ) -> Vector:
        """`gate` names why nothing may be fed forward; `axes` are those that may take any."""
        facts: Facts = {Fact.NOT_OFFBOARD: gate} if gate else {}
        if not self.enabled:
            facts[Fact.SHADOW] = ""
        if not (estimate.valid and math.isfinite(sum(estimate.to_cancel))):
            facts[Fact.NO_ESTIMATE] = estimate.reason
        if self._oscillated:
            facts[Fact.NO_ESTIMATE] = _STAYS_OFF
        if not self.has_axis(axes):
            facts[Fact.NO_AXIS] = ""
        dt = self.limit(now, decide(facts), Demand([-part for part in estimate.to_cancel]), axes)
        if not facts:
            pairs = zip(self._swings, self.output, strict=True)
            self._oscillated = any([counter.is_sustained(dt, value) for counter, value in pairs])
        elif not any(self.output):
            self._restart_counting()
        return self.output

    def _restart_counting(self) -> None:
        for counter, value in zip(self._swings, self.output, strict=True):
            counter.restart(value)
