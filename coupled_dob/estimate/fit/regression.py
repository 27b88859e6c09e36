"""Fits the estimate: θ learns what the tuned classical observer leaves of the coming 0.2 s."""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from coupled_dob.arrays import Array
from coupled_dob.decomposition.chebyshev import Basis
from coupled_dob.decomposition.ridge import NormalEquations, huber_weights
from coupled_dob.estimate.learned import (
    MEASURED_LAGS_S,
    NEIGHBOURS,
    TREND_S,
    EstimateModel,
    command_steps,
    quick_commands,
    regressor_count,
)
from coupled_dob.features.feature_map import COUPLINGS, FeatureMap, from_flat
from coupled_dob.features.fit.scaling import lay_out_basis
from coupled_dob.rivals.fit.tuning import TunedRival, rival_estimates
from coupled_dob.rivals.observers import Tuning
from coupled_dob.training.pieces import FOLDS, Piece
from coupled_dob.training.settings import Settings
from coupled_dob.vehicle.cascade import GROUPS
from coupled_dob.vehicle.disturbance import HORIZON_S

RIDGE = 3e-3  # relative to each column's power
_WORTH_S = 3.0  # the training counts as this much of the flight at hand
_LEAST_SIGNAL = 0.003  # m/s^2
_LEAST_TERM = 2e-4  # of its clamp
_ROW_PERIOD_S = 0.02


class EstimateFit(NamedTuple):
    """`folds` are the same model with θ fitted without each fold."""

    model: EstimateModel
    folds: list[EstimateModel]


def estimate_rows(
    piece: Piece, features: FeatureMap, basis: Basis, rival: TunedRival
) -> tuple[Array, Array]:
    """φ (3, rows, n) as the LearnedEstimate builds it, and e (3, rows)."""

    def lagged(signal: Array, lag_s: float) -> Array:
        kept = np.exp(-piece.dt / lag_s)
        return np.asarray(lfilter([1 - kept], [1, -kept], signal, axis=1))

    level, upright = (rival_estimates(rival.method, tuning, piece).T for tuning in rival[1:])
    base, bank = np.vstack([level[:2], upright[2:]]), piece.command_bank()
    terms = basis(features.clamp(features.unscaled(piece.history(features.history_lags_s), bank)))
    trend = terms[:, :1] + lagged(terms - terms[:, :1], TREND_S)
    columns = [
        np.stack([lagged(piece.measured.T, lag_s) - base for lag_s in MEASURED_LAGS_S], axis=-1),
        terms - trend * ~command_steps(basis, features.with_commands),
    ]
    if features.with_commands:
        columns.append(from_flat(quick_commands(bank.transpose(2, 0, 1))))
    return np.concatenate(columns, axis=-1), base


def fit_estimate(
    sample: list[Piece],
    pieces: list[Piece],
    features: FeatureMap,
    rival: TunedRival,
    settings: Settings,
) -> EstimateFit:
    """θ = (ΦᵀWΦ + ridge)⁻¹ ΦᵀW (target - e), with Huber weights W; spread spreadᵀ ∝ (ΦᵀΦ)⁻¹."""
    if settings.bandwidth:
        rival = TunedRival("eso", Tuning(settings.bandwidth), Tuning(settings.bandwidth))
    basis = _basis(settings)
    size = regressor_count(basis, features.with_commands)

    def rows(piece: Piece) -> tuple[Array, Array, Array]:
        regressors, base = estimate_rows(piece, features, basis, rival)
        used = np.flatnonzero(piece.scored)[:: max(round(_ROW_PERIOD_S / piece.dt), 1)]
        return (
            regressors[:, used],
            (piece.target.T - base)[:, used],
            np.tile(piece.fold[used], (3, 1)),
        )

    whole = [np.concatenate(each, axis=1) for each in zip(*map(rows, sample), strict=True)]
    thetas, spread, error = np.zeros((1 + FOLDS, 3, size)), np.zeros((3, size, size)), np.ones(3)
    for axes in GROUPS.values() if settings.fit != "none" else ():
        regressors, left, fold = (np.concatenate(each[axes]) for each in whole)
        power = np.mean(regressors**2, axis=0) + _LEAST_TERM**2
        ridge = (settings.ridge or RIDGE) * power
        if features.with_commands:  # what the other axes do depends on the wind, so is ς's
            ridge[-NEIGHBOURS:] = 1e6 * power[-NEIGHBOURS:]
        theta = np.zeros(size)
        for _ in range(4):
            weights = huber_weights(left - regressors @ theta)
            theta = NormalEquations.of(regressors, left, weights).mean().solve(ridge)
        for k in range(FOLDS):
            others = NormalEquations.of(regressors[fold != k], left[fold != k], weights[fold != k])
            thetas[1 + k, axes] = others.mean().solve(ridge)
        if len(pieces) > len(sample):
            theta = _refit(theta, ridge, (rows(piece) for piece in pieces), axes)
        thetas[0, axes] = theta
        error[axes] = usual = max(np.abs(left - regressors @ theta).mean(), _LEAST_SIGNAL)
        gram = regressors.T @ regressors / len(left) + np.diag(RIDGE * power)
        scale = usual * (settings.adaptation * HORIZON_S / _WORTH_S) ** 0.5
        spread[axes] = scale * np.linalg.inv(np.linalg.cholesky(gram)).T
    model = EstimateModel(*rival, basis, thetas[0], spread, error)
    return EstimateFit(model, [replace(model, theta=theta) for theta in thetas[1:]])


def unlearned(model: EstimateModel, axes: slice) -> EstimateModel:
    """The classical observer alone on these axes."""
    theta, spread = model.theta.copy(), model.spread.copy()
    theta[axes] = spread[axes] = 0.0
    return replace(model, theta=theta, spread=spread)


def _basis(settings: Settings) -> Basis:
    """Without the command's level, which the velocity and the measured disturbance hold already."""
    exponents = lay_out_basis(replace(settings, degree=settings.degree or 1)).exponents
    return Basis(exponents[(exponents[:, -COUPLINGS - 1] == 0) | (not settings.command_features)])


def _refit(theta: Array, ridge: Array, rows: Iterable[tuple[Array, ...]], axes: slice) -> Array:
    """On all of a long log, a piece at a time."""
    parts = []
    for each in rows:
        regressors, left = (np.concatenate(values[axes]) for values in each[:2])
        parts.append(NormalEquations.of(regressors, left, huber_weights(left - regressors @ theta)))
    return reduce(add, parts).mean().solve(ridge)
