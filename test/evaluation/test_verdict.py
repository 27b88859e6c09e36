"""Whether a model should fly, and what it is expected to do."""

from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from coupled_dob import load_model, make_compensator, read_flight, replay, train
from coupled_dob.evaluation.assessment import CAUTION, DO_NOT_FLY, FLY, Assessment
from coupled_dob.evaluation.comparison import compare
from coupled_dob.evaluation.prediction import HOVER, PATH, Expectation, _margin, predict
from coupled_dob.evaluation.twin import Twin
from coupled_dob.sim.airframe import Airframe
from coupled_dob.sim.fly import Simulation, fly
from coupled_dob.sim.mission import Mission
from coupled_dob.sim.record import as_logged, as_onboard_log
from coupled_dob.sim.scenario import SCENARIOS, TRAINING, Scenario
from coupled_dob.training.settings import PAPER
from coupled_dob.vehicle.cascade import HORIZONTAL

WINDY = replace(SCENARIOS["circle_payload_wind"], duration_s=21.0)
V1 = Path(__file__).parents[1] / "fixtures/model_v1.yaml"


def assessed(model, log, prediction=None):
    return Assessment(
        replay(log, model), model, prediction or predict(model, log), None, None, [], []
    )


def words(assessment):
    return " ".join(text for _, text in assessment.concerns())


@pytest.fixture(scope="module")
def baseline():
    return fly(WINDY, 3, land=True)


@pytest.fixture(scope="module")
def log(baseline):
    return as_logged(baseline)


@pytest.fixture(scope="module")
def prediction(model, log):
    return predict(model, log)


def test_the_expected_errors_are_near_the_flown_ones(model, log, baseline, prediction):
    flown = fly(WINDY, 3, make_compensator(model=model, compensate=True))
    path = prediction.tasks[PATH]
    assert path.without_m == approx(baseline.tracking_mae_m, rel=0.15)
    assert path.flown.error_m == approx(flown.tracking_mae_m, rel=0.4)
    hover = replace(WINDY, path="hover")
    assert prediction.tasks[HOVER].without_m == approx(fly(hover, 0).tracking_mae_m, rel=0.4)
    assert assessed(model, log, prediction).verdict == FLY


def test_a_model_whose_link_is_assumed_is_never_plainly_fit_to_fly(outcome, log, prediction):
    assessment = assessed(train([as_onboard_log(outcome)]), log, prediction)
    assert (assessment.verdict, "link's delay" in words(assessment)) == (CAUTION, True)


def test_a_version_1_model_is_judged_too(log):
    assessment = assessed(load_model(V1), log)
    assert min(assessment.prediction.margins.values()) > 0.2
    assert (assessment.verdict, "version 1 model" in words(assessment)) == (CAUTION, True)


def test_a_model_that_rings_on_this_log_s_vehicle_must_not_fly(model):
    slow = Airframe(attitude_gain=3.5, rate_lag_s=0.09, motor_lag_s=0.12)
    assessment = assessed(
        model, as_logged(fly(replace(TRAINING, duration_s=20.0, airframe=slow), 0))
    )
    assert assessment.verdict == DO_NOT_FLY
    assert assessment.prediction.margins["horizontal"] < 0.15
    assert "horizontal stability margin on this vehicle" in words(assessment)


def test_another_link_costs_only_what_it_takes_from_the_stated_margin(model, prediction):
    """This log's own fit has far less than the margin that is stated here."""
    sure = replace(model, notes=deepcopy(model.notes))
    sure.notes["tracker"][HORIZONTAL]["tracking"]["margin"] = 0.8

    def margin(later_s):
        link_s = model.feedforward.link_delay_s + later_s
        twin = replace(prediction.twin, unlike={HORIZONTAL}, link_delay_s=link_s)
        return _margin(sure, twin, HORIZONTAL)

    assert margin(0.0) == approx(0.8, abs=0.01)
    assert margin(0.06) < 0.75


def test_a_link_is_another_only_beyond_what_training_left_open(model, log, prediction):
    trained, seen = model.feedforward, prediction.twin.logged.figures[HORIZONTAL]["link_delay_s"]

    def is_unlike(doubts):
        link_s = seen.high + doubts * trained.horizontal.uncertainty.link_delay_s
        other = replace(model, tracker=replace(trained, link_delay_s=link_s))
        return HORIZONTAL in Twin.of(other, log).unlike

    assert (is_unlike(0.5), is_unlike(5.0)) == (False, True)


def test_the_paper_s_fit_must_not_fly(flight, log):
    assessment = assessed(train([flight], PAPER), log)
    assert (assessment.verdict, "no check of stability" in words(assessment)) == (DO_NOT_FLY, True)


def test_a_feedforward_far_over_the_limit_must_not_fly(log, prediction):
    assessment = assessed(load_model(V1), log, prediction)
    assessment.result.to_cancel[1500] = 13.6
    assert (assessment.verdict, "reaches 13.6" in words(assessment)) == (DO_NOT_FLY, True)


@pytest.mark.parametrize(
    ("share", "noise", "verdict", "cause"),
    [
        (0.95, 0, CAUTION, "too little to gain"),
        (1.5, 0, DO_NOT_FLY, "do harm"),
        (0.2, 0.8, CAUTION, "of noise"),
    ],
)
def test_gain_and_noise_are_weighed(model, log, prediction, share, noise, verdict, cause):
    flown = prediction.tasks[PATH].flown
    output = np.random.default_rng(0).normal(0, noise, flown.feedforward.shape)
    task = Expectation(
        flown._replace(error_m=0.1), flown._replace(error_m=0.1 * share, feedforward=output)
    )
    assessment = assessed(model, log, replace(prediction, tasks={PATH: task}))
    assert (assessment.verdict, cause in words(assessment)) == (verdict, True)


def test_flights_are_compared_on_the_path_that_both_flew(log, baseline, flight):
    later = Simulation(WINDY, 3)
    later.mission = Mission("circle", duration_s=21.0, settle_s=22.0)  # a long, easy hover first
    comparison = compare(as_logged(later.run(land=True)), log)
    assert comparison.is_same_path
    assert comparison.seconds == approx(27, abs=2)
    assert comparison.baseline.mean() == approx(baseline.tracking_mae_m, rel=0.15)
    assert not compare(flight, log).is_same_path


def test_a_random_path_on_real_px4_lacks_only_a_probe(recordings):
    model = train([read_flight(recordings / "bags/sih_random_payload")])
    assessment = assessed(model, read_flight(recordings / "bags/sih_circle_payload_wind"))
    assert [(level, "a probe" in text) for level, text in assessment.concerns()] == [
        (CAUTION, True)
    ]


def test_a_planner_that_sends_positions_is_promised_nothing_without_follow_path(model):
    task = Scenario(path="circle", planner="positions_and_zeros", planner_hz=20.0, duration_s=14.0)
    flown = fly(task, 0)
    prediction = predict(model, as_logged(flown))
    assert prediction.tasks[PATH].flown.error_m == pytest.approx(flown.tracking_mae_m, rel=0.2)
    assert prediction.summary()["error"][PATH]["with_follow_path_m"] < 0.03
