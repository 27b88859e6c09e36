"""Position, velocity and acceleration that agree with each other, a fixed time behind a path.

A kernel K that is centred τ in the past gives y, and sees a stop before y reaches it. With σ² its
variance, and e = τ - delay,

    path(t - delay) = y + e y' + (e² - σ²) y'' / 2 + ...

The last two terms pass a slow filter, so that curves are not cut and a stop stays gentle. Steps
are not smoothed: PX4 answers them as it would alone.
"""

import math

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.onboard.following.knots import Knots

_NEWEST_S = 0.05  # the kernel ends this long ago, so that it seldom reaches past the last message
_HALF_WIDTHS_S = (0.25, 0.7)
_CORRECTING, _LEADING = 4.0, 6.0  # rad/s: of the slow filter, without and with any e
_LONGEST_STEP_S = 0.02
_BELIEVED_S, _DOUBTED_S = 0.2, 0.05  # the first moment of a pulse looks as if it would last
_FAINT = 0.2  # m/s^2
# Polynomials in x, as columns: K = 15/16 (1 - x²)² integrated twice and once, K, and its slope.
_KERNEL = np.array(
    [
        np.pad(np.polynomial.polynomial.polyder([5, 16, 15, 0, -5, 0, 1], order), (0, order)) / 32
        for order in range(4)
    ]
).T


class Smoother:
    """`span_s` is how long a message goes on to matter.

    `lasting` is the share of the horizontal acceleration that goes on beyond the newest message.
    """

    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        self._width_s = min(max(delay_s - _NEWEST_S, _HALF_WIDTHS_S[0]), _HALF_WIDTHS_S[1])
        self._centre_s = max(delay_s, self._width_s + _NEWEST_S)
        self._lead_s = self._centre_s - delay_s
        self._units = self._width_s ** (1.0 - np.arange(4))[:, None]
        self.span_s = self._centre_s + self._width_s
        w = _LEADING if self._lead_s > _NEWEST_S else _CORRECTING
        self._gains = np.array([w**3, 3 * w * w, 3 * w])
        self.restart()

    def restart(self) -> None:
        self._correction, self._now, self.lasting = np.zeros((3, 3)), math.nan, 0.0

    def at(self, now: float, knots: Knots) -> Array:
        """Rows: position, velocity and acceleration."""
        pieces = knots.pieces(now)
        x = (now - self._centre_s - pieces.t) / self._width_s
        weights = np.vander(np.clip(x, -1.0, 1.0), len(_KERNEL), increasing=True) @ _KERNEL
        weights[:, 0] += np.maximum(x - 1, 0.0)
        y = self._units * (weights.T @ pieces.changes)
        y[0] += pieces.start + (pieces.t <= now - self._delay_s + 0.002) @ pieces.steps
        variance = self._width_s**2 / 7 + knots.period_s**2 / 6  # straight pieces smooth too
        wanted = self._lead_s * y[1:]
        wanted[:2] += 0.5 * (self._lead_s**2 - variance) * y[2:]
        elapsed, self._now = now - self._now, now
        self._correct(elapsed, wanted)
        self._look_ahead(elapsed, y, pieces.changes.sum(axis=0))
        return np.asarray(y[:3] + self._correction)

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
