"""The estimate's ς, and how it gives way to the classical observer."""

from dataclasses import replace

import numpy as np
import pytest

from coupled_dob import Observer, Rival, replay
from coupled_dob.estimate.fit.regression import estimate_rows
from coupled_dob.estimate.learned import LearnedEstimate
from coupled_dob.features.streams import FeatureStream
from coupled_dob.model.fit import trainer
from coupled_dob.rivals.fit.tuning import TunedRival
from coupled_dob.sim.fly import fly
from coupled_dob.sim.record import as_logged
from coupled_dob.sim.scenario import Scenario
from coupled_dob.sim.sling import Sling
from coupled_dob.training.pieces import cut_pieces, held_out_sample
from coupled_dob.training.settings import Settings


@pytest.fixture(scope="module")
def swinging():
    return as_logged(fly(Scenario(path="legs", radius_m=1.5, sling=Sling(0.25, 0.7), wind=8.0), 0))


def with_estimate(model, **changes):
    return replace(model, forecast=replace(model.estimate, **changes))


def classical(model):
    return Rival(model.estimate.method, model.estimate.horizontal, model.estimate.vertical)


def test_training_and_flight_see_the_same_regressors(model, flight):
    (piece,), forecast = cut_pieces([flight], model.vehicle), model.estimate
    rival = TunedRival(forecast.method, forecast.horizontal, forecast.vertical)
    rows, base = estimate_rows(piece, model.features, forecast.basis, rival)
    stream = FeatureStream(model.features)
    live = LearnedEstimate(forecast, stream)
    stream.start(piece.velocity[0], piece.nominal[0])
    live.anchor(piece.velocity[0])
    for row in range(1, 1000):
        stream.step(piece.dt, piece.velocity[row], piece.nominal[row])
        mean = piece.nominal[row - 1 : row + 1].mean(axis=0)
        estimate = live.step(piece.dt, piece.velocity[row], mean, False)
        expected = base[:, row] + np.sum(rows[:, row] * forecast.theta, axis=1)
        assert estimate == pytest.approx(expected, abs=1e-3)


def test_it_learns_a_slung_load_and_a_wind_that_training_never_met(model, swinging):
    """The gain is small, since the quick observer beneath it follows most of a smooth swing."""
    held = with_estimate(model, spread=0 * model.estimate.spread)
    adapting, frozen = (replay(swinging, m).forecast_error for m in (model, held))
    assert adapting < 0.95 * frozen
    assert adapting < 0.94 * replay(swinging, classical(model), model.vehicle).forecast_error


def test_a_learned_part_that_misleads_gives_way(model, flight):
    wrong = with_estimate(model, theta=-3 * model.estimate.theta, spread=0 * model.estimate.spread)
    observer = Observer(wrong)
    errors = replay(flight, observer, model.vehicle).errors
    rival = replay(flight, classical(model), model.vehicle).errors
    late = slice(len(errors) // 3, -1000)
    assert np.abs(errors[late]).mean() < 1.02 * np.abs(rival[late]).mean()


def test_an_estimate_that_trails_on_its_folds_ships_as_the_classical_observer(
    model, flight, monkeypatch
):
    fit_estimate = trainer.fit_estimate

    def misleading(*arguments):
        whole, folds = fit_estimate(*arguments)
        return whole, [replace(f, theta=-50 * f.theta, spread=0 * f.spread) for f in folds]

    monkeypatch.setattr(trainer, "fit_estimate", misleading)
    pieces = cut_pieces([flight], model.vehicle)
    shipped, errors = trainer.with_estimate(
        model, [model] * 5, held_out_sample(pieces, 99), pieces, Settings()
    )
    assert np.array_equal(errors.estimate, errors.classical, equal_nan=True)
    assert np.array_equal(
        replay(flight, shipped).disturbance,
        replay(flight, classical(shipped), model.vehicle).disturbance,
    )


def shake(observer, start_s, seconds, down=0.0):
    for t in np.arange(start_s, start_s + seconds, 0.01):
        observer.step(t, (np.sin(3 * t), 0.0, 0.0), (np.cos(5 * t), 0.0, down))
    return observer.learned.varsigma.mean.copy()


def test_it_learns_nothing_in_saturation_or_across_a_fault_and_forgets_on_the_ground(model):
    observer = Observer(model)
    assert not shake(observer, 0, 3, down=-9.0).any()
    learned = shake(observer, 3, 3)
    assert learned.any()
    observer.interrupt()
    assert np.array_equal(shake(observer, 6, 0.6), learned)
    observer.reset()
    assert not observer.learned.varsigma.mean.any()
