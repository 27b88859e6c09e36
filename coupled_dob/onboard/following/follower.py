"""Flies a planner's stream as a path, and moves between that and the planner's own setpoints."""

import math
from collections import deque

import numpy as np

from coupled_dob.arrays import UNKNOWN, Vector, is_given, or_zero
from coupled_dob.feedforward.acting import NO_DETOUR, Detour
from coupled_dob.onboard.following.knots import Knots
from coupled_dob.onboard.following.roughness import Roughness
from coupled_dob.onboard.following.smoothing import Smoother
from coupled_dob.onboard.following.state_feedback import StateFeedbackWatch
from coupled_dob.vehicle.cascade import Heading, Setpoint

USUAL_DELAY_S = 0.5
LONGEST_HANDOVER_S = 4.0  # within the 5 s that `ros2 launch` gives a node to end

_TAKE_OVER_S, _HAND_BACK_S = 2.0, 1.5
_AT_SPEED = 0.4  # s for each m/s: the faster the path, the further apart the two setpoints are
_SETTLING_S = 0.3  # of the smoother's slow filter
_LONGEST_STEP_S = 0.1


class PathFollower:
    """`weight` goes from 0, for the planner's own setpoint, to 1, for the trajectory that is made.

    `objection` is why it has stood down. That lasts until it is switched on again, or `forgive`.
    `is_rough` is that it leaves the path to PX4 for now, since it is jumpy, sparse or brisk.
    """

    def __init__(self, delay_s: float = USUAL_DELAY_S, *, enabled: bool = False) -> None:
        self.delay_s, self._enabled = delay_s, enabled
        self.weight, self.objection, self.detour = 0.0, "", NO_DETOUR
        self.position: Vector = UNKNOWN  # the vehicle's
        self._smoother, self._watch = Smoother(delay_s), StateFeedbackWatch(delay_s)
        self.roughness = Roughness(delay_s)
        self._knots: Knots | None = None
        self._headings: deque[tuple[float, Heading]] = deque()
        self._ramp, self._was_still, self._speed, self.is_rough = 0.0, False, 0.0, False
        self._now = self._ready_at = self._off_m = math.nan

    @property
    def enabled(self) -> bool:
        return self._enabled

    @enabled.setter
    def enabled(self, enabled: bool) -> None:
        self._enabled = enabled
        self.forgive()

    @property
    def late_s(self) -> float:
        """`delay_s`, or more on a coarse path and at a dead stop."""
        return self._smoother.late_s

    @property
    def _span_s(self) -> float:
        return self._smoother.span_s + _SETTLING_S

    @property
    def is_in_use(self) -> bool:
        return self._enabled or self._knots is not None

    @property
    def is_under_way(self) -> bool:
        """On a path that moves, where a handover would be a jolt."""
        return bool(self.weight) and not self._was_still

    @property
    def goes_on_until(self) -> float:
        """Without another message: when the path that is being followed has ended."""
        if not (self.weight and self._knots):
            return -math.inf
        return max(self._knots.changed_at + self._span_s, self._knots.awaited_until)

    def forgive(self) -> None:
        self.objection = ""
        self.roughness.forgive()

    def take(self, now: float, setpoint: Setpoint, heading: Heading) -> None:
        if not (self._knots and self._knots.fits(now, setpoint)):
            self.forget()
            self._knots = Knots(setpoint, self._smoother.longest_span_s + _SETTLING_S)
            self._ready_at = now + self._span_s
        self._was_still = now > self._knots.changed_at + self._span_s > -math.inf
        self._knots.add(now, setpoint)
        self._headings.append((now, heading))
        while len(self._headings) > 1 and self._headings[1][0] <= now - self.late_s:
            self._headings.popleft()
        if self.weight and not self.objection:
            self.objection = self._watch.judge(now, setpoint, self.position)

    def shift(self, now: float, offset: Vector) -> None:
        """The estimate has been reset, so the path that is still to be flown moves with it."""
        if self._knots:
            self._knots.shift(now, offset)
        self._watch.restart()

    def forget(self) -> None:
        self.stop()
        self._knots = None
        self._headings.clear()

    def stop(self) -> None:
        """At once, as when the vehicle is not ours."""
        self.weight = self._ramp = self._speed = 0.0
        self.detour = NO_DETOUR
        self._smoother.restart()
        self._watch.restart()

    def advance(self, now: float, is_wanted: bool) -> None:
        """While the path stands still the two setpoints are the same, so it switches at once."""
        elapsed, self._now = now - self._now, now
        dt = min(elapsed, _LONGEST_STEP_S) if elapsed > 0 else 0.0
        is_wanted = is_wanted and self._enabled and not self.objection and now > self._ready_at
        self.is_rough = bool(
            is_wanted
            and self._knots
            and self.roughness.update(now, dt, self._knots, self.weight, self._speed, self._off_m)
        )
        is_wanted = is_wanted and not self.is_rough
        change = (dt if is_wanted else -dt) / self._handover_s(is_wanted)
        ramp = float(is_wanted) if self._was_still else min(max(self._ramp + change, 0.0), 1.0)
        self._ramp, self.weight = ramp, ramp * ramp * (3 - 2 * ramp)
        if not ramp:
            self.stop() if self._enabled else self.forget()

    def _handover_s(self, is_taking_over: bool) -> float:
        back_s = _LONGEST_STEP_S if self.is_rough else _HAND_BACK_S
        least_s = _TAKE_OVER_S if is_taking_over else back_s
        # A fed-back planner runs away while it is followed, and a shaper falls ever further behind.
        is_urgent = self.objection or self.is_rough and self.roughness.is_brisk
        most_s = _HAND_BACK_S if is_urgent else LONGEST_HANDOVER_S
        return min(max(_AT_SPEED * self._speed, least_s), most_s)

    def setpoint(self, now: float, given: Setpoint) -> Setpoint:
        """What to fly in place of the planner's last one."""
        if not (self.weight and self._knots):
            return given
        rows, added = [list(vector) for vector in given], [[0.0] * 3 for _ in given]
        trajectory = self._smoother.at(now, self._knots)
        self._speed = math.hypot(*trajectory[1])
        is_placed = np.isfinite(given.position)
        self._off_m = math.hypot(*(trajectory[0] - self.position)[is_placed])
        if now > self.goes_on_until:  # PX4 keeps this one, so it must be exactly at rest
            trajectory[:, is_placed] = np.outer((1, 0, 0), given.position)[:, is_placed]
        for order, made in enumerate(trajectory.tolist()):
            for axis, own in enumerate(given[order]):
                if self._knots.given[axis] > (order == 0):
                    added[order][axis] = self.weight * (made[axis] - or_zero(own))
                    rows[order][axis] = or_zero(own) + added[order][axis]
        self.detour = Detour(added[0], added[1], added[2], self._smoother.lasting)
        return Setpoint(*rows)

    def heading(self, now: float) -> Heading | None:
        """As late as the position. None where the planner's own stands."""
        if not self.weight:
            return None
        then = now - self.weight * self.late_s
        before_at, before = self._headings[0]
        for at, heading in self._headings:
            if at > then:
                turn = math.remainder(heading.yaw - before.yaw, math.tau)
                if not is_given(turn) or not 0 < at - before_at < self._span_s:
                    break
                yaw = before.yaw + turn * max(then - before_at, 0.0) / (at - before_at)
                return Heading(math.remainder(yaw, math.tau), before.rate)
            before_at, before = at, heading
        return before
