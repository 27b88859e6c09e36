"""The x of the feedforward that flies: features of the planner's trajectory.

They carry no sensor noise and close no loop, so no Θ and no ς can cost any stability margin.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from coupled_dob.arrays import Array, Vector
from coupled_dob.core.chebyshev import Basis
from coupled_dob.core.features import Encoder, History

JERK_SPAN_S = 0.04
OWN_TERMS, OTHER_AXES_TERMS = 7, 6


def plan_terms(velocity: Any, acceleration: Any, jerk: Any) -> list[list[Any]]:
    """For each axis: its a and j, five couplings, and then v, a and j of the other two axes.

    Each argument is three components, as floats or as arrays. The couplings are quadratic drag,
    and what tilt and lift do to each other. The other axes matter only in wind.
    """
    (vx, vy, vz), (ax, ay, az), (jx, jy, jz) = velocity, acceleration, jerk
    level = vx * vx + vy * vy
    speed = (level + vz * vz) ** 0.5
    tilts = ax * ax + ay * ay, ax * jx + ay * jy, ax * vx + ay * vy, level
    return [
        [ax, jx, speed * vx, ax * az, jx * az + ax * jz, ax * vz, vx * az, vy, ay, jy, vz, az, jz],
        [ay, jy, speed * vy, ay * az, jy * az + ay * jz, ay * vz, vy * az, vx, ax, jx, vz, az, jz],
        [az, jz, speed * vz, *tilts, vx, ax, jx, vy, ay, jy],
    ]


@dataclass(frozen=True)
class PlanFeatures:
    """B(x), for x = the encoded history of planned velocity, then `plan_terms`.

    `scale` (3, features) is the size at which each feature is clamped.
    """

    spacing_s: float
    encoder: Encoder
    scale: Array
    basis: Basis

    @property
    def history_lags_s(self) -> Array:
        return self.spacing_s * np.arange(self.encoder.linear.shape[-2])

    def unscaled(self, history: Array, terms: Array) -> Array:
        """(3, rows, lags) and (3, rows, plan terms) -> (3, rows, features)."""
        return np.concatenate([self.encoder(history), terms], axis=-1)

    def __call__(self, history: Array, terms: Array) -> Array:
        """The same -> (3, rows, terms of the basis)."""
        x = self.unscaled(history, terms) / self.scale[:, None]
        return self.basis(np.minimum(np.maximum(x, -1.0), 1.0))


class PlanStream:
    """B(x), setpoint by setpoint, less its value at rest: a hover needs no feedforward."""

    def __init__(self, features: PlanFeatures) -> None:
        self._features = features
        self._history = History(features.history_lags_s)
        shapes = len(features.history_lags_s), OWN_TERMS + OTHER_AXES_TERMS
        self._at_rest = features(*(np.zeros((3, 1, size)) for size in shapes))
        self._recent: deque[tuple[float, Vector]] = deque()
        self._gained = [0.0, 0.0, 0.0]

    def restart(self) -> None:
        self._recent.clear()

    def step(self, now: float, velocity: Vector, acceleration: Vector) -> Array:
        """(3, terms).

        The history is the velocity now, less what the planned acceleration has added since. A
        step in a planner's velocity therefore never looks like a violent manoeuvre.
        """
        recent = self._recent
        if recent:
            dt, before = now - recent[-1][0], recent[-1][1]
            self._gained = [
                v + 0.5 * dt * (a + b)
                for v, a, b in zip(self._gained, acceleration, before, strict=True)
            ]
            history = self._history.step(dt, self._gained)
        else:
            history = self._history.start(self._gained)
        recent.append((now, acceleration))
        while len(recent) > 2 and now - recent[1][0] > 0.9 * JERK_SPAN_S:
            recent.popleft()
        span_s = max(now - recent[0][0], 0.9 * JERK_SPAN_S)
        jerk = [(a - b) / span_s for a, b in zip(acceleration, recent[0][1], strict=True)]
        offset = [[[v - gained]] for v, gained in zip(velocity, self._gained, strict=True)]
        terms = np.array(plan_terms(velocity, acceleration, jerk))[:, None]
        return np.asarray((self._features(history + offset, terms) - self._at_rest)[:, 0])
