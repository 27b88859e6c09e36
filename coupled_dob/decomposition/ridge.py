"""Closed-form ridge regression, accumulated chunk by chunk."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from coupled_dob.arrays import Array


@dataclass(frozen=True)
class NormalEquations:
    """XᵀWX, XᵀWy and the sum of the weights. Those of separate chunks add up."""

    gram: Array
    moment: Array
    weight: float

    @classmethod
    def empty(cls, size: int, *outputs: int) -> NormalEquations:
        return cls(np.zeros((size, size)), np.zeros((size, *outputs)), 0.0)

    @classmethod
    def of(cls, rows: Array, targets: Array, weights: Array | None = None) -> NormalEquations:
        """X is (rows, n), y (rows, ...), W (rows,). Complex rows count as two real ones."""
        weights = np.ones(len(rows)) if weights is None else weights
        weighted = rows.conj().T * weights
        return cls((weighted @ rows).real, (weighted @ targets).real, float(weights.sum()))

    def __add__(self, other: NormalEquations) -> NormalEquations:
        return NormalEquations(
            self.gram + other.gram, self.moment + other.moment, self.weight + other.weight
        )

    def mean(self) -> NormalEquations:
        """The same cost per unit of weight."""
        return NormalEquations(self.gram / self.weight, self.moment / self.weight, 1.0)

    def solve(self, ridge: float | Array) -> Array:
        """The minimiser of |y - Xθ|² + Σ ridge θ²."""
        return np.linalg.solve(self.gram + np.eye(len(self.gram)) * ridge, self.moment)


def huber_weights(residual: Array) -> Array:
    """w = k / max(|r|, k), for k the median |r|.

    Least squares with these tends to least absolute error, which bumps do not dominate.
    """
    knee = np.median(np.abs(residual)) + 1e-9
    return np.asarray(knee / np.maximum(np.abs(residual), knee))
