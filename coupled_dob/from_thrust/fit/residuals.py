"""The default fit: Θ learns what the unlearned channels leave unexplained."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy.signal import lfilter

from coupled_dob.arrays import Array
from coupled_dob.decomposition.chebyshev import Basis
from coupled_dob.decomposition.gains import RiccatiTuning
from coupled_dob.decomposition.ridge import NormalEquations, huber_weights
from coupled_dob.features.feature_map import COUPLINGS, FeatureMap
from coupled_dob.features.fit.scaling import unscaled_features
from coupled_dob.from_thrust.fit.linearise import (
    STEP_MEAN,
    term_transfers,
    unlearned_filter,
    unlearned_transfer,
)
from coupled_dob.from_thrust.fit.shaping import Aim, Shaped, Shaper
from coupled_dob.from_thrust.fit.thrust_loop import ThrustLoop, Transfer
from coupled_dob.training.pieces import FOLDS, Piece

_ROW_PERIOD_S = 0.03
_TOO_NOISY = 1e9  # ranks a fit behind all that keep the noise limit, and the quietest first


@dataclass(frozen=True)
class GroupFit:
    """The fit for the horizontal axes or the vertical one. Degree 0 means that Θ is zero.

    The cost is infinite for a fit that misses the margin.
    """

    tuning: RiccatiTuning
    theta: Array
    fold_thetas: list[Array]
    degree: int
    ridge: float
    margin: float | None = None
    noise: float | None = None
    cost: float = math.inf
    shaped: Shaped | None = None


class GroupData:
    """One group of axes: its terms over the sample, and the loop that it must fly in."""

    def __init__(
        self, axes: slice, sample: list[Piece], features: FeatureMap, basis: Basis, loop: ThrustLoop
    ) -> None:
        self.axes, self.loop, self.basis = axes, loop, basis
        self.features = features
        self.sample = [(piece, self.terms(piece)) for piece in sample]
        self.transfers = term_transfers(features, basis, sample, axes)

    def terms(self, piece: Piece) -> Array:
        return self.basis(self.features.clamp(unscaled_features(self.features, piece))[self.axes])


class ResidualFit:
    """The fits that share one tuning of the unlearned channels."""

    def __init__(self, data: GroupData, tuning: RiccatiTuning) -> None:
        self._data, self.tuning = data, tuning
        self._unlearned, self._remains = unlearned_transfer(tuning)
        parts = zip(*(self._filtered(*pair) for pair in data.sample), strict=True)
        self._rows, self._left, self._fold = map(np.concatenate, parts)
        self._power = np.mean(self._rows**2, axis=0) + 1e-12
        weights = huber_weights(self._left)
        for _ in range(4):
            theta = (
                NormalEquations.of(self._rows, self._left, weights).mean().solve(1e-3 * self._power)
            )
            weights = huber_weights(self._left - self._rows @ theta)
        in_fold = (self._fold == fold for fold in range(FOLDS))
        self._folds = [
            NormalEquations.of(self._rows[k], self._left[k], weights[k]) for k in in_fold
        ]

    def unlearned(self, aim: Aim) -> GroupFit:
        zero, transfer = np.zeros(len(self._power)), self._unlearned
        return self._scored(
            GroupFit(self.tuning, zero, [zero] * FOLDS, 0, 0.0), transfer, transfer, aim
        )

    def learned(self, degree: int, ridge: float, aim: Aim) -> GroupFit:
        """`ridge` is relative to each term's power."""
        used, shaper = self._shaper(degree)
        shaped = shaper.fit(_total(self._folds, used), ridge * self._power[used], aim)
        thetas = np.zeros((1 + FOLDS, len(used)))
        fit = GroupFit(self.tuning, thetas[0], list(thetas[1:]), degree, ridge, shaped=shaped)
        if shaped is None:
            return fit
        others = (_total(self._folds[:k] + self._folds[k + 1 :], used) for k in range(FOLDS))
        thetas[:, used] = [shaped.theta, *map(shaped.refit, others)]
        return self._scored(fit, shaper.at_hover(shaped.theta), shaper.drifted(shaped.theta), aim)

    def refit_on_all(self, fit: GroupFit, pieces: list[Piece]) -> GroupFit:
        """Selection sees a sample of a long log; the final Θ sees all of it, a piece at a time."""
        if fit.shaped is None:
            return fit
        used, shaper = self._shaper(fit.degree)
        parts = []
        for piece in pieces:
            rows, left, _ = self._filtered(piece, self._data.terms(piece))
            parts.append(NormalEquations.of(rows, left, huber_weights(left - rows @ fit.theta)))
        theta = np.zeros_like(fit.theta)
        theta[used] = fit.shaped.refit(_total(parts, used))
        return replace(fit, theta=theta, margin=self._data.loop.margin(shaper.drifted(theta[used])))

    def _filtered(self, piece: Piece, terms: Array) -> tuple[Array, Array, Array]:
        """Terms and target as the unlearned channels leave them, and each row's fold."""
        axes = self._data.axes
        numerator, denominator = unlearned_filter(self.tuning, piece.dt)
        terms = terms - terms[:, :1]
        terms = terms - lfilter(np.convolve(numerator, STEP_MEAN), denominator, terms, axis=1)
        measured = piece.measured[:, axes].copy()
        start = measured[1 : round(1 / piece.dt)].mean(axis=0)  # the live gain starts high
        measured[0] = start
        estimate = start + lfilter(numerator, denominator, measured - start, axis=0)
        left = (piece.target[:, axes] - estimate).T
        rows = np.flatnonzero(piece.scored)[:: max(round(_ROW_PERIOD_S / piece.dt), 1)]
        folds = np.tile(piece.fold[rows], len(left))
        return terms[:, rows].reshape(-1, terms.shape[-1]), left[:, rows].ravel(), folds

    def _shaper(self, degree: int) -> tuple[Array, Shaper]:
        exponents = self._data.basis.exponents
        used = exponents.sum(axis=1) <= (1 if degree == 1 else np.inf)
        if self._data.features.with_commands:
            used &= ~exponents[:, -COUPLINGS:].any(axis=1)
        remains = self._remains[:, None, None]
        terms = Transfer(*(part[:, :, used] * remains for part in self._data.transfers))
        return used, Shaper(self._data.loop, self._unlearned, terms)

    def _scored(self, fit: GroupFit, transfer: Transfer, extremes: Transfer, aim: Aim) -> GroupFit:
        loop = self._data.loop
        fit = replace(fit, margin=loop.margin(extremes))
        if not loop.keeps(extremes, aim.min_margin):
            return fit
        predicted = np.sum(self._rows * np.array(fit.fold_thetas)[self._fold], axis=1)
        error, noise = float(np.abs(self._left - predicted).mean()), loop.noise(transfer)
        cost = error**2 + aim.tracking_weight * loop.tracking_error(transfer) ** 2
        if noise > loop.max_noise:
            cost = _TOO_NOISY * noise / loop.max_noise
        return replace(fit, noise=noise, cost=cost)


def _total(parts: Sequence[NormalEquations], used: Array) -> NormalEquations:
    total = reduce(add, parts)
    return NormalEquations(total.gram[np.ix_(used, used)], total.moment[used], total.weight)
