"""ς: the outside conditions, as a Kalman filter on the weights of the learned terms."""

import math

import numpy as np

from coupled_dob.arrays import Array, Buffered, Components, Vector

_LOOP_GAIN = 0.5


class Varsigma(Buffered):
    """For each axis, y = φᵀ ς + noise, and ς' = -ς / memory + drive.

    The terms' weights are theta + spread ς, with theta (3, terms) and spread (3, terms, n).
    ς is (3, n): the distance from the trained prior, in that prior's standard deviations. It and
    its covariance relax to (0, I) while nothing excites them, so both stay bounded; `bound` limits
    its norm outright.
    """

    def __init__(self, theta: Array, spread: Array, memory_s: float, bound: float) -> None:
        _, terms, size = spread.shape
        self._theta, self._spread = theta, spread
        self._memory_s, self._bound = memory_s, bound
        self._identity = np.tile(np.eye(size), (3, 1, 1))
        self.mean, self.covariance = np.zeros((3, size)), self._identity.copy()
        self._flat_weights = np.zeros((3, 3 * terms))
        self._bind()
        self.clear()

    def _bind(self) -> None:
        self._weights = np.einsum("ata->at", self._flat_weights.reshape(3, -1, 3))
        parts = self.mean, self.covariance, self._theta, self._spread, self._weights
        self._axes = list(zip(*parts, strict=True))

    def clear(self) -> None:
        self.mean[:], self.covariance[:], self._weights[:] = 0.0, self._identity, self._theta

    @property
    def distance(self) -> Array:
        """Each axis's norm."""
        return np.asarray(np.sqrt(np.add.reduce(self.mean * self.mean, axis=1)))

    def weigh(self, terms: Array) -> list[float]:
        """Each axis's weighted sum of these flat terms."""
        return self._flat_weights.dot(terms).tolist()

    def regressors(self, terms: Array) -> list[Array]:
        """Each axis's φ for these flat terms."""
        return [terms[axis::3].dot(self._spread[axis]) for axis in range(3)]

    def update(
        self,
        dt: float,
        regressors: Components,
        surprises: Vector,
        noises: Vector,
        acting: Components = (),
    ) -> None:
        """ς += P φ (y - φᵀ ς) / (φᵀ P φ + R). Takes each axis's φ, y - φᵀ ς and R.

        Where ς acts on the vehicle through another φ, `acting`, a change of ς comes back as a
        surprise. R is then raised until that loop's gain is at most _LOOP_GAIN, whatever the φ.
        """
        forgotten = dt / self._memory_s
        kept = 1 - 0.5 * forgotten
        for axis, (mean, covariance, theta, spread, weights) in enumerate(self._axes):
            phi = regressors[axis]
            shared = covariance.dot(phi)
            least = abs(float(shared.dot(acting[axis]))) / _LOOP_GAIN if len(acting) else 0.0
            gain = shared * (1 / max(float(shared.dot(phi)) + noises[axis], least))
            mean += gain * surprises[axis]
            size = math.sqrt(mean.dot(mean))
            mean *= kept if kept * size <= self._bound else self._bound / size
            covariance -= gain[:, None].dot(shared[None])
            weights[:] = theta + spread.dot(mean)
        self.covariance += forgotten * (self._identity - self.covariance)
