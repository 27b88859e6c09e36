import numpy as np
import pytest

from coupled_dob import Rival, SettingsError, Tuning
from coupled_dob.rivals.observers import CHANNELS


def respond(method, tuning, integral, dt, seconds):
    """The estimates when the disturbance's integral is all that moves the velocity."""
    t, channel = np.arange(1, round(seconds / dt) + 1) * dt, CHANNELS[method](tuning)
    return t, np.array([channel.advance(dt, v, 0.0) for v in integral(t)])


@pytest.mark.parametrize(
    ("method", "order", "step_response"),
    [
        ("ndo", 1, lambda s: 1 - np.exp(-s)),
        ("ndo", 2, lambda s: 1 - (1 - s) * np.exp(-s)),
        ("eso", 1, lambda s: 1 - (1 + s) * np.exp(-s)),
        ("eso", 2, lambda s: 1 - (1 + s - s * s) * np.exp(-s)),
        ("l1", 1, lambda s: 1 - np.exp(-s)),
        ("l1", 2, lambda s: 1 - (1 + s) * np.exp(-s)),
    ],
)
@pytest.mark.parametrize(("dt", "tolerance"), [(0.001, 0.002), (0.1, 0.07)])
def test_step_response_is_the_continuous_one(method, order, step_response, dt, tolerance):
    t, estimates = respond(method, Tuning(2.0, order), lambda t: t, dt, 5)
    assert np.abs(estimates - step_response(2.0 * t)).max() < tolerance


@pytest.mark.parametrize(
    ("method", "order", "lag"), [("ndo", 1, 0.5), ("ndo", 2, 0), ("eso", 1, 1), ("eso", 2, 0)]
)
def test_lag_behind_a_ramp(method, order, lag):
    t, estimates = respond(method, Tuning(2.0, order), lambda t: t * t / 2, 0.01, 15)
    assert t[-1] - estimates[-1] == pytest.approx(lag, abs=0.005)  # half a step


def test_evolver_learns_a_sinusoid_that_its_ndo_lags_behind():
    errors = {}
    for method, order in (("ndo", 1), ("evolver", 2)):
        t, estimates = respond(method, Tuning(2.0, order), lambda t: 1 - np.cos(t), 0.01, 40)
        errors[method] = np.abs(estimates - np.sin(t))[-1000:].mean()
    assert errors["evolver"] < 0.2 * errors["ndo"]


def test_bad_choices_are_named():
    with pytest.raises(SettingsError, match="did you mean 'eso'"):
        Rival("esoo")
    with pytest.raises(SettingsError, match="bandwidth"):
        Rival("eso", Tuning(float("nan")))
