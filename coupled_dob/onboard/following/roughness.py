"""Notices a path that is better left to the autopilot: one that is jumpy, sparse or brisk.

Smoothing would make a large jump a swerve. An autopilot that limits the jerk cuts the curves of a
brisk path; given their accelerations too, it falls behind those, and swings metres wide. A vehicle
that is held back by a limit of speed or tilt would get them at the wrong place, too.
"""

import math

from coupled_dob.onboard.following.knots import Knots
from coupled_dob.onboard.following.smoothing import Smoother
from coupled_dob.vehicle.timing import Hysteresis, Stopwatch

_UNDER_WAY = 0.5  # m/s
# Each handover under way is a jolt itself, so each makes the wait for a smooth path longer.
_WAIT_S, _RELAPSE, _LONGEST_WAIT_S = 2.5, 3.0, 60.0
_FOR_THE_PATH = 0.7  # of the jerk limit; gusts and the feedforward need the rest
_LOST_M, _LOST_S = 2.0, 0.5  # a vehicle so far off for so long cannot keep up
_LINK_S = 0.1  # its position may be this much older than the path
_STILL, _STILL_S = 0.1, 2.0  # m/s, s: a brisk path stays so until it has stood still


class Roughness:
    """`jerk_limit` is horizontal, in m/s^3. Its smoother runs while none follows, too."""

    def __init__(self, delay_s: float) -> None:
        self.jerk_limit, self._smoother = math.inf, Smoother(delay_s)
        self._acceleration, self._since_looked, self._since_brisk = 0j, Stopwatch(), Stopwatch()
        self.is_brisk, self._lost = False, Hysteresis(on_s=_LOST_S)
        self.forgive()

    def forgive(self) -> None:
        self._wait_s, self._was_jumpy = _WAIT_S, False

    def update(
        self, now: float, dt: float, knots: Knots, weight: float, speed: float, off_m: float
    ) -> bool:
        """`weight` is the follower's. Its path has `speed`, and is `off_m` from the vehicle."""
        is_lost = self._lost.update(dt, off_m > _LOST_M + _LINK_S * speed and speed > _UNDER_WAY)
        self.is_brisk = self._is_brisk(now, knots, is_lost)
        return self._is_jumpy(now, knots, weight, speed) or self.is_brisk or knots.is_sparse

    def _is_jumpy(self, now: float, knots: Knots, weight: float, speed: float) -> bool:
        """One large jump alone is borne while under way."""
        knots.pieces(now)
        (before, last), stood_at = knots.jumps.large_at, knots.jumps.stood_at
        if weight < 1:
            is_jumpy = now - last < self._wait_s
        else:
            is_jumpy = now - max(before, stood_at if speed < _UNDER_WAY else before) < _WAIT_S
        if is_jumpy and not self._was_jumpy and weight and speed > _UNDER_WAY:
            self._wait_s = min(_RELAPSE * self._wait_s, _LONGEST_WAIT_S)
        self._was_jumpy = is_jumpy
        return is_jumpy

    def _is_brisk(self, now: float, knots: Knots, is_lost: bool) -> bool:
        if self.jerk_limit == math.inf and not (is_lost or self.is_brisk):
            return False
        _, velocity, acceleration = (complex(*row[:2]) for row in self._smoother.at(now, knots))
        before, self._acceleration = self._acceleration, acceleration
        most = _FOR_THE_PATH * self.jerk_limit * self._since_looked.restart(now)
        goes_on = self._since_brisk.elapsed(now) < _STILL_S and abs(velocity) > _STILL
        if is_lost or goes_on or abs(acceleration - before) > most > 0:
            self._since_brisk.restart(now)
        return self._since_brisk.elapsed(now) < _STILL_S
