"""The drone's x: for each axis, the encoded velocity history, the recent commands, and couplings.

Everything is spaced in seconds, so a model serves any sample rate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from coupled_dob.arrays import Array

COMMAND_LAGS_S = (0.02, 0.06, 0.15, 0.4, 1.0)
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
        sinking = history[2, :, 0] - history[2, :, history.shape[2] // 2]
        coupled = from_flat(couplings(sinking, bank.transpose(2, 0, 1)))
        return np.concatenate([latent, latent, bank @ BANK_TO_FEATURES, coupled], axis=-1)

    def clamp(self, unscaled: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(unscaled / self.scale[:, None], -1.0), 1.0))


def from_flat(columns: Sequence[Array]) -> Array:
    """North, east and down of one column after another, each (rows,) -> (3, rows, columns)."""
    return np.reshape(columns, (len(columns) // 3, 3, len(columns[0]))).transpose(1, 2, 0)


def couplings(sinking: Any, bank: Any) -> tuple[Any, ...]:
    """What one axis does to another: lift scales a tilt's pull, and a late tilt leaves lift.

    Two columns, flat. `sinking` is the descent gained over half the history, and `bank` has the
    three components of each lag.
    """
    (asked_x, asked_y, asked_z), (x, y, z) = bank[0], bank[_TILT]
    slow_x, slow_y, _ = bank[_SLOW_TILT]
    asked, slow = asked_x * asked_x + asked_y * asked_y, slow_x * slow_x + slow_y * slow_y
    tilt, lifting = x * x + y * y, asked_z - z
    return x * sinking, y * sinking, asked - tilt, x * lifting, y * lifting, tilt - slow


@lru_cache(256)  # a few step lengths recur
def lag_weights(dt: float) -> list[tuple[float, float, float]]:
    """(a, b, c) for each lag: l+ = a l + b u + c u+ solves l' = (u - l) / lag, for a linear u."""
    weights = []
    for lag_s in COMMAND_LAGS_S:
        decay = math.exp(-dt / lag_s)
        ramp = (1 - decay) * lag_s / dt
        weights.append((decay, ramp - decay, 1 - ramp))
    return weights
