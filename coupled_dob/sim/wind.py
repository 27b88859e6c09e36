"""Seeded gusting wind."""

import math

import numpy as np

from coupled_dob.arrays import Vector

_FREQUENCIES = np.geomspace(0.15, 4.0, 14)  # rad/s
_CORNER = 0.6  # rad/s: above it the spectrum falls as turbulence does, by the 5/3 power


class Wind:
    """From the north, between `peak * (1 - gustiness)` and `peak` m/s, veering as it gusts."""

    def __init__(self, peak: float, gustiness: float, seed: int) -> None:
        random = np.random.default_rng([seed, 1])
        self._peak, self._gustiness = peak, gustiness
        self._frequencies = _FREQUENCIES * random.uniform(0.9, 1.1, (3, len(_FREQUENCIES)))
        self._phases = random.uniform(0, 2 * np.pi, self._frequencies.shape)
        power = _FREQUENCIES / (1 + (_FREQUENCIES / _CORNER) ** 2) ** (5 / 6)
        self._amplitudes = 0.8 * np.sqrt(2 * power / power.sum())

    def at(self, t: float) -> Vector:
        """The air's velocity (NED, m/s)."""
        waves = np.sin(self._frequencies * t + self._phases).dot(self._amplitudes).tolist()
        gust, veer, lift = map(math.tanh, waves)
        speed = self._peak * (1 - 0.5 * self._gustiness * (1 - gust))
        heading, climb = 0.5 * self._gustiness * veer, 0.15 * self._gustiness * lift
        level = speed * math.cos(climb)
        return -level * math.cos(heading), level * math.sin(heading), -speed * math.sin(climb)
