"""Moves the smoother between its own kernel and a wider one, by slowing down along the path."""

import math

import numpy as np

from coupled_dob.arrays import Array

_SLOWING = 2.0  # m/s^2, at most
_QUICKEST, _ONSET_S = 4.0, 0.08  # rad/s, s


class Widening:
    """`share` goes from 0 to 1, critically damped. At 1 the path is flown `extra_s` later."""

    def __init__(self, extra_s: float) -> None:
        self.extra_s = extra_s
        self.jump(False)

    def jump(self, is_wide: bool) -> None:
        self.share, self._rate, self._bend = float(is_wide), 0.0, 0.0

    def step(self, dt: float, is_wide: bool, speed: float) -> None:
        w = min(math.sqrt(_SLOWING / (speed * self.extra_s + 1e-9)), _QUICKEST)
        wanted = w * (w * (is_wide - self.share) - 2 * self._rate)
        self._bend += (wanted - self._bend) * dt / (dt + _ONSET_S)
        self._rate += dt * self._bend
        self.share += dt * self._rate
        if abs(is_wide - self.share) + abs(self._rate) < 1e-4:
            self.jump(is_wide)

    def paced(self, path: Array) -> Array:
        """While the delay grows, the path's own time runs slower. Rows are as the smoother's."""
        if not self._rate:
            return path
        pace, (position, velocity, acceleration) = 1 - self.extra_s * self._rate, path
        slowed = pace * pace * acceleration - self.extra_s * self._bend * velocity
        return np.array([position, pace * velocity, slowed])
