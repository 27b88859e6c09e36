"""The features, sample by sample.

A node's caches go cold between samples, and each further kind of NumPy call then costs as much as
hundreds of operations on floats. So this keeps to plain products and whole buffers: no
broadcasting, stacking or slicing. A flat list or buffer holds north, east and down of its first
column, then of its second, and so on.
"""

import struct
from bisect import bisect_right
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from coupled_dob.arrays import ZERO, Array, Buffered, Vector
from coupled_dob.decomposition.chebyshev import Basis
from coupled_dob.features.feature_map import (
    COMMAND_LAGS_S,
    Encoder,
    FeatureMap,
    couplings,
    lag_weights,
)

_MOST_SAMPLES = 128  # over the history's span, at any rate


def by_axis(flat: Array) -> Array:
    """A view, (3, columns)."""
    return flat.reshape(-1, 3).T


def writer(buffer: Array) -> Callable[..., None]:
    """A function that fills the buffer with its arguments."""
    return partial(struct.Struct(f"{buffer.size}d").pack_into, buffer.data, 0)


def _flat_matrix(stack: Array) -> Array:
    """(3, inputs, outputs) -> the matrix that does the same to flat buffers."""
    _, inputs, outputs = stack.shape
    return np.einsum("ab,aio->oaib", np.eye(3), stack).reshape(3 * outputs, 3 * inputs)


def basis_writer(basis: Basis, x: Array, terms: Array) -> Callable[[], object]:
    """A function that fills `terms` with B(x). Both are flat."""
    if basis.columns is None:
        return lambda: np.copyto(by_axis(terms), basis(by_axis(x)))
    indices = (3 * basis.columns[:, None] + np.arange(3)).ravel()
    return partial(x.take, indices, None, terms, "clip")  # the default mode copies `terms`


class History:
    """A signal's three components at fixed lags, from samples at any rate."""

    def __init__(self, lags_s: Array) -> None:
        self._lags_s: list[float] = lags_s[1:].tolist()
        self._least_step_s = self._lags_s[-1] / _MOST_SAMPLES
        self.start(ZERO)

    def start(self, value: Vector) -> list[float]:
        """Begin as if this sample had always held."""
        self._times, self._values = [-self._lags_s[-1], 0.0], [value, value]
        return [*value] * (1 + len(self._lags_s))

    def step(self, dt: float, value: Vector) -> list[float]:
        """Flat, newest first."""
        times, values = self._times, self._values
        now = times[-1] + dt
        if times[-1] - times[-2] < self._least_step_s:
            del times[-1], values[-1]
        times.append(now)
        values.append(value)
        history, index = [*value], 0
        for lag_s in self._lags_s:
            then = now - lag_s
            index = bisect_right(times, then)
            after = times[index]
            share = (after - then) / (after - times[index - 1])
            x, y, z = values[index]
            old_x, old_y, old_z = values[index - 1]
            history += x + share * (old_x - x), y + share * (old_y - y), z + share * (old_z - z)
        if index > _MOST_SAMPLES:
            del times[: index - 1], values[: index - 1]
        return history


class EncodedFeatures(Buffered):
    """`copies` of an encoded history, then further features. `x` is them over `scale`, clamped.

    `x` and `unscaled` are flat, and `update` rewrites them.
    """

    def __init__(self, encoder: Encoder, scale: Array, copies: int = 1) -> None:
        latents = encoder.linear.shape[2]
        self._inner = np.column_stack([_flat_matrix(encoder.inner), encoder.bias[:, 0].T.ravel()])
        linear, outer = _flat_matrix(encoder.linear), _flat_matrix(encoder.outer)
        self._outer = np.tile(np.column_stack([linear, np.zeros(3 * latents), outer]), (copies, 1))
        self._layers = np.zeros(self._outer.shape[1])  # the history, a 1, and the hidden units
        self.x, self.unscaled = np.zeros((2, scale.size))
        self._per_unit = 1 / scale.T.ravel()
        self._lowest, self._highest = -np.ones(scale.size), np.ones(scale.size)
        self._bind()

    def _bind(self) -> None:
        self._inputs, self._hidden = np.split(self._layers, [self._inner.shape[1]])
        self._latents, further = np.split(self.unscaled, [len(self._outer)])
        self._write_inputs, self._write_further = writer(self._inputs), writer(further)

    def update(self, history: Iterable[float], further: Iterable[float]) -> None:
        x, hidden = self.x, self._hidden
        self._write_inputs(*history, 1.0)
        self._write_further(*further)
        np.tanh(self._inner.dot(self._inputs, hidden), hidden)
        self._outer.dot(self._layers, self._latents)
        np.multiply(self.unscaled, self._per_unit, x)
        np.maximum(x, self._lowest, out=x)
        np.minimum(x, self._highest, out=x)


class FeatureStream(Buffered):
    """What FeatureMap gives for a whole log. Each step rewrites `flat` and `unscaled`."""

    def __init__(self, features: FeatureMap) -> None:
        self._history = History(features.history_lags_s)
        self._encoded = EncodedFeatures(features.encoder, features.scale, copies=2)
        self.with_commands = features.with_commands
        self._middle = 3 * (len(features.history_lags_s) // 2) + 2  # down, in a flat history
        self.bank: list[Vector] = []  # the command, then its lagged copies
        self._bind()

    def _bind(self) -> None:
        self.flat = self._encoded.x
        self._x, self.unscaled = by_axis(self.flat), by_axis(self._encoded.unscaled)

    def start(self, velocity: Vector, nominal: Vector) -> Array:
        """Begin as if this sample had always held."""
        self.bank = [nominal] * (len(COMMAND_LAGS_S) + 1)
        return self._current(self._history.start(velocity), [0.0] * 3 * len(COMMAND_LAGS_S))

    def step(self, dt: float, velocity: Vector, nominal: Vector) -> Array:
        """The features (3, features), clamped to [-1, 1]."""
        steps: list[float] = []
        if self.with_commands:
            bank = self.bank
            (old_x, old_y, old_z), bank[0] = bank[0], nominal
            new_x, new_y, new_z = last_x, last_y, last_z = nominal
            for index, (kept, old, new) in enumerate(lag_weights(dt), 1):
                x, y, z = bank[index]
                x = kept * x + old * old_x + new * new_x
                y = kept * y + old * old_y + new * new_y
                z = kept * z + old * old_z + new * new_z
                steps += last_x - x, last_y - y, last_z - z
                last_x, last_y, last_z = bank[index] = x, y, z
        return self._current(self._history.step(dt, velocity), steps)

    def _current(self, history: Vector, steps: list[float]) -> Array:
        further: Vector = ()
        if self.with_commands:
            sinking = history[2] - history[self._middle]
            further = *steps, *self.bank[-1], *couplings(sinking, self.bank)
        self._encoded.update(history, further)
        return self._x
