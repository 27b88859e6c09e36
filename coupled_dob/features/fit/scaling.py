"""Fits the feature map, and lays out the basis over its features."""

from dataclasses import astuple, replace

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.decomposition.chebyshev import Basis, tensor_exponents, total_exponents
from coupled_dob.features.feature_map import COMMAND_FEATURES, COUPLINGS, Encoder, FeatureMap
from coupled_dob.features.fit.autoencoder import TrainedEncoder, train_encoder
from coupled_dob.training.pieces import Piece
from coupled_dob.training.settings import Settings
from coupled_dob.vehicle.cascade import GROUPS

_SPACING_S = 0.04
# Linear terms cancel each other, so they are clamped only at the edge of what a drone can do.
_TOP_SPEED, _TOP_ACCELERATION, _TOP_JOLT = 30.0, 15.0, 0.3  # m/s, m/s^2, m/s in one sample
_COUPLING_ROOM = 2.0  # times the size seen in training


def unscaled_features(features: FeatureMap, piece: Piece) -> Array:
    return features.unscaled(piece.history(features.history_lags_s), piece.command_bank())


def fit_features(
    sample: list[Piece], pieces: list[Piece], settings: Settings
) -> tuple[FeatureMap, dict[str, TrainedEncoder]]:
    """North and east share everything, since a flight's heading is an accident."""
    spacing_s = settings.history_spacing_s or max(
        _SPACING_S, round(max(p.dt for p in pieces) / 2, 3)
    )
    lags = spacing_s * np.arange(settings.history_length)
    history = np.concatenate([piece.history(lags)[:, piece.scored] for piece in sample], axis=1)
    trained = {
        group: train_encoder(
            history[axes].reshape(-1, len(lags)),
            settings.latent_size,
            settings.seed,
            nonlinear=settings.encoder == "autoencoder",
        )
        for group, axes in GROUPS.items()
    }
    level, upright = (astuple(result.encoder) for result in trained.values())
    encoder = Encoder(*(np.stack(parts) for parts in zip(level, level, upright, strict=True)))
    features = FeatureMap(spacing_s, encoder, settings.command_features, np.ones(0), np.ones(0))
    seen = np.max(
        [np.abs(unscaled_features(features, piece)).max(axis=1) for piece in pieces], axis=0
    )
    seen[:2] = seen[:2].max(axis=0)
    size = settings.latent_size
    scale = seen + 1e-6
    envelope = np.array([np.full(len(lags), _TOP_SPEED), _TOP_ACCELERATION * lags])
    scale[:, size : 2 * size] += np.abs(envelope @ encoder.linear).sum(axis=1)
    scale[:, size : 2 * size] += _TOP_JOLT * np.abs(encoder.linear).max(axis=1)
    if settings.command_features:
        scale[:, 2 * size : -COUPLINGS] += _TOP_ACCELERATION
        scale[:, -COUPLINGS:] *= _COUPLING_ROOM
    return replace(features, scale=scale, seen=seen), trained


def lay_out_basis(settings: Settings) -> Basis:
    size = settings.latent_size
    width = 2 * size + COMMAND_FEATURES * settings.command_features
    family = tensor_exponents if settings.basis == "tensor" else total_exponents
    polynomial = np.pad(family(size, settings.highest_degree), ((0, 0), (0, width - size)))
    linear = np.eye(width, dtype=int)[size:]
    if settings.fit == "labels":
        return Basis(np.vstack([polynomial, linear[size:]]))
    # The unlearned channels are the constant term.
    return Basis(np.vstack([linear, polynomial[polynomial.sum(axis=1) > 1]]))
