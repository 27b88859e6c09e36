"""Position, velocity and acceleration that agree with each other, some time behind a path.

A kernel K that is centred τ in the past gives y, and sees a stop before y reaches it. With σ² its
variance, and e = τ - delay,

    path(t - delay) = y + e y' + (e² - σ²) y'' / 2 + ...

The last two terms pass a slow filter, so that curves are not cut. Steps are not smoothed: PX4
answers them as it would alone.

A coarse path gets a wider kernel, which smooths its small steps too. So does a dead stop, where
the σ² term is left out, since it would carry the vehicle past the end.
"""

import math

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.onboard.following.knots import Knots, Pieces
from coupled_dob.onboard.following.widening import Widening

_NEWEST_S = 0.05  # the kernel ends this long ago, so that it seldom reaches past the last message
_HALF_WIDTHS_S = (0.25, 0.7)
_WIDE_DELAY_S = 1.0  # PX4 alone trails positions by as much, at its default gain
_CORRECTING, _LEADING = 4.0, 6.0  # rad/s: of the slow filter, without and with any e
_JERK_S = 0.15  # the lag of a coarse path's y''', whose ripple the feedforward would amplify
_LONGEST_STEP_S = 0.02
_STILL = 0.01  # m/s
_ABRUPT, _BRAKING_S = 0.8, 1.0  # a dead stop takes this speed, beyond what it loses in this time
# The rise of a quick wave looks as if it would last, so belief comes no sooner than PX4 follows.
_BELIEVED_S, _DOUBTED_S = _WIDE_DELAY_S, 0.05
_FAINT = 0.2  # m/s^2

# Polynomials in x, as columns: K = 15/16 (1 - x²)² integrated twice and once, K, and its slope.
_KERNEL = np.array(
    [
        np.pad(np.polynomial.polynomial.polyder([5, 16, 15, 0, -5, 0, 1], order), (0, order)) / 32
        for order in range(4)
    ]
).T


class Smoother:
    """It is `late_s` behind the path, and `span_s` is how long a message goes on to matter.

    `lasting` is the share of the horizontal acceleration that goes on beyond the newest message.
    """

    def __init__(self, delay_s: float) -> None:
        self._delay_s, self._widening = delay_s, Widening(max(_WIDE_DELAY_S - delay_s, 0.0))
        self._own_width_s = min(max(delay_s - _NEWEST_S, _HALF_WIDTHS_S[0]), _HALF_WIDTHS_S[1])
        self._shape(1.0)
        self.longest_span_s = self.span_s
        self.restart()
        w = _LEADING if self._centre_s - delay_s > _NEWEST_S else _CORRECTING
        self._gains = np.array([w**3, 3 * w * w, 3 * w])

    def restart(self) -> None:
        self._correction, self._y = np.zeros((3, 3)), np.zeros((4, 3))
        self._now, self.lasting, self._is_stopping = math.nan, 0.0, False
        self._shape(0.0)

    def _shape(self, wide: float) -> None:
        self.late_s = self._delay_s + wide * self._widening.extra_s
        wide = self._wide = min(max(wide, 0.0), 1.0)  # it overshoots where the path speeds up
        self._width_s = self._own_width_s + wide * (_WIDE_DELAY_S - _NEWEST_S - self._own_width_s)
        self._centre_s = max(self.late_s, self._width_s + _NEWEST_S)
        self._units = self._width_s ** (1.0 - np.arange(4))[:, None]
        self.span_s = self._centre_s + self._width_s

    def at(self, now: float, knots: Knots) -> Array:
        """Rows: position, velocity and acceleration."""
        elapsed, self._now, pieces = now - self._now, now, knots.pieces(now)
        newest_velocity = pieces.changes.sum(axis=0)
        # A planner that has fallen silent has a last velocity, and its failsafe is not to wait.
        has_ended = math.hypot(*newest_velocity.tolist(), *pieces.last_velocity.tolist()) < _STILL
        self._widen(elapsed, knots.is_coarse, has_ended)
        y = self._convolved(now, pieces)
        if knots.is_coarse and elapsed >= 0:
            y[3] += (self._y[3] - y[3]) * _JERK_S / (elapsed + _JERK_S)
        variance = self._width_s**2 / 7 + knots.period_s**2 / 6  # straight pieces smooth too
        self._y, lead_s = y, self._centre_s - self.late_s
        wanted = lead_s * y[1:]
        wanted[:2] += 0.5 * (lead_s**2 - (0.0 if self._is_stopping else variance)) * y[2:]
        self._correct(elapsed, wanted)
        self._look_ahead(elapsed, y, newest_velocity)
        return self._widening.paced(y[:3] + self._correction)

    def _widen(self, elapsed: float, is_coarse: bool, has_ended: bool) -> None:
        speed, braking = (math.hypot(*row) for row in self._y[1:3].tolist())
        least = _STILL if self._is_stopping else _ABRUPT + _BRAKING_S * braking
        self._is_stopping = has_ended and speed > least and not is_coarse
        is_wide, widening = is_coarse or self._is_stopping, self._widening
        if not 0 <= elapsed < self.span_s:
            widening.jump(is_wide)
        elif widening.share != is_wide:
            for _ in range(steps := math.ceil(elapsed / _LONGEST_STEP_S)):
                widening.step(elapsed / steps, is_wide, speed)
        if widening.share != self._wide:
            self._shape(widening.share)

    def _convolved(self, now: float, pieces: Pieces) -> Array:
        """y and its three derivatives."""
        x = (now - self._centre_s - pieces.t) / self._width_s
        weights = np.vander(x.clip(-1.0, 1.0), len(_KERNEL), increasing=True) @ _KERNEL
        weights[:, 0] += np.maximum(x - 1, 0.0)
        if self._wide:
            pieces = pieces.ramped(self._wide)
        y = self._units * (weights.T @ pieces.changes)
        y[0] += pieces.start + (pieces.t <= now - self.late_s + 0.002) @ pieces.steps
        return np.asarray(y)

    def _look_ahead(self, elapsed: float, y: Array, newest_velocity: Array) -> None:
        """The acceleration is taken to change evenly, from now until the newest message."""
        acceleration, gained = complex(*y[2, :2]), complex(*(newest_velocity - y[1])[:2])
        newest = 2 * gained / self._centre_s - acceleration
        kept = (newest * acceleration.conjugate()).real / (abs(acceleration) ** 2 + _FAINT**2)
        if elapsed > 0:
            lag_s = _BELIEVED_S if kept > self.lasting else _DOUBTED_S
            self.lasting += (min(max(kept, 0.0), 1.0) - self.lasting) * elapsed / (elapsed + lag_s)

    def _correct(self, elapsed: float, wanted: Array) -> None:
        state = self._correction
        if not 0 <= elapsed < self.span_s:
            state[:] = wanted
            return
        steps = math.ceil(elapsed / _LONGEST_STEP_S)
        for _ in range(steps):
            dt = elapsed / steps
            state[2] += dt * (self._gains @ (wanted - state))
            state[1] += dt * state[2]
            state[0] += dt * state[1]
