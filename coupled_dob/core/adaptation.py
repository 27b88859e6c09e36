"""ς: the outside conditions, as a Kalman filter on the weights of the learned terms."""

from __future__ import annotations

import numpy as np

from coupled_dob.arrays import Array


class Varsigma:
    """For each axis, y = φᵀ ς + noise, and ς' = -ς / memory + drive.

    ς is (3, n): the distance from the trained prior, in that prior's standard deviations. It and
    its covariance relax to (0, I) while nothing excites them, so both stay bounded; `bound` limits
    its norm outright.
    """

    def __init__(self, size: int, memory_s: float, bound: float) -> None:
        self._memory_s, self._bound, self._identity = memory_s, bound, np.eye(size)
        self.clear()

    def clear(self) -> None:
        self.mean = np.zeros((3, len(self._identity)))
        self.covariance = np.tile(self._identity, (3, 1, 1))

    @property
    def distance(self) -> Array:
        """Each axis's norm."""
        return np.asarray(np.sqrt(np.add.reduce(self.mean * self.mean, axis=1)))

    def update(self, dt: float, regressors: Array, surprise: Array, noise: Array) -> None:
        """ς += P φ (y - φᵀ ς) / (φᵀ P φ + R). Takes φ (3, n), y - φᵀ ς (3,) and R (3,)."""
        spread = (self.covariance @ regressors[:, :, None])[:, :, 0]
        gain = spread / (np.add.reduce(spread * regressors, axis=1) + noise)[:, None]
        forgotten = dt / self._memory_s
        self.mean = (1 - 0.5 * forgotten) * (self.mean + gain * surprise[:, None])
        self.mean *= (self._bound / np.maximum(self.distance, self._bound))[:, None]
        self.covariance -= gain[:, :, None] * spread[:, None, :]
        self.covariance += forgotten * (self._identity - self.covariance)
