"""The encoder of velocity history."""

import numpy as np
import pytest

from coupled_dob.features.fit.autoencoder import reconstruction_loss, train_encoder


@pytest.fixture
def random():
    return np.random.default_rng(0)


def test_autoencoder_gradient_matches_finite_differences(random):
    shapes = [(5, 2), (5, 3), (1, 3), (3, 2), (2, 5), (2, 3), (1, 3), (3, 5)]
    weights, inputs = [random.normal(size=shape) for shape in shapes], random.normal(size=(20, 5))
    loss, gradients = reconstruction_loss(weights, inputs)
    for weight, gradient in zip(weights, gradients, strict=True):
        weight[0, 1] += 1e-7
        assert (reconstruction_loss(weights, inputs)[0] - loss) / 1e-7 == pytest.approx(
            gradient[0, 1], rel=1e-3
        )
        weight[0, 1] -= 1e-7


def test_autoencoder_beats_the_best_linear_code_on_curved_data_and_is_seeded(random):
    s = random.uniform(-1, 1, 1500)
    history = np.column_stack([s, s + s**2, s - s**3, 2 * s])
    first, second = (train_encoder(history, 1, seed=3) for _ in range(2))
    assert first.error < 0.6 * first.linear_error
    assert np.array_equal(first.encoder(history), second.encoder(history))
