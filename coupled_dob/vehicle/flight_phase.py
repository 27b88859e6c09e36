"""Decides whether the vehicle has left the ground, with or without a land detector.

On the ground an observer reads the floor's push as a disturbance. PX4 clears `landed` as its
take-off ramp begins, seconds before lift-off, and sets it a second after touchdown, so motion
has to confirm both.
"""

from __future__ import annotations

import math

from coupled_dob.vehicle.sync import BAD_VELOCITY, Sample

_CLIMB_M, _BLIND_CLIMB_M = 0.25, 0.6  # the second where the thrust does not bear the climb out
_CLIMB_MEMORY_S = 5.0  # so that a drifting velocity estimate never adds up to a take-off
_IDLE, _CARRYING = 0.5, 0.7  # shares of hover thrust
_LEAST_LIFT = 0.28  # of the hover thrust that was expected: PX4 idles at 0.12 of 0.5
_STILL = 0.3  # m/s
_UNPOWERED, _FALLING, _FALL_S = (
    0.2,
    2.0,
    0.75,
)  # with so little thrust it would fall so fast by then
_TOUCHDOWN_S = 0.25
_PROOF_S = 1.0
_FAST = 1.5  # m/s: no multirotor does this on the ground with its weight on the rotors
# An impact: a descent (m/s) that stops dead within this time, with no rise in thrust to stop it.
_DESCENT, _STOPPED, _IMPACT_S, _THRUST_RISE = 0.22, 0.08, 0.15, 1.06
_CONTACT_S = 1.5  # long enough for a real landing to show in the thrust or the land detector
_FALSE_CONTACT_S = 2.0  # a land detector that holds for longer is believed
# Pressing on the ground: asked to descend this fast (m/s), yet this still, for this long.
_ASKED, _HELD, _PRESSING_S = 0.3, 0.06, 0.4


class AirborneDetector:
    """`has_rested` is true from a sure landing until the next take-off."""

    def __init__(self, hover_thrust: float) -> None:
        self._expected = self._hover_thrust = hover_thrust
        self.has_land_detector = self.has_rested = False
        self._airborne = self._has_flown = False
        self._t = math.nan
        self._climb_m = self._idle_s = self._carrying_s = self._contact_s = 0.0
        self._grounded_s = self._pressing_s = self._unpowered_s = 0.0
        self._usual_effort = 1.0  # over about a second
        self._descent_age_s = self._push_age_s = math.inf

    def update(
        self,
        sample: Sample,
        grounded: bool,
        asked_sink: float | None = None,
        disarmed: bool = False,
    ) -> bool:
        """`grounded` is the autopilot's word: disarmed, landed or in ground contact.

        `asked_sink` (m/s) comes with a thrust that was rebuilt from setpoints. That one never
        idles, so it is no proof of flight. It is NaN where there was nothing to rebuild it from.
        """
        dt, self._t = sample.t - self._t, sample.t
        dt = dt if dt > 0 else 0.0
        self._grounded_s = self._grounded_s + dt if grounded else 0.0
        if not sample.fault and dt:
            self._follow(sample, dt, asked_sink)
        elif sample.fault == BAD_VELOCITY:
            self._climb_m = 0.0
        if grounded:
            self._touch_down(disarmed or not self._has_flown or self._grounded_s > _FALSE_CONTACT_S)
        return self._airborne and self._contact_s <= 0

    def _follow(self, sample: Sample, dt: float, asked_sink: float | None) -> None:
        thrust = math.hypot(*sample.thrust)
        effort = thrust / self._hover_thrust if thrust == thrust else 1.0
        sink, speed = sample.velocity[2], math.hypot(*sample.velocity)
        is_idle = effort < _IDLE and abs(sink) < _STILL and speed < _FAST
        self._idle_s = self._idle_s + dt if is_idle else 0.0
        is_pressing = (asked_sink or 0.0) > _ASKED and abs(sink) < _HELD and speed < _STILL
        self._pressing_s = self._pressing_s + dt if is_pressing else 0.0
        touches = self._is_impact(sample, effort, dt) or self._pressing_s > _PRESSING_S
        self._contact_s = _CONTACT_S if touches else self._contact_s - dt
        is_unpowered = effort < _UNPOWERED and abs(sink) < _FALLING
        self._unpowered_s = self._unpowered_s + dt if is_unpowered else 0.0
        if self._idle_s > _TOUCHDOWN_S or self._unpowered_s > _FALL_S:
            self._touch_down(is_sure=True)
        elif not self._airborne:
            self._climb_m = max(self._climb_m - dt * (sink + self._climb_m / _CLIMB_MEMORY_S), 0.0)
            # A node or a log that starts in mid-air has no take-off to see; nor has false contact.
            trusted = asked_sink is None or self.has_land_detector
            flying = (trusted and not self.has_rested) or speed > _FAST
            self._carrying_s = self._carrying_s + dt if effort > _CARRYING and flying else 0.0
            climbed = self._climb_m > (_CLIMB_M if trusted and effort > _IDLE else _BLIND_CLIMB_M)
            if (
                climbed and not thrust < _LEAST_LIFT * self._expected
            ) or self._carrying_s > _PROOF_S:
                self._airborne = self._has_flown = True
                self.has_rested = False
                if (
                    asked_sink is None and effort < _CARRYING and sink < 0
                ):  # it is lighter than told
                    self._hover_thrust, self._usual_effort = thrust, 1.0

    def _is_impact(self, sample: Sample, effort: float, dt: float) -> bool:
        self._descent_age_s = 0.0 if sample.velocity[2] > _DESCENT else self._descent_age_s + dt
        self._push_age_s = (
            0.0 if effort > _THRUST_RISE * self._usual_effort else self._push_age_s + dt
        )
        self._usual_effort += (effort - self._usual_effort) * dt
        stopped = sample.velocity[2] < _STOPPED and math.hypot(*sample.velocity) < _STILL
        return stopped and self._descent_age_s < _IMPACT_S + dt and self._push_age_s > 3 * _IMPACT_S

    def _touch_down(self, is_sure: bool) -> None:
        self._airborne, self.has_rested = False, self.has_rested or is_sure
        self._climb_m = self._carrying_s = 0.0
