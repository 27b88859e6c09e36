"""The paper's observer for one axis, written out literally with dense matrices.

It is the yardstick for speed, and the tests' second opinion on the structured implementation.
"""

from __future__ import annotations

import itertools

import numpy as np


def chebyshev(order: int, x: float) -> float:
    below, value = 1.0, x
    for _ in range(order):
        below, value = value, 2 * x * value - below
    return below


def b_matrix(x: np.ndarray, p: int) -> np.ndarray:
    orders = (k[::-1] for k in itertools.product(range(p + 1), repeat=len(x)))
    products = np.ones((p + 1) ** len(x))
    for index, k in enumerate(orders):
        for order, value in zip(k, x, strict=True):
            products[index] *= chebyshev(order, value)
    return np.kron(np.eye(p + 1), products[:, None])


class DenseObserver:
    def __init__(self, theta: np.ndarray, p: int, bandwidth: float) -> None:
        self.theta, self.p = theta, p
        self.a = np.diag(np.arange(1.0, p + 1), -1)
        self.h = np.eye(p + 1)
        for i in range(2, p + 1):
            self.h[i] = 2 * np.roll(self.h[i - 1], 1) - self.h[i - 2]
        self.wanted = np.linalg.matrix_power(self.a + bandwidth * np.eye(p + 1), p + 1)
        self.varsigma = np.zeros(p + 1)

    def step(self, dt: float, x: np.ndarray, increment: float, rate: float) -> float | None:
        c = self.theta @ b_matrix(x, self.p) @ self.h
        observability = np.array([c @ np.linalg.matrix_power(self.a, k) for k in range(self.p + 1)])
        if np.linalg.matrix_rank(observability) <= self.p:
            return None
        gamma = self.wanted @ np.linalg.inv(observability)[:, -1]
        surprise = increment - dt * (rate + c @ self.varsigma)
        self.varsigma = self.varsigma + dt * self.a @ self.varsigma + gamma * surprise
        return float(c @ self.varsigma)
