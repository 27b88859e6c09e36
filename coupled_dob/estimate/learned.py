"""The estimate of the physical disturbance, for the coming 0.2 s. It closes no loop.

    d = e + share φᵀ (θ + spread ς)          per axis, in m/s^2

e is the tuned classical observer's estimate. φ is B(x) less its slow mean, with the measured
disturbance through several lags, less e. ς follows the flight, from targets that are 0.2 s old.
`share` falls from 1 to 0 wherever the learned part stops helping.
"""

from collections import deque
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from coupled_dob.arrays import Array, Buffered, Triple, Vector
from coupled_dob.decomposition.chebyshev import Basis
from coupled_dob.decomposition.varsigma import Varsigma
from coupled_dob.features.feature_map import COMMAND_FEATURES, COMMAND_LAGS_S, COUPLINGS
from coupled_dob.features.streams import FeatureStream, basis_writer, writer
from coupled_dob.rivals.observers import CHANNELS, Tuning
from coupled_dob.vehicle.disturbance import HORIZON_S

MEASURED_LAGS_S = (0.03, 0.08, 0.2, 0.6, 2.0)
TREND_S = 0.3
NEIGHBOURS = 2  # columns for the other axes

_QUICK = 1 + COMMAND_LAGS_S.index(0.15)
_UPDATE_S = 0.05
_MEMORY_S, _BOUND = 60.0, 300.0
_RECENT_S = 3.0
_BENEFIT_OF_DOUBT = 1.2  # a correction that is nearly right is taken whole


@dataclass(frozen=True)
class EstimateModel:
    """theta is (3, n) and spread (3, n, n), for the n columns of φ.

    `error` (3,) is the mean that was left in training, in m/s^2.
    """

    method: str
    horizontal: Tuning
    vertical: Tuning
    basis: Basis
    theta: Array
    spread: Array
    error: Array


def command_steps(basis: Basis, with_commands: bool) -> Array:
    """Which terms are steps between the command's lags. A steady flight leaves those at zero."""
    steps = basis.exponents[:, -COMMAND_FEATURES : -COUPLINGS - 1].sum(axis=1) > 0
    return np.asarray(steps & with_commands)


def regressor_count(basis: Basis, with_commands: bool) -> int:
    return len(MEASURED_LAGS_S) + len(basis.exponents) + NEIGHBOURS * with_commands


def quick_commands(bank: Any) -> tuple[Any, ...]:
    """The command less its lag of 0.15 s stirs the other two axes. Two columns, flat."""
    (x, y, z), (slow_x, slow_y, slow_z) = bank[0], bank[_QUICK]
    north, east, down = x - slow_x, y - slow_y, z - slow_z
    return east, north, north, down, down, east


class LearnedEstimate(Buffered):
    """Reads x from `features`, which the caller steps first. Its buffers are flat, as there."""

    def __init__(self, model: EstimateModel, features: FeatureStream) -> None:
        self._model, self._features = model, features
        trends_s = np.where(command_steps(model.basis, features.with_commands), np.inf, TREND_S)
        self._lags_s = np.concatenate([MEASURED_LAGS_S, trends_s]).repeat(3)
        self._has_trend = np.isfinite(trends_s).repeat(3)
        self._inputs, self._lagged, self._change = np.zeros((3, len(self._lags_s)))
        self._regressors = np.zeros(model.theta.size)
        self.varsigma = Varsigma(model.theta, model.spread, _MEMORY_S, _BOUND)
        self._bind()
        self.clear()

    def _bind(self) -> None:
        basis, lags_s = self._model.basis, self._lags_s
        lags, terms = len(MEASURED_LAGS_S), len(basis.exponents)
        self._shares = lru_cache(512)(lambda ticks: -np.expm1(-1e-5 * ticks / lags_s))
        measured, self._terms = np.split(self._inputs, [3 * lags])
        self._smoothed, self._trends = np.split(self._lagged, [3 * lags])
        self._lags_out, self._terms_out, others = np.split(
            self._regressors, [3 * lags, 3 * (lags + terms)]
        )
        self._write_measured, self._write_base = writer(measured), writer(self._lags_out)
        self._write_terms = basis_writer(basis, self._features.flat, self._terms)
        self._write_others = writer(others)

    def clear(self) -> None:
        model = self._model
        tunings = model.horizontal, model.horizontal, model.vertical
        self._channels = [CHANNELS[model.method](tuning) for tuning in tunings]
        self.varsigma.clear()
        self._lagged[:] = 0.0
        self._error = model.error.tolist()
        self._agreement, self._power = ([error**2 for error in self._error] for _ in range(2))
        self.share = [1.0, 1.0, 1.0]

    def anchor(self, velocity: Vector) -> None:
        """Start again from this sample. No target spans the break."""
        for channel, speed in zip(self._channels, velocity, strict=True):
            channel.anchor(speed)
        self._write_terms()
        self._trends[:] = self._terms * self._has_trend
        self._velocity, self._t, self._gained = velocity, 0.0, [0.0, 0.0, 0.0]
        self._noted_at = 0.5
        self._waiting: deque[tuple[float, Vector, Array, Vector, Vector]] = deque()

    def step(self, dt: float, velocity: Vector, nominal: Vector, may_learn: bool) -> Vector:
        """`nominal` is the step's mean u."""
        (vx, vy, vz), (ox, oy, oz), (ux, uy, uz) = velocity, self._velocity, nominal
        north, east, down = self._channels
        measured = (vx - ox) / dt - ux, (vy - oy) / dt - uy, (vz - oz) / dt - uz
        self._velocity, self._t = velocity, self._t + dt
        gx, gy, gz = self._gained
        self._gained = [gx + dt * measured[0], gy + dt * measured[1], gz + dt * measured[2]]
        base = (north.advance(dt, vx, ux), east.advance(dt, vy, uy), down.advance(dt, vz, uz))
        self._regress(dt, measured, base)
        if not may_learn:
            self._waiting.clear()
        while self._waiting and self._t - self._waiting[0][0] > HORIZON_S - 0.5 * dt:
            self._learn(max(dt, _UPDATE_S), *self._waiting.popleft())
        learned = self.varsigma.weigh(self._regressors)
        if may_learn and self._t - self._noted_at > _UPDATE_S - 0.5 * dt:
            self._noted_at = self._t
            self._waiting.append((self._t, self._gained, self._regressors.copy(), base, learned))
        share = self.share
        return (
            base[0] + share[0] * learned[0],
            base[1] + share[1] * learned[1],
            base[2] + share[2] * learned[2],
        )

    def _regress(self, dt: float, measured: Triple, base: Triple) -> None:
        """Fills φ."""
        self._write_measured(*measured * len(MEASURED_LAGS_S))
        self._write_terms()
        change = np.subtract(self._inputs, self._lagged, self._change)
        change *= self._shares(int(1e5 * dt + 0.5))
        self._lagged += change
        self._write_base(*base * len(MEASURED_LAGS_S))
        np.subtract(self._smoothed, self._lags_out, self._lags_out)
        np.subtract(self._terms, self._trends, self._terms_out)
        if self._features.with_commands:
            self._write_others(*quick_commands(self._features.bank))

    def _learn(
        self, dt: float, t: float, gained: Vector, regressors: Array, base: Vector, said: Vector
    ) -> None:
        """The target of an earlier step is now known. Large surprises count by their size alone."""
        model, recent, surprises, noises = self._model, min(dt / _RECENT_S, 1.0), [], []
        says = self.varsigma.weigh(regressors)
        for axis, usual in enumerate(model.error.tolist()):
            missed = (self._gained[axis] - gained[axis]) / (self._t - t) - base[axis]
            error, offered = self._error[axis], said[axis]
            weighted = offered * error / max(abs(missed - self.share[axis] * offered), error)
            self._agreement[axis] += recent * (weighted * missed - self._agreement[axis])
            self._power[axis] += recent * (weighted * offered - self._power[axis])
            share = _BENEFIT_OF_DOUBT * self._agreement[axis] / (self._power[axis] + 1e-12)
            self.share[axis] = min(max(share, 0.0), 1.0)
            surprises.append(missed - says[axis])
            error = self._error[axis] = error + recent * (abs(surprises[-1]) + 1e-6 - error)
            noises.append(
                usual * max(error, usual) * max(abs(surprises[-1]) / error, 1) * HORIZON_S / dt
            )
        self.varsigma.update(dt, self.varsigma.regressors(regressors), surprises, noises)
