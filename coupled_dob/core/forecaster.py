"""The estimate of the physical disturbance, for the coming 0.2 s. It closes no loop.

    d = e + share φᵀ (θ + spread ς)          per axis, in m/s^2

e is the tuned classical observer's estimate. φ is B(x) less its slow mean, with the measured
disturbance through several lags, less e. ς follows the flight, from targets that are 0.2 s old.
`share` falls from 1 to 0 wherever the learned part stops helping.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from coupled_dob.arrays import Array, Vector
from coupled_dob.core.adaptation import Varsigma
from coupled_dob.core.chebyshev import Basis
from coupled_dob.core.features import COMMAND_FEATURES, COUPLINGS
from coupled_dob.core.forecast import HORIZON_S
from coupled_dob.core.rivals import CHANNELS, Tuning

MEASURED_LAGS_S = (0.03, 0.08, 0.2, 0.6, 2.0)
TREND_S = 0.3
NEIGHBOURS = ([1, 0, 0], [2, 2, 1])  # for each axis, the other two

_UPDATE_S = 0.05
_MEMORY_S, _BOUND = 60.0, 300.0
_RECENT_S = 3.0
_BENEFIT_OF_DOUBT = 1.2  # a correction that is nearly right is taken whole


@dataclass(frozen=True)
class ForecastModel:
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
    return len(MEASURED_LAGS_S) + len(basis.exponents) + len(NEIGHBOURS) * with_commands


def quick_command(unscaled: Array) -> Array:
    """(..., features) -> (...): the command less its lag of 0.15 s, which stirs the other axes."""
    return np.asarray(np.add.reduce(unscaled[..., -COMMAND_FEATURES : 3 - COMMAND_FEATURES], -1))


class Forecaster:
    def __init__(self, model: ForecastModel, with_commands: bool) -> None:
        self._model, self._with_commands = model, with_commands
        lags, terms = len(MEASURED_LAGS_S), len(model.basis.exponents)
        trends_s = np.where(command_steps(model.basis, with_commands), np.inf, TREND_S)
        self._has_trend = np.isfinite(trends_s)
        lags_s = np.concatenate([MEASURED_LAGS_S, trends_s])
        self._shares = lru_cache(256)(lambda ticks: -np.expm1(-1e-5 * ticks / lags_s))
        self._inputs, self._lagged = np.zeros((2, 3, lags + terms))
        self._regressors = np.zeros_like(model.theta)
        self._views = (
            *np.hsplit(self._inputs, [lags]),
            *np.hsplit(self._lagged, [lags]),
            *np.hsplit(self._regressors, [lags, lags + terms]),
        )
        self._others = np.transpose(NEIGHBOURS)
        self.varsigma = Varsigma(model.theta.shape[1], _MEMORY_S, _BOUND)
        self.clear()

    def clear(self) -> None:
        model = self._model
        tunings = model.horizontal, model.horizontal, model.vertical
        self._channels = [CHANNELS[model.method](tuning) for tuning in tunings]
        self.varsigma.clear()
        self._weights, self._lagged[:] = model.theta, 0.0
        self._error = model.error.tolist()
        self._agreement, self._power = ([error**2 for error in self._error] for _ in range(2))
        self.share = [1.0, 1.0, 1.0]
        self.classical: Vector = (0.0, 0.0, 0.0)

    def anchor(self, velocity: Vector, x: Array) -> None:
        """Start again from this sample. No target spans the break."""
        for channel, speed in zip(self._channels, velocity, strict=True):
            channel.anchor(speed)
        self._views[3][:] = self._model.basis(x) * self._has_trend
        self._velocity, self._t, self._gained = velocity, 0.0, [0.0, 0.0, 0.0]
        self._noted_at = 0.5
        self._waiting: deque[tuple[float, Vector, Array, Vector, Vector]] = deque()

    def step(
        self,
        dt: float,
        velocity: Vector,
        nominal: Vector,
        x: Array,
        unscaled: Array,
        may_learn: bool,
    ) -> Vector:
        """`nominal` is the step's mean u. x and `unscaled` are the features, (3, features)."""
        (vx, vy, vz), (ox, oy, oz), (ux, uy, uz) = velocity, self._velocity, nominal
        north, east, down = self._channels
        measured = (vx - ox) / dt - ux, (vy - oy) / dt - uy, (vz - oz) / dt - uz
        self._velocity, self._t = velocity, self._t + dt
        gx, gy, gz = self._gained
        self._gained = [gx + dt * measured[0], gy + dt * measured[1], gz + dt * measured[2]]
        base = self.classical = (
            north.advance(dt, vx, ux),
            east.advance(dt, vy, uy),
            down.advance(dt, vz, uz),
        )
        raw, terms, smoothed, trend, lags_out, terms_out, others_out = self._views
        raw.T[:], terms[:] = measured, self._model.basis(x)
        self._lagged += self._shares(int(1e5 * dt + 0.5)) * (self._inputs - self._lagged)
        np.subtract(smoothed.T, base, lags_out.T)
        np.subtract(terms, trend, terms_out)
        if self._with_commands:
            quick_command(unscaled).take(self._others, out=others_out)
        if not may_learn:
            self._waiting.clear()
        while self._waiting and self._t - self._waiting[0][0] > HORIZON_S - 0.5 * dt:
            self._learn(max(dt, _UPDATE_S), *self._waiting.popleft())
        learned = np.add.reduce(self._regressors * self._weights, 1).tolist()
        if may_learn and self._t - self._noted_at > _UPDATE_S - 0.5 * dt:
            self._noted_at = self._t
            self._waiting.append((self._t, self._gained, self._regressors.copy(), base, learned))
        share = self.share
        return (
            base[0] + share[0] * learned[0],
            base[1] + share[1] * learned[1],
            base[2] + share[2] * learned[2],
        )

    def _learn(
        self, dt: float, t: float, gained: Vector, regressors: Array, base: Vector, said: Vector
    ) -> None:
        """The target of an earlier step is now known. Large surprises count by their size alone."""
        model, recent, surprises, noises = self._model, min(dt / _RECENT_S, 1.0), [], []
        says = np.add.reduce(regressors * self._weights, 1).tolist()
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
        whitened = (regressors[:, None] @ model.spread)[:, 0]
        self.varsigma.update(dt, whitened, np.array(surprises), np.array(noises))
        self._weights = model.theta + (model.spread @ self.varsigma.mean[:, :, None])[:, :, 0]
