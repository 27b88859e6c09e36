from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.flying import flying_model, flying_node
from support.logs import write_ulog

from coupled_dob import (
    LogError,
    Observer,
    make_compensator,
    read_flight,
    replay,
    train,
)
from coupled_dob.features.fit.scaling import unscaled_features
from coupled_dob.features.streams import FeatureStream
from coupled_dob.identification import known
from coupled_dob.sim.fly import fly
from coupled_dob.sim.record import write_bag
from coupled_dob.sim.scenario import SCENARIOS, Scenario
from coupled_dob.training.pieces import Piece, cut_pieces
from coupled_dob.training.settings import PAPER

CONFIG = Path(__file__).parents[2] / "config"


def test_labels_recover_a_known_disturbance():
    t = np.arange(0, 10, 0.01)[:, None] * np.ones(3)
    piece = Piece(0.01, np.sin(t), np.cos(t) - 0.5 * np.sin(2 * t), np.zeros(len(t), int))
    assert np.abs(piece.labels(0.3) - 0.5 * np.sin(2 * t)).max() < 2e-3


def test_training_and_flight_see_the_same_features(model, flight):
    (piece,) = cut_pieces([flight], model.vehicle)
    stream = FeatureStream(model.features)
    live = [stream.start(piece.velocity[0], piece.nominal[0]).copy()]
    live += [
        stream.step(piece.dt, v, u).copy()
        for v, u in zip(piece.velocity[1:], piece.nominal[1:], strict=True)
    ]
    batch = model.features.clamp(unscaled_features(model.features, piece))
    assert np.abs(np.swapaxes(live, 0, 1) - batch).max() < 1e-6


def test_the_vehicle_is_identified(model):
    found = model.notes["identified"]["horizontal"]
    assert found["lag_s"] + found["delay_s"] == pytest.approx(1 / 6.5, abs=0.03)
    assert found["drag"] == pytest.approx(0.3 / 1.35, abs=0.04)
    throttle = model.vehicle.hover_thrust
    assert 22 * throttle * (0.75 + 0.25 * throttle) == pytest.approx(1.35 * 9.807, rel=0.01)


def test_learning_beats_the_tuned_classical_observer_on_held_out_folds(model):
    scores = model.notes["held_out"]
    assert scores["forecast_error"] < 0.8 * scores["tuned_classical"]


def test_a_model_from_a_10_hz_log_flies_at_100_hz(outcome, tmp_path):
    model = train([read_flight(write_ulog(tmp_path / "slow.ulg", outcome))])
    scenario = SCENARIOS["circle_payload_wind"]
    flown = fly(scenario, 0, make_compensator(model=model, compensate=True))
    assert not flown.guard_events
    assert flown.tracking_mae_m < 0.2 * fly(scenario, 0).tracking_mae_m


def test_a_hover_teaches_nothing_and_says_so(tmp_path):
    write_bag(fly(Scenario(duration_s=60.0), 0), tmp_path / "hover")
    model = train([read_flight(tmp_path / "hover")])
    assert "too little excitation" in model.notes["warnings"][0]
    assert not any(readout.theta.any() for readout in model.readouts)


def test_logs_longer_than_the_sample_all_count(flight, model, monkeypatch):
    monkeypatch.setattr(known, "_SAMPLE_S", 30.0)
    twice = train([flight, flight])
    assert twice.notes["fit"]["feedforward"]["horizontal"]["margin"] >= 0.2
    assert replay(flight, twice).forecast_error == pytest.approx(
        replay(flight, model).forecast_error, rel=0.05
    )


def test_training_is_repeatable(flight, model):
    first, second = model, train([flight])
    assert np.array_equal(first.readouts[0].theta, second.readouts[0].theta)
    assert np.array_equal(first.feedforward.theta, second.feedforward.theta)
    assert np.array_equal(first.estimate.theta, second.estimate.theta)


def test_the_flight_tests_shortcut_sends_what_the_whole_model_sends(flight, model):
    task = replace(SCENARIOS["circle_payload_wind"], duration_s=1.0)
    nodes = make_compensator(model=model, compensate=True), flying_node(flying_model(flight))
    whole, short = (np.array(fly(task, 0, node).sent[-100:]) for node in nodes)
    assert np.array_equal(whole, short)


@pytest.mark.parametrize("settings", [None, PAPER], ids=["default", "paper"])
def test_an_hour_of_hover_leaves_the_state_bounded(model, flight, settings):
    observer = Observer(train([flight], settings) if settings else model)
    noise = np.random.default_rng(0).normal(0, 0.003, (36_000, 3)).tolist()
    largest = 0.0
    for step, velocity in enumerate(noise):
        estimate = observer.step(0.1 * step, velocity, (0.3, 0.0, -0.5))
        largest = max(largest, *map(abs, estimate.disturbance))
    if settings:
        assert np.abs(observer.gain.varsigma).max() < 1e9
        assert largest < 50
        return
    assert largest < 1.5
    assert estimate.disturbance == pytest.approx((-0.3, 0.0, 0.5), abs=0.1)
    for covariance in (observer.gain.covariance, observer.learned.varsigma.covariance):
        eigenvalues = np.linalg.eigvalsh(covariance)
        assert 0 < eigenvalues.min() < eigenvalues.max() < 100


def test_logs_of_different_vehicles_are_refused(flight):
    with pytest.raises(LogError, match="different kinds of controller"):
        train([flight, replace(flight, controller="force_vector")])
    with pytest.raises(LogError, match="one unit"):
        train([flight, replace(flight, thrust=20 * flight.thrust)])


def test_the_notes_keep_the_keys_and_the_types_of_every_release(model):
    for group in ("horizontal", "vertical"):
        for part in ("estimate", "feedforward"):
            fit = model.notes["fit"][part][group]
            assert set(fit) == {"degree", "ridge", "margin", "noise"}
            assert np.isfinite(list(fit.values())).all() and fit["noise"] > 0
        assert model.notes["tracker"][group]["ridge"] > 0


def test_a_flight_gives_its_tracking_errors_for_the_airborne_rows(flight):
    assert 0.9 < len(flight.tracking_errors) / flight.airborne.sum() <= 1
    assert 0.01 < flight.tracking_errors.mean() < 0.5
