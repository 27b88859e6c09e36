"""Fits Θ of the feedforward that flies, and the prior of ς.

One log shows little of what a planner may ask. So the identified vehicle is first inverted on
drawn trajectories that span the flight envelope, and the log then corrects that Θ by as much as
its held-out folds bear out.
"""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from coupled_dob.arrays import Array
from coupled_dob.decomposition.chebyshev import Basis, total_exponents
from coupled_dob.decomposition.ridge import NormalEquations, huber_weights
from coupled_dob.features.feature_map import FeatureMap, from_flat
from coupled_dob.feedforward.plan_features import (
    JERK_SPAN_S,
    OTHER_AXES_TERMS,
    PlanFeatures,
    plan_terms,
)
from coupled_dob.feedforward.planned import TREND_S
from coupled_dob.training.pieces import FOLDS, Piece
from coupled_dob.training.settings import Settings
from coupled_dob.vehicle.cascade import DERIVATIVE_FILTER_S, GROUPS, CascadeGains
from coupled_dob.vehicle.dynamics import GRAVITY, Dynamics

_DT, _STEPS, _DRAWS, _ROW_STEP = 0.01, 2048, 12, 5
_FREQUENCY_RANGE = (0.3, 4.0)  # rad/s
_ACCELERATION = np.array([2.0, 2.0, 1.0])  # m/s^2 RMS, of a brisk draw
_ROUGHNESS = (0.002, 0.02, 0.3)  # in a planner's velocity history, acceleration and jerk
_ROOM = 3.0  # features are clamped at this multiple of the draws' largest
_SPREAD = 0.2  # m/s^2 RMS over the envelope, for each standard deviation of ς
_RIDGES = (1.0, 0.1, 0.01, 1e-3)
_NO_CORRECTION = 1e9  # a ridge that leaves nothing
_WORTH_IT = 0.97
_SMOOTHING_S = 0.05


class PlanFit(NamedTuple):
    """`ridges` is by group of axes; 1e9 where the logs added nothing to the inverted vehicle."""

    features: PlanFeatures
    theta: Array
    spread: Array
    ridges: dict[str, float]


class Physics(NamedTuple):
    """The vehicle on all three axes. Under PX4, tilt and lift are coupled."""

    dynamics: tuple[Dynamics, Dynamics, Dynamics]
    is_coupled: bool

    def command_for(self, velocity: Array, acceleration: Array, s: Array) -> Array:
        """The u (rows, 3) that flies a periodic trajectory, whose spectrum is at `s`."""

        def undo_lag(signal: Array, axis: int) -> Array:
            answer = self.dynamics[axis].gain * self.dynamics[axis].response(s)
            return np.fft.irfft(np.fft.rfft(signal) / answer * (np.abs(s) < 20), len(signal))

        push = acceleration + velocity * [d.drag for d in self.dynamics]
        if not self.is_coupled:
            return np.column_stack([undo_lag(push[:, axis], axis) for axis in range(3)])
        lift = 1 - push[:, 2] / GRAVITY
        tilt = push[:, :2] / lift[:, None]
        horizontal = np.column_stack([undo_lag(tilt[:, axis], axis) for axis in range(2)])
        thrust = 1 + undo_lag(lift * _slant(tilt) - 1, 2)
        return np.column_stack([horizontal, GRAVITY * (1 - thrust / _slant(horizontal))])

    def acceleration(self, velocity: Array, command: Array, dt: float) -> Array:
        """What it expects (rows, 3) from a logged command, less a constant."""
        push = np.column_stack([self.lagged(command[:, axis], axis, dt) for axis in range(3)])
        if self.is_coupled:
            thrust = (1 - command[:, 2] / GRAVITY) * _slant(command[:, :2])
            lift = (1 + self.lagged(thrust - np.median(thrust), 2, dt)) / _slant(push[:, :2])
            push = np.column_stack([push[:, :2] * lift[:, None], GRAVITY * (1 - lift)])
        return np.asarray(push - velocity * [d.drag for d in self.dynamics])

    def lagged(self, signal: Array, axis: int, dt: float) -> Array:
        """gain G along the first axis, from rest at the first value."""
        size, dynamics = 2 * len(signal), self.dynamics[axis]
        answer = dynamics.response(2j * np.pi * np.fft.rfftfreq(size, dt))
        spectrum = np.fft.rfft(np.concatenate([signal, signal[::-1]]), axis=0)
        return np.asarray(
            dynamics.gain * np.fft.irfft((spectrum.T * answer).T, size, axis=0)[: len(signal)]
        )


def _slant(tilt: Array) -> Array:
    """1 / cos of the tilt that gives this horizontal acceleration."""
    return np.asarray(np.sqrt(1 + np.sum(tilt * tilt, axis=1) / GRAVITY**2))


def fit_plan(
    physics: Physics,
    gains: CascadeGains,
    encoder: FeatureMap,
    sample: list[Piece],
    settings: Settings,
) -> PlanFit:
    """f = Θ B(x) in m/s^2, with Θ (3, terms). An empty `sample` leaves the inverted vehicle."""
    history, terms, needed = _envelope(physics, gains, encoder.history_lags_s, settings.seed)
    latents = settings.latent_size
    width = latents + terms.shape[2]
    curved = total_exponents(latents, settings.degree or 1)
    curved = np.pad(curved[curved.sum(axis=1) > 1], ((0, 0), (0, width - latents)))
    basis = Basis(np.vstack([np.eye(width, dtype=int), curved]))
    features = PlanFeatures(encoder.spacing_s, encoder.encoder, np.ones((3, width)), basis)
    scale = _ROOM * np.abs(features.unscaled(history, terms)).max(axis=1)
    scale[:2] = scale[:2].max(axis=0)
    features = PlanFeatures(encoder.spacing_s, encoder.encoder, scale, basis)
    rows = features(history, terms) - features(0 * history[:, :1], 0 * terms[:, :1])
    # A flight's heading and wind are accidents, so the other axes' terms are left to ς.
    learned: Array = basis.exponents[:, -OTHER_AXES_TERMS:].sum(axis=1) == 0
    if not settings.command_features:
        learned = basis.exponents[:, :latents].sum(axis=1) > 0
    logged = [_logged_rows(piece, physics, features) for piece in sample]
    theta, spread = np.zeros((3, len(learned))), np.zeros((3, len(learned), len(learned)))
    ridges = {}
    for group, axes in GROUPS.items():
        envelope = NormalEquations.of(np.concatenate(rows[axes]), needed[axes].ravel()).mean()
        gram = envelope.gram + 1e-4 * np.diag(np.diag(envelope.gram))
        whitening = np.linalg.inv(np.linalg.cholesky(gram)).T
        gram = gram[np.ix_(learned, learned)]
        correction, ridges[group] = _correction(logged, axes, learned, gram)
        if settings.fit != "none":
            spread[axes] = _SPREAD * settings.adaptation**0.5 * whitening
            theta[axes, learned] = np.linalg.solve(gram, envelope.moment[learned]) + correction
    return PlanFit(features, theta, spread, ridges)


def _envelope(physics: Physics, gains: CascadeGains, lags_s: Array, seed: int) -> tuple[Array, ...]:
    """Histories (3, rows, lags), plan terms (3, rows, n) and the f (3, rows) that each needs."""
    random = np.random.default_rng([seed, 5])
    s = 2j * np.pi * np.fft.rfftfreq(_STEPS, _DT)
    w, column = np.abs(s), s[:, None]
    shape = ((w > _FREQUENCY_RANGE[0]) & (w < _FREQUENCY_RANGE[1])) / (1 + w**2)
    parts = []
    for briskness in np.linspace(0.2, 1.0, _DRAWS):
        spectrum = shape[:, None] * np.exp(2j * np.pi * random.random((len(s), 3)))
        spectrum *= briskness * _ACCELERATION / np.fft.irfft(spectrum, axis=0).std(axis=0)

        def motion(response: Array | float, spectrum: Array = spectrum) -> Array:
            return np.fft.irfft(spectrum * response, axis=0)

        integral = 1 / np.where(column == 0, 1, column)
        velocity, acceleration = motion(integral), motion(1.0)
        history = np.stack([motion(integral * np.exp(-column * lag)).T for lag in lags_s], axis=-1)
        jerk = motion((1 - np.exp(-column * JERK_SPAN_S)) / JERK_SPAN_S)
        # The node cancels the D term as if it had no filter.
        missed = motion(1 / (1 + DERIVATIVE_FILTER_S * column) - 1) * [
            g.velocity_d for g in gains.per_axis
        ]
        if gains.parameters:  # ArduPilot's D term and its filter both spare the path
            missed = -gains.parameters.filter_s * motion(column) * (1, 1, 0)
        needed = physics.command_for(velocity, acceleration, s) - acceleration + missed
        history, acceleration, jerk = (
            signal + size * random.standard_normal(signal.shape)
            for signal, size in zip((history, acceleration, jerk), _ROUGHNESS, strict=True)
        )
        terms = from_flat(plan_terms(velocity.T, acceleration.T, jerk.T))
        parts.append([x[:, ::_ROW_STEP] for x in (history, terms, needed.T)])
    return tuple(np.concatenate(each, axis=1) for each in zip(*parts, strict=True))


def _logged_rows(piece: Piece, physics: Physics, features: PlanFeatures) -> tuple[Array, ...]:
    """B(x) of the flown path as the vehicle answers it, what the physics missed, and the folds."""
    dt, width = piece.dt, max(_SMOOTHING_S / piece.dt, 0.8)
    velocity, acceleration, jerk = (
        gaussian_filter1d(piece.velocity, width, axis=0, order=order, mode="nearest") / dt**order
        for order in range(3)
    )
    smooth = Piece(dt, velocity, piece.nominal, piece.fold)
    terms = from_flat(plan_terms(velocity.T, acceleration.T, jerk.T))
    rows = features(smooth.history(features.history_lags_s), terms)
    rows = np.array([physics.lagged(rows[axis], axis, dt) for axis in range(3)])
    expected = physics.acceleration(piece.velocity, piece.nominal, dt)
    missed = (gaussian_filter1d(expected, width, axis=0, mode="nearest") - acceleration).T
    kept = np.exp(-dt / TREND_S)
    rows, missed = (
        lfilter([kept, -kept], [1, -kept], x - x[:, :1], axis=1) for x in (rows, missed)
    )
    used = np.flatnonzero(piece.scored)[:: max(round(_SMOOTHING_S / dt), 1)]
    return rows[:, used], missed[:, used], piece.fold[used]


def _correction(
    logged: list[tuple[Array, ...]], axes: slice, learned: Array, envelope: Array
) -> tuple[Array, float]:
    """The ridge fit to what the physics missed. Its penalty is its size over the envelope."""
    best: tuple[Array, float] = np.zeros(len(envelope)), _NO_CORRECTION
    if not logged:
        return best
    rows = np.concatenate([np.concatenate(part[0][axes])[:, learned] for part in logged])
    missed = np.concatenate([part[1][axes].ravel() for part in logged])
    fold = np.concatenate([np.tile(part[2], len(part[1][axes])) for part in logged])
    weights, least = huber_weights(missed), _WORTH_IT * np.abs(missed).mean()
    folds = [
        NormalEquations.of(rows[fold == k], missed[fold == k], weights[fold == k])
        for k in range(FOLDS)
    ]
    for ridge in _RIDGES:

        def solve(parts: list[NormalEquations], ridge: float = ridge) -> Array:
            total = reduce(add, parts).mean()
            return np.linalg.solve(total.gram + ridge * envelope, total.moment)

        held_out = np.array([solve(folds[:k] + folds[k + 1 :]) for k in range(FOLDS)])
        error = np.abs(missed - np.sum(rows * held_out[fold], axis=1)).mean()
        if error < least:
            best, least = (solve(folds), ridge), _WORTH_IT * error
    return best
