"""The ridge fit, with the closed loop in its cost and the stability margin as its constraint.

The observer's response is linear in Θ. Predicted tracking error therefore adds rows to the normal
equations, and the margin, a disc around -1, becomes one tangent half-plane for each frequency.
"""

from dataclasses import dataclass
from functools import partial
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


class Tangents:
    """The half-planes rows @ θ >= floor, one for each vehicle, frequency and operating point.

    Few of them ever bind, so a row is built only when it is asked for. `distance` is the 1 + L at
    which they touch, `fixed` its part that θ does not move, and `least` the disc's radius.
    """

    def __init__(
        self, loop: ThrustLoop, terms: Transfer, distance: Array, fixed: Array, least: Array
    ) -> None:
        self._terms, outward = terms, distance.conj() * (1 / np.abs(distance))
        self.floor = _frequency_last(least - (outward * fixed).real).ravel()
        turned = [_frequency_last(outward * returns[..., None]) for returns in loop.returns]
        # On the real and imaginary parts of the two responses: (4, vehicles, points, frequencies).
        self._weights = np.array([part for x in turned for part in (x.real, -x.imag)])

    def shortfall(self, theta: Array) -> Array:
        parts = np.array([part.T for x in _times(self._terms, theta) for part in (x.real, x.imag)])
        return np.asarray(self.floor - np.einsum("kvpf,kpf->vpf", self._weights, parts).ravel())

    def rows(self, which: Array) -> Array:
        _, point, frequency = np.unravel_index(which, self._weights.shape[1:])
        picked = (terms[frequency, point] for terms in self._terms)
        parts = [part for x in picked for part in (x.real, x.imag)]
        return np.asarray(np.einsum("kr,krt->rt", self._weights.reshape(4, -1)[:, which], parts))


def _frequency_last(array: Array) -> Array:
    """The longest axis then runs along memory."""
    return np.ascontiguousarray(array.swapaxes(1, 2))


def _times(terms: Transfer, theta: Array) -> Transfer:
    return Transfer(*((x.reshape(-1, len(theta)) @ theta).reshape(x.shape[:-1]) for x in terms))


def solve_within(
    equations: NormalEquations, ridge: Array, tangents: Tangents, near: Array | None = None
) -> Array | None:
    """The ridge solution within the tangents; None where no θ is.

    `near` is a like problem's solution, whose tightest rows are tried first.
    """
    factor = cholesky(equations.gram + np.diag(ridge), check_finite=False)
    solve = partial(solve_triangular, factor, check_finite=False)
    theta = free = solve(solve(equations.moment, trans="T"))
    active, columns = np.zeros(0, int), np.zeros((len(ridge) + 1, 0))
    corner = np.append(0 * ridge, 1.0)
    while True:
        shortfall = tangents.shortfall(theta)
        shortfall[active] = 0.0
        if shortfall.max() < 1e-6:
            return np.asarray(theta)
        if near is not None:
            shortfall, near = tangents.shortfall(near), None
            shortfall += 1 - shortfall.max()  # only their order counts
        short = np.flatnonzero(shortfall > 0)
        most = min(_ADDED_PER_PASS, len(short))
        added = short[np.argpartition(shortfall[short], -most)[-most:]]
        # The least-distance problem, solved through its dual.
        rows = tangents.rows(added)
        new = np.vstack([solve(rows.T, trans="T"), tangents.floor[added] - rows @ free])
        active = np.append(active, added)
        columns = np.hstack([columns, new / np.linalg.norm(new, axis=0)])
        try:
            residual = columns @ nnls(columns, corner, maxiter=50 * _ADDED_PER_PASS)[0] - corner
        except RuntimeError:
            return None
        if residual[-1] > -1e-10:
            return None
        theta = free - solve(residual[:-1] / residual[-1])


@dataclass(frozen=True)
class Shaped:
    """A solution, with the loop's tangents as they stood, so that folds can be refitted cheaply."""

    theta: Array
    loop_cost: NormalEquations
    ridge: Array
    tangents: Tangents

    def refit(self, data: NormalEquations) -> Array:
        theta = solve_within(data.mean() + self.loop_cost, self.ridge, self.tangents, self.theta)
        return self.theta if theta is None else theta


class Shaper:
    """`terms` is (frequencies, operating points, terms), with hover first."""

    def __init__(self, loop: ThrustLoop, unlearned: Transfer, terms: Transfer) -> None:
        self._loop, self._unlearned = loop, unlearned
        self._hover = Transfer(*(part[:, 0] for part in terms))
        self._fixed = 1 + loop.loop_gain(unlearned)[:, :, None]
        self._ends = Transfer(
            *(np.hstack([part * (1 - MAX_DRIFT), part * (1 + MAX_DRIFT)]) for part in terms)
        )

    def at_hover(self, theta: Array) -> Transfer:
        return Transfer(*map(np.add, self._unlearned, _times(self._hover, theta)))

    def drifted(self, theta: Array) -> Transfer:
        """At every operating point, with ς at its lower end and then at its upper one."""
        pairs = zip(self._unlearned, _times(self._ends, theta), strict=True)
        return Transfer(*(base[:, None] + learned for base, learned in pairs))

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
        least = loop.least_distances(self.drifted(0 * ridge), aim.min_margin)
        distance = np.ones(least.shape, complex)
        shaped: Shaped | None = None
        for done in range(1, _MOST_ROUNDS):
            tangents = Tangents(loop, self._ends, distance, self._fixed, least * (1 + _SLACK))
            closing = np.abs(distance[0, :, 0]) ** -2
            cost = jitter + NormalEquations.of(*noise_rows, noise_weight * closing)
            cost += NormalEquations.of(change, -error, aim.tracking_weight * np.tile(closing, 2))
            theta = solve_within(
                data.mean() + cost, ridge, tangents, shaped.theta if shaped else None
            )
            if theta is None:
                break
            shaped, ends = Shaped(theta, cost, ridge, tangents), self.drifted(theta)
            distance, least = 1 + loop.loop_gain(ends), loop.least_distances(ends, aim.min_margin)
            if loop.noise(self.at_hover(theta)) > loop.max_noise:
                noise_weight = max(2.5 * noise_weight, 0.02)
            elif done >= _ROUNDS and (np.abs(distance) >= least).all():
                break
        return shaped
