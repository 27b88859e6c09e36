"""The sample-by-sample features, against the formulas that training uses on whole arrays."""

import numpy as np
import pytest

from coupled_dob.arrays import resample
from coupled_dob.decomposition.chebyshev import Basis, total_exponents
from coupled_dob.features.feature_map import Encoder
from coupled_dob.features.streams import History, by_axis
from coupled_dob.feedforward.plan_features import PlanFeatures, PlanStream, plan_terms

LAGS_S = 0.04 * np.arange(9)


@pytest.mark.parametrize(
    ("steps_s", "tolerance"),
    [((0.008, 0.012), 1e-12), ((0.003, 0.5), 1e-12), ((1e-5, 1e-3), 1e-4)],
    ids=["jitter", "gaps", "thinned"],
)
def test_the_history_interpolates_at_any_rate_in_bounded_memory(steps_s, tolerance):
    t = np.cumsum(np.random.default_rng(0).uniform(*steps_s, 3000))
    values = np.sin(t[:, None] * (1, 2, 3))
    history = History(LAGS_S)
    assert history.start(values[0]) == [*values[0]] * len(LAGS_S)
    for row in range(1, len(t)):
        flat = history.step(t[row] - t[row - 1], values[row])
        assert np.abs(flat - resample(t[row] - LAGS_S, t, values).ravel()).max() < tolerance
    assert len(history._times) < 300


@pytest.mark.parametrize("hidden", [0, 5])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("planner_hz", "tolerance"), [(50, 1e-9), (3, 1e-3)])
def test_training_and_flight_see_the_same_plan(degree, hidden, planner_hz, tolerance):
    random = np.random.default_rng(1).normal
    shapes = (9, 2), (9, hidden), (1, hidden), (hidden, 2)
    encoder = Encoder(*(random(size=(3, *shape)) for shape in shapes))
    basis = Basis(total_exponents(15, degree)[1:])
    features = PlanFeatures(0.04, encoder, 5 * abs(random(size=(3, 15))), basis)
    start, jerk, stream = *random(size=(2, 3)), PlanStream(features)

    def velocity(t):
        return start + 0.5 * jerk * t**2

    for t in np.arange(planner_hz + 1) / planner_hz:
        stream.step(t, velocity(t), jerk * t)
    history = velocity(t - LAGS_S[:, None]).T[:, None]
    terms = by_axis(np.array(plan_terms(velocity(t), jerk * t, jerk)))[:, None]
    expected = features(history, terms) - features(0 * history, 0 * terms)
    assert by_axis(stream.terms) == pytest.approx(expected[:, 0], abs=tolerance)
