"""The drone's x: for each axis, the encoded velocity history, the recent commands, and couplings.

Everything is spaced in seconds, so a model serves any sample rate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from coupled_dob.arrays import Array, Vector

COMMAND_LAGS_S = np.array([0.02, 0.06, 0.15, 0.4, 1.0])
COUPLINGS = 2
COMMAND_FEATURES = len(COMMAND_LAGS_S) + 1 + COUPLINGS
# Columns of a command bank, which starts with the command itself.
_TILT, _SLOW_TILT = 3, 4
# A bank becomes the steps between its lags, which a steady command leaves at zero, and its level.
BANK_TO_FEATURES = np.eye(len(COMMAND_LAGS_S) + 1) - np.eye(len(COMMAND_LAGS_S) + 1, k=-1)


@dataclass(frozen=True)
class Encoder:
    """latent = history @ linear + tanh(history @ inner + bias) @ outer, newest sample first.

    The arrays may be stacked along a leading axis.
    """

    linear: Array
    inner: Array
    bias: Array
    outer: Array

    def __call__(self, history: Array) -> Array:
        bent = np.tanh(history @ self.inner + self.bias) @ self.outer
        return np.asarray(history @ self.linear + bent)


@dataclass(frozen=True)
class FeatureMap:
    """`scale` and `seen` are (3, features): the clamp, and the largest size met in training.

    The latents stand twice. The first copy is clamped to the training range, so that polynomials
    of it cannot run away. The second enters linearly and is clamped only far outside it.
    """

    spacing_s: float
    encoder: Encoder
    with_commands: bool
    scale: Array
    seen: Array

    @property
    def history_lags_s(self) -> Array:
        return self.spacing_s * np.arange(self.encoder.linear.shape[-2])

    def unscaled(self, history: Array, bank: Array) -> Array:
        """(3, rows, history) and (3, rows, lags + 1) -> (3, rows, features)."""
        latent = self.encoder(history)
        if not self.with_commands:
            return np.concatenate([latent, latent], axis=-1)
        if history.shape[1] == 1:  # floats are several times faster than arrays of one
            coupled = np.array(self._couplings(history[:, 0].tolist(), bank[:, 0].tolist()))[
                :, None
            ]
        else:
            by_column = history.transpose(0, 2, 1), bank.transpose(0, 2, 1)
            coupled = np.array(self._couplings(*by_column)).transpose(0, 2, 1)
        return np.concatenate([latent, latent, bank @ BANK_TO_FEATURES, coupled], axis=-1)

    def clamp(self, unscaled: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(unscaled / self.scale[:, None], -1.0), 1.0))

    def _couplings(self, history: Any, bank: Any) -> list[list[Any]]:
        """What one axis does to another: lift scales a tilt's pull, and a late tilt leaves lift."""
        north, east, down = bank
        middle = len(history[2]) // 2
        sinking, lifting = history[2][0] - history[2][middle], down[0] - down[_TILT]
        asked, tilt, slow = (north[j] ** 2 + east[j] ** 2 for j in (0, _TILT, _SLOW_TILT))
        return [
            [north[_TILT] * sinking, north[_TILT] * lifting],
            [east[_TILT] * sinking, east[_TILT] * lifting],
            [asked - tilt, tilt - slow],
        ]


def lag_weights(dt: float) -> tuple[Array, Array]:
    """For l' = (u - l) / lag with u linear over the step: l+ = a l + (r - a) u + (1 - r) u+."""
    steps = dt / COMMAND_LAGS_S
    decay = np.exp(-steps)
    return decay, (1 - decay) / steps


@lru_cache(256)
def _bank_step(dt: float) -> Array:
    """The matrix that takes a bank, followed by the new command, to the next bank."""
    decay, ramp = lag_weights(dt)
    return np.block(
        [[0.0, ramp - decay], [np.zeros((len(decay), 1)), np.diag(decay)], [1.0, 1 - ramp]]
    )


class History:
    """A signal's three components at fixed lags, from samples at any rate."""

    _CAPACITY = 512

    def __init__(self, lags_s: Array) -> None:
        self._lags, self._span_s = lags_s, float(lags_s[-1])
        self._taps = lru_cache(8)(self._even_taps)
        self._even_steps, self._dt = 0, 0.0
        # Keeping samples no closer than this lets the buffer span the history at any rate.
        self._least_step = 4 * self._span_s / self._CAPACITY
        self._samples = np.zeros((4, self._CAPACITY))  # rows: t, x, y, z
        self._history = np.zeros((3, 1, len(lags_s)))
        self._count, self._t = 0, 0.0

    def start(self, value: Vector) -> Array:
        """Begin as if this sample had always held."""
        self._count, self._t, self._even_steps = 1, 0.0, 0
        self._samples[:, 0] = 0.0, *value
        return self._current()

    def step(self, dt: float, value: Vector) -> Array:
        """(3, 1, lags), newest first. The array may be reused."""
        samples = self._samples
        if self._count == self._CAPACITY:
            self._count = self._CAPACITY // 2
            samples[:, : self._count] = samples[:, self._count :]
        is_even = abs(dt - self._dt) < 1e-9 and dt > self._least_step
        self._even_steps, self._dt = self._even_steps + 1 if is_even else 0, dt
        if is_even or self._count < 2 or self._t - samples[0, self._count - 2] >= self._least_step:
            self._count += 1
        self._t += dt
        samples[:, self._count - 1] = self._t, *value
        if self._even_steps * dt > self._span_s + dt:  # one product in place of three searches
            taps = self._taps(round(dt, 9))
            return np.asarray(samples[1:, None, self._count - len(taps) : self._count] @ taps)
        return self._current()

    def _even_taps(self, dt: float) -> Array:
        """(samples, lags): the weights that interpolate evenly spaced samples, oldest first."""
        ages = np.arange(math.ceil(self._span_s / dt), -1, -1)
        return np.asarray(np.maximum(1 - np.abs(ages[:, None] - self._lags / dt), 0))

    def _current(self) -> Array:
        samples, when = self._samples[:, : self._count], self._t - self._lags
        times = samples[0]
        for axis in range(3):
            self._history[axis, 0] = np.interp(when, times, samples[axis + 1])
        return self._history


class FeatureStream:
    """The features, sample by sample."""

    def __init__(self, features: FeatureMap) -> None:
        self._features, self._history = features, History(features.history_lags_s)
        self._per_unit = 1 / features.scale
        self._bank_and_new = np.zeros((3, 1, len(COMMAND_LAGS_S) + 2))
        self._bank = self._bank_and_new[:, :, :-1]
        self.unscaled = np.zeros((3, 1, features.scale.shape[1]))

    def start(self, velocity: Vector, nominal: Vector) -> Array:
        """Begin as if this sample had always held."""
        self._bank[:] = np.reshape(nominal, (3, 1, 1))
        return self._current(self._history.start(velocity))

    def step(self, dt: float, velocity: Vector, nominal: Vector) -> Array:
        """The features (3, features), clamped to [-1, 1]."""
        if self._features.with_commands:
            self._bank_and_new[:, 0, -1] = nominal
            self._bank[:] = self._bank_and_new @ _bank_step(round(dt, 6))
        return self._current(self._history.step(dt, velocity))

    def _current(self, history: Array) -> Array:
        self.unscaled = self._features.unscaled(history, self._bank)
        return np.minimum(np.maximum(self.unscaled[:, 0] * self._per_unit, -1.0), 1.0)
