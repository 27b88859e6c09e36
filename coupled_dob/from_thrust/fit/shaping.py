"""The ridge fit, with the closed loop in its cost and the stability margin as its constraint.

The observer's response is linear in Θ. Predicted tracking error therefore adds rows to the normal
equations, and the margin, a disc around -1, becomes one tangent half-plane for each frequency.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from coupled_dob.arrays import Array
from coupled_dob.decomposition.ridge import NormalEquations
from coupled_dob.from_thrust.fit.thrust_loop import ThrustLoop, Transfer

MAX_DRIFT = 0.05  # of ς from 1: the margin is held at both ends
_ROUNDS, _MOST_ROUNDS = 4, 16
_SLACK = 0.03
_ADDED_PER_PASS = 60


class Aim(NamedTuple):
    """The cost is forecast error^2 (m/s^2) + tracking_weight * predicted tracking error^2 (m).

    The margin is computed axis by axis, so the couplings between axes are left out.
    """

    tracking_weight: float
    min_margin: float


def solve_within(
    equations: NormalEquations, ridge: Array, rows: Array, floor: Array, near: Array | None = None
) -> Array | None:
    """The ridge solution subject to rows @ θ >= floor; None where no θ meets that.

    `near` is a like problem's solution, whose tightest rows are tried first.
    """
    factor = cholesky(equations.gram + np.diag(ridge))
    theta = free = solve_triangular(factor, solve_triangular(factor, equations.moment, trans="T"))
    active = np.zeros(len(rows), bool)
    while True:
        shortfall = np.where(active, 0.0, floor - rows @ theta)
        if shortfall.max() < 1e-6:
            return np.asarray(theta)
        if near is not None:
            shortfall, near = floor - rows @ near, None
            shortfall += 1 - shortfall.max()  # only their order counts
        short = np.flatnonzero(shortfall > 0)
        most = min(_ADDED_PER_PASS, len(short))
        active[short[np.argpartition(shortfall[short], -most)[-most:]]] = True
        # The least-distance problem, solved through its dual.
        whitened = solve_triangular(factor, rows[active].T, trans="T")
        columns = np.vstack([whitened, floor[active] - rows[active] @ free])
        columns /= np.linalg.norm(columns, axis=0)
        corner = np.eye(len(columns))[-1]
        try:
            residual = columns @ nnls(columns, corner, maxiter=50 * _ADDED_PER_PASS)[0] - corner
        except RuntimeError:
            return None
        if residual[-1] > -1e-10:
            return None
        theta = free - solve_triangular(factor, residual[:-1] / residual[-1])


@dataclass(frozen=True)
class Shaped:
    """A solution, with the loop's rows as they stood, so that folds can be refitted cheaply."""

    theta: Array
    loop_cost: NormalEquations
    ridge: Array
    rows: Array
    floor: Array

    def refit(self, data: NormalEquations) -> Array:
        theta = solve_within(
            data.mean() + self.loop_cost, self.ridge, self.rows, self.floor, self.theta
        )
        return self.theta if theta is None else theta


class Shaper:
    """`terms` is (frequencies, operating points, terms), with hover first."""

    def __init__(self, loop: ThrustLoop, unlearned: Transfer, terms: Transfer) -> None:
        self._loop, self._unlearned, self._terms = loop, unlearned, terms
        self._hover = Transfer(*(part[:, 0] for part in terms))
        self._fixed = 1 + loop.loop_gain(unlearned)[:, :, None]
        gains = loop.loop_gain(terms)
        self._per_term = np.concatenate([gains * (1 - MAX_DRIFT), gains * (1 + MAX_DRIFT)], axis=2)

    def transfer(self, theta: Array, drift: float = 0.0) -> Transfer:
        """(frequencies, operating points)."""
        pairs = zip(self._unlearned, self._terms, strict=True)
        return Transfer(*(base[:, None] + (1 + drift) * terms @ theta for base, terms in pairs))

    def at_hover(self, theta: Array) -> Transfer:
        return Transfer(*(part[:, 0] for part in self.transfer(theta)))

    def drifted(self, theta: Array) -> Transfer:
        """At every operating point, with ς at its lower end and then at its upper one."""
        ends = (self.transfer(theta, drift) for drift in (-MAX_DRIFT, MAX_DRIFT))
        return Transfer(*(np.hstack(parts) for parts in zip(*ends, strict=True)))

    def fit(self, data: NormalEquations, ridge: Array, aim: Aim) -> Shaped | None:
        """θ (terms,) minimising |X θ - y|² + ridge θ² + weight |error(θ)|², with |1 + L(θ)|
        over the margin at every frequency. None where no θ keeps it.
        """
        loop, hover, unlearned = self._loop, self._hover, self._unlearned
        error = (loop.uncompensated_error() + loop.error_change(unlearned)).ravel()
        change = loop.error_change(hover).reshape(len(error), -1)
        jitter = NormalEquations.of(loop.jitter_rows(hover), -loop.jitter_rows(unlearned))
        noise_rows, noise_weight = (loop.noise_rows(hover), -loop.noise_rows(unlearned)), 0.0
        # Starting from the half-plane to the right of the disc makes the first solution stable,
        # and no later tangent lets the curve cross -1.
        distance = np.ones(self._per_term.shape[:-1], complex)
        shaped: Shaped | None = None
        least = loop.least_distances(self.drifted(0 * ridge), aim.min_margin)
        for done in range(1, _MOST_ROUNDS):
            outward = distance.conj() / np.abs(distance)
            rows = (outward[..., None] * self._per_term).real.reshape(-1, len(ridge))
            floor = (least * (1 + _SLACK) - (outward * self._fixed).real).ravel()
            closing = np.abs(distance[0, :, 0]) ** -2
            cost = jitter + NormalEquations.of(*noise_rows, noise_weight * closing)
            cost += NormalEquations.of(change, -error, aim.tracking_weight * np.tile(closing, 2))
            theta = solve_within(
                data.mean() + cost, ridge, rows, floor, shaped.theta if shaped else None
            )
            if theta is None:
                break
            shaped = Shaped(theta, cost, ridge, rows, floor)
            distance = self._fixed + self._per_term @ theta
            least = loop.least_distances(self.drifted(theta), aim.min_margin)
            if loop.noise(self.at_hover(theta)) > loop.max_noise:
                noise_weight = max(2.5 * noise_weight, 0.02)
            elif done >= _ROUNDS and (np.abs(distance) >= least).all():
                break
        return shaped
