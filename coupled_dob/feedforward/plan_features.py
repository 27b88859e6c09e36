"""The x of the feedforward that flies: features of the planner's trajectory.

They carry no sensor noise and close no loop, so no Θ and no ς can cost any stability margin.
"""

from collections import deque
from dataclasses import dataclass
from operator import add
from typing import Any

import numpy as np

from coupled_dob.arrays import ZERO, Array, Buffered, Vector
from coupled_dob.decomposition.chebyshev import Basis
from coupled_dob.features.feature_map import Encoder
from coupled_dob.features.streams import EncodedFeatures, History, basis_writer

JERK_SPAN_S = 0.04
OWN_TERMS, OTHER_AXES_TERMS = 7, 6

_LONGEST_CHORD_S = 0.025


def plan_terms(velocity: Any, acceleration: Any, jerk: Any) -> tuple[Any, ...]:
    """Flat columns: an axis's a and j, five couplings, and then v, a and j of the other two axes.

    Each argument is three components, as floats or as arrays. The couplings are quadratic drag,
    and what tilt and lift do to each other. The other axes matter only in wind.
    """
    (vx, vy, vz), (ax, ay, az), (jx, jy, jz) = velocity, acceleration, jerk
    horizontal_squared = vx * vx + vy * vy
    speed = (horizontal_squared + vz * vz) ** 0.5
    return (
        ax, ay, az,
        jx, jy, jz,
        speed * vx, speed * vy, speed * vz,
        ax * az, ay * az, ax * ax + ay * ay,
        jx * az + ax * jz, jy * az + ay * jz, ax * jx + ay * jy,
        ax * vz, ay * vz, ax * vx + ay * vy,
        vx * az, vy * az, horizontal_squared,
        vy, vx, vx,
        ay, ax, ax,
        jy, jx, jx,
        vz, vz, vy,
        az, az, ay,
        jz, jz, jy,
    )  # fmt: skip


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


class PlanStream(Buffered):
    """`terms` (flat) is B(x) less its value at rest: a hover needs no feedforward."""

    def __init__(self, features: PlanFeatures) -> None:
        self._history, self._lags = History(features.history_lags_s), len(features.history_lags_s)
        self._encoded = EncodedFeatures(features.encoder, features.scale)
        self.terms = np.zeros(3 * len(features.basis.exponents))
        self._exponents = features.basis.exponents
        self._bind()
        self._recent: deque[tuple[float, Vector]] = deque()
        self._gained = ZERO
        self._at_rest = np.zeros_like(self.terms)
        self.step(0.0, ZERO, ZERO)
        self._at_rest[:] = self.terms
        self.restart()

    def _bind(self) -> None:
        self._write_terms = basis_writer(Basis(self._exponents), self._encoded.x, self.terms)

    def restart(self) -> None:
        self._recent.clear()
        self.terms[:] = 0.0

    def step(self, now: float, velocity: Vector, acceleration: Vector) -> None:
        """The history is the velocity now, less what the planned acceleration has added since.

        A step in a planner's velocity therefore never looks like a violent manoeuvre.
        """
        recent, (ax, ay, az) = self._recent, acceleration
        if recent:
            history = self._move_on(now - recent[-1][0], recent[-1][1], acceleration)
        else:
            history = self._history.start(self._gained)
        x, y, z = self._gained
        offsets = (velocity[0] - x, velocity[1] - y, velocity[2] - z) * self._lags
        recent.append((now, acceleration))
        while len(recent) > 2 and now - recent[1][0] > 0.9 * JERK_SPAN_S:
            recent.popleft()
        then, (bx, by, bz) = recent[0]
        span_s = max(now - then, 0.9 * JERK_SPAN_S)
        jerk = (ax - bx) / span_s, (ay - by) / span_s, (az - bz) / span_s
        self._encoded.update(map(add, history, offsets), plan_terms(velocity, acceleration, jerk))
        self._write_terms()
        self.terms -= self._at_rest

    def _move_on(self, elapsed: float, before: Vector, after: Vector) -> list[float]:
        """Fills in between a slow planner's points, for an acceleration that changes evenly.

        A chord would belie the acceleration, and Θ weighs their difference heavily.
        """
        (bx, by, bz), (ax, ay, az), steps = before, after, 1 + int(elapsed / _LONGEST_CHORD_S)
        dt = elapsed / steps
        for step in range(steps):
            (x, y, z), share = self._gained, (step + 0.5) / steps
            self._gained = (
                x + dt * (bx + share * (ax - bx)),
                y + dt * (by + share * (ay - by)),
                z + dt * (bz + share * (az - bz)),
            )
            history = self._history.step(dt, self._gained)
        return history
