"""The signs of a take-off and of a landing, from motion, thrust and the autopilot."""

import math
from enum import Enum

from coupled_dob.arrays import is_given
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.sync import Sample
from coupled_dob.vehicle.timing import Hysteresis

_CLIMB_M, _BLIND_CLIMB_M = 0.25, 0.6  # the second where the thrust does not bear the climb out
_CLIMB_MEMORY_S = 5.0  # so that a drifting velocity estimate never adds up to a take-off
_UNPOWERED, _IDLE, _CARRYING = 0.2, 0.5, 0.7  # shares of hover thrust
_LEAST_LIFT = 0.28  # of the hover thrust that was expected: PX4 idles at 0.12 of 0.5
_STILL = 0.3  # m/s
_FALLING = 2.0  # m/s: unpowered in the air, it would soon be faster
_FAST = 1.5  # m/s: no multirotor does this on the ground with its weight on the rotors
# An impact: a descent (m/s) that stops dead within this time, with no rise in thrust to stop it.
_DESCENT, _STOPPED, _IMPACT_S, _THRUST_RISE = 0.22, 0.08, 0.15, 1.06
_ASKED, _HELD = 0.3, 0.06  # m/s: pressing on the ground is being asked to sink, yet held still
# So soon after a climb, and with no more of a fall, a stop is an overshoot's or a swing's.
_RISEN_S, _FALLEN_M = 3.0, 0.3


class Sign(Enum):
    IDLING = "too little thrust to fly, and it does not fall"
    CLIMBED = "it has risen clear of where it stood"
    CARRIED = "the rotors have borne its weight for a second"
    CONTACT = "an impact, or a descent that does not happen"
    FREE = "since then it has moved as it could not on the ground"
    REPORT = "the autopilot says landed, in ground contact or disarmed"
    SURE_REPORT = "it has said so for 2 s, or is disarmed"


class PhaseSigns:
    """For each sample call `of_landing`, and then `of_take_off` if it is on the ground."""

    def __init__(self, hover_thrust: float) -> None:
        self._expected = self._hover_thrust = hover_thrust
        self._t, self._dt = math.nan, 0.0
        self._idle, self._unpowered = Hysteresis(on_s=0.25), Hysteresis(on_s=0.75)
        self._reported, self._carrying = Hysteresis(on_s=2.0), Hysteresis(on_s=1.0)
        self._pressing, self._moving = Hysteresis(on_s=0.4), Hysteresis(on_s=0.4)
        self._rising, self._descending = Hysteresis(off_s=_RISEN_S), Hysteresis(off_s=_IMPACT_S)
        self._pushing = Hysteresis(off_s=3 * _IMPACT_S)
        self._climb_m = self._sunk_m = self._fallen_m = 0.0
        self._effort = self._usual_effort = 1.0  # of hover thrust; the second over about a second

    def of_landing(
        self,
        sample: Sample,
        grounded: bool,
        asked_sink: float | None,
        disarmed: bool,
        is_pressing: bool,
    ) -> list[Sign]:
        dt, self._t = sample.t - self._t, sample.t
        dt = self._dt = dt if dt > 0 else 0.0
        seen = [Sign.REPORT] if grounded else []
        if self._reported.update(dt, grounded) or (grounded and disarmed):
            seen.append(Sign.SURE_REPORT)
        if sample.fault or not dt:
            return seen
        thrust = math.hypot(*sample.thrust)
        effort = self._effort = thrust / self._hover_thrust if is_given(thrust) else 1.0
        sink, speed = abs(sample.velocity[2]), math.hypot(*sample.velocity)
        has_risen = self._has_just_risen(sample.velocity[2])
        is_idle = self._idle.update(dt, effort < _IDLE and sink < _STILL and speed < _FAST)
        is_idle |= self._unpowered.update(dt, effort < _UNPOWERED and sink < _FALLING)
        # A rebuilt thrust lacks the integrator, so it also idles at the top of an overshoot.
        if is_idle and (asked_sink is None or not has_risen):
            seen.append(Sign.IDLING)
        is_held = is_pressing or ((asked_sink or 0.0) > _ASKED and sink < _HELD and speed < _STILL)
        touches = self._pressing.update(dt, is_held) | self._is_impact(sample.velocity[2], speed)
        if touches and not has_risen:
            seen.append(Sign.CONTACT)
            self._sunk_m = 0.0
            self._moving.reset()
        return seen

    def of_take_off(
        self, sample: Sample, has_thrust: bool, is_trusted: bool, has_rested: bool
    ) -> list[Sign]:
        """`is_trusted` is whether a landing would have shown, in the thrust or a land detector."""
        dt, effort, sink = self._dt, self._effort, sample.velocity[2]
        if sample.fault is Fact.BAD_VELOCITY:
            self._climb_m = 0.0
        if sample.fault or not dt:
            return []
        seen, thrust = [], math.hypot(*sample.thrust)
        self._climb_m = max(self._climb_m - dt * (sink + self._climb_m / _CLIMB_MEMORY_S), 0.0)
        needed_m = _CLIMB_M if is_trusted and effort > _IDLE else _BLIND_CLIMB_M
        if self._climb_m > needed_m and not thrust < _LEAST_LIFT * self._expected:
            seen.append(Sign.CLIMBED)
        # A node or a log that starts in mid-air has no take-off to see; nor has false contact.
        may_fly = (is_trusted and not has_rested) or math.hypot(*sample.velocity) > _FAST
        if self._carrying.update(dt, effort > _CARRYING and may_fly):
            seen.append(Sign.CARRIED)
        if seen and has_thrust and effort < _CARRYING and sink < 0:  # it is lighter than told
            self._hover_thrust, self._usual_effort = thrust, 1.0
        return seen

    def has_moved(self, sample: Sample) -> bool:
        """Since the last contact. A bounce does not count, nor does time alone."""
        dt, sink = self._dt, sample.velocity[2]
        if sample.fault:
            return False
        self._sunk_m += dt * (sink - self._sunk_m / _CLIMB_MEMORY_S)
        is_moving = abs(sink) > _STILL or math.hypot(*sample.velocity) > 2 * _STILL
        return self._moving.update(dt, is_moving) or abs(self._sunk_m) > _CLIMB_M

    def forget_take_off(self) -> None:
        self._climb_m = 0.0
        self._carrying.reset()

    def _has_just_risen(self, sink: float) -> bool:
        is_rising = sink < -_STILL
        self._fallen_m = self._dt * sink + (0.0 if is_rising else self._fallen_m)
        return self._rising.update(self._dt, is_rising) and self._fallen_m < _FALLEN_M

    def _is_impact(self, sink: float, speed: float) -> bool:
        dt, was_descending = self._dt, self._descending.is_on
        self._descending.update(dt, sink > _DESCENT)
        has_pushed = self._pushing.update(dt, self._effort > _THRUST_RISE * self._usual_effort)
        self._usual_effort += (self._effort - self._usual_effort) * dt
        return was_descending and sink < _STOPPED and speed < _STILL and not has_pushed
