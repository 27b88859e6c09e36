"""Trains the velocity history's autoencoder.

Encoder and decoder are each a linear map plus one tanh layer. The linear maps start at the
principal components, so training can only improve on those.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from coupled_dob.arrays import Array
from coupled_dob.features.feature_map import Encoder

_HIDDEN = 8
_ROWS = 2000
_ITERATIONS = 150
_DECAY = 0.05  # on the tanh layers' outputs, relative to the linear reconstruction error


class TrainedEncoder(NamedTuple):
    """The errors are the reconstruction's RMS in m/s."""

    encoder: Encoder
    error: float
    linear_error: float


def train_encoder(history: Array, size: int, seed: int, nonlinear: bool = True) -> TrainedEncoder:
    """`history` is (rows, samples), newest first. The latents come out whitened."""
    random = np.random.default_rng(seed)
    history = history[random.permutation(len(history))[:_ROWS]]
    length = history.shape[1]
    # The newest sample and the others' differences from it: the speed must not drown the shape.
    to_input = np.eye(length)
    to_input[0, 1:] = -1
    spread = np.sqrt(np.mean((history @ to_input) ** 2, axis=0))
    spread[1:] = np.sqrt(np.mean(spread[1:] ** 2))
    to_input /= spread + 1e-6
    inputs = history @ to_input
    components = np.linalg.eigh(inputs.T @ inputs)[1][:, ::-1][:, :size]
    weights = [
        *(components, *_start_layer(random, length, size)),
        *(components.T, *_start_layer(random, size, length)),
    ]

    def error() -> float:
        residual = Encoder(*weights[4:])(Encoder(*weights[:4])(inputs)) - inputs
        return float(np.sqrt(np.mean((residual @ np.linalg.inv(to_input)) ** 2)))

    linear_error = error()
    if nonlinear:
        weights = _descend(weights, inputs)
    linear, inner, bias, outer = weights[:4]
    latent = Encoder(linear, inner, bias, outer)(inputs)
    power, axes = np.linalg.eigh(latent.T @ latent / len(latent))
    whiten = (axes / np.sqrt(np.abs(power) + 1e-12))[:, ::-1]
    encoder = Encoder(to_input @ linear @ whiten, to_input @ inner, bias, outer @ whiten)
    return TrainedEncoder(encoder, error(), linear_error)


def _start_layer(random: np.random.Generator, inputs: int, outputs: int) -> list[Array]:
    inner = random.normal(0, 0.3 / np.sqrt(inputs), (inputs, _HIDDEN))
    return [inner, np.zeros((1, _HIDDEN)), np.zeros((_HIDDEN, outputs))]


def _descend(weights: list[Array], inputs: Array) -> list[Array]:
    ends = np.cumsum([weight.size for weight in weights])[:-1]

    def unpack(flat: Array) -> list[Array]:
        return [
            part.reshape(w.shape) for part, w in zip(np.split(flat, ends), weights, strict=True)
        ]

    scale = 1 / (reconstruction_loss(weights, inputs)[0] + 1e-12)

    def cost(flat: Array) -> tuple[float, Array]:
        trial = unpack(flat)
        loss, gradients = reconstruction_loss(trial, inputs)
        loss, gradients = scale * loss, [scale * gradient for gradient in gradients]
        for index in (3, 7):
            loss += _DECAY * float(np.sum(trial[index] ** 2))
            gradients[index] += 2 * _DECAY * trial[index]
        return loss, np.concatenate([gradient.ravel() for gradient in gradients])

    start = np.concatenate([weight.ravel() for weight in weights])
    result = minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS})
    return unpack(result.x)


def _tanh(x: Array) -> Array:
    """Twice as quick as NumPy's own, on a processor without AVX-512."""
    return np.asarray(1 - 2 / (np.exp(2 * np.minimum(x, 20.0)) + 1))


def reconstruction_loss(weights: list[Array], inputs: Array) -> tuple[float, list[Array]]:
    """The mean squared error, and its gradient for each of the encoder's and decoder's arrays."""
    signal, passes = inputs, []
    for linear, inner, bias, outer in (weights[:4], weights[4:]):
        hidden = _tanh(signal @ inner + bias)
        passes.append((signal, hidden, linear, inner, outer))
        signal = signal @ linear + hidden @ outer
    residual = signal - inputs
    back, gradients = 2 * residual / residual.size, list[Array]()
    for signal, hidden, linear, inner, outer in reversed(passes):
        bent = (back @ outer.T) * (1 - hidden**2)
        gradients[:0] = [
            signal.T @ back,
            signal.T @ bent,
            bent.sum(0, keepdims=True),
            hidden.T @ back,
        ]
        back = back @ linear.T + bent @ inner.T
    return float(np.mean(residual**2)), gradients
