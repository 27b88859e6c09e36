"""Conditions that real flights meet: named ones, and a few drawn at random."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.conditions import conditions
from support.flying import probed_flying_model

from coupled_dob.evaluation.search import ALLOWED_DEG, Flown, faults, fly_trial
from coupled_dob.sim.courses import Course
from coupled_dob.sim.planners import Flaws
from coupled_dob.sim.scenario import Scenario
from coupled_dob.sim.trials import Trial, draw_real_vehicle, draw_trial
from coupled_dob.vehicle.facts import Fact

STOCK = Scenario(exports_thrust=False)
CONDITIONS = conditions(STOCK)
GUARDED = {
    "clock_steps_back": {Fact.WARMING_UP.value, Fact.CLOCK_BREAK.value},
    "inertia_jolt": {Fact.OSCILLATION.value},  # the slowed vehicle does swing under this model
}
CUT = (
    *("fast_turn", "biased_circle", "bunched_eight", "clock_steps_back", "planner_at_2_hz"),
    "followed_fast_start",  # the ceiling must not hold back what PX4 alone comes to ask for too
)


@pytest.mark.parametrize("name", CONDITIONS)
def test_no_named_condition_is_worse_than_px4_alone(model, name):
    ours, alone = (fly_trial(CONDITIONS[name], 0, flown) for flown in (model, None))
    assert not ours.false_causes
    assert set(ours.guard_actions) <= GUARDED.get(name, set())
    assert not faults(ours, alone)
    if name in ("followed_grid", "followed_steps_back"):
        assert ours.tilt_deg < alone.tilt_deg + ALLOWED_DEG / 2
        assert ours.said[Fact.FOLLOWING.value] > 23
    if name in CUT:
        assert ours.error_m < 0.2 * alone.error_m
    if name == "fast_turn":
        assert ours.shake < 0.001


def test_a_lever_arm_is_not_taken_for_a_gain(model):
    flown = fly_trial(Trial(replace(STOCK, lever_arm_m=0.06)), 0, model)
    assert list(flown.said) == ["compensating"]


def test_the_bounds_are_a_tenth_with_half_a_centimetre_and_ten_degrees():
    alone = Flown(0.1, 20.0, 0.0)
    assert not faults(Flown(0.114, 29.9, 0.0), alone)
    assert [text.split()[0] for text in faults(Flown(0.116, 30.1, 0.0), alone)] == ["error", "tilt"]


@pytest.mark.parametrize("shape", ["circle", "eight", "dashes"])
def test_a_course_agrees_with_its_derivatives_and_reaches_its_speed(shape):
    rows = np.array([Course(shape, 4.0, 3.0).at(t) for t in np.arange(0, 15, 0.005)])
    assert np.gradient(rows[:, :2], 0.005, axis=0)[1:-1] == pytest.approx(rows[1:-1, 1:], abs=0.03)
    assert np.linalg.norm(rows[:, 1], axis=1).max() == pytest.approx(3.0, rel=0.01)


def test_a_search_flies_its_draws(cli):
    code, out, _ = cli("bench", "--search", 4, "--json")
    results = json.loads(out)
    assert (code, results["worse"], results["false_cause"]) == (0, [], [])
    assert [trial["seed"] for trial in results["trials"]] == [0, 1, 2, 3]
    assert results["error_ratio"] < 0.5


def test_a_bad_flight_is_printed_with_the_command_that_repeats_it(cli, monkeypatch):
    trial = {"seed": 7, "conditions": "wind 3", "faults": ["tilt"], "learned": {"false_causes": []}}
    results = {"trials": [trial], "worse": [7], "false_cause": [], "error_ratio": 0.5}
    monkeypatch.setattr("coupled_dob.cli.bench.run_search", lambda *_, **__: results)
    assert (
        "coupled-dob bench --search 1 --first-draw 7\n  wind 3\n  tilt"
        in cli("bench", "--search=9")[1]
    )
    assert draw_trial(7) == draw_trial(7) != draw_trial(8)


def test_a_vehicle_that_a_load_has_left_barely_stable_is_not_swung_over():
    vehicle = draw_real_vehicle(3006)
    loaded = replace(vehicle, payload=0.3, payload_from_s=10.0, payload_inertia=2.47, wind=1.2)
    trial = Trial(loaded, Course("dashes", 1.0, 1.5), Flaws(acceleration_scale=1.3))
    ours, alone = (fly_trial(trial, 0, m) for m in (probed_flying_model(vehicle, 3006), None))
    assert ours.tilt_deg < alone.tilt_deg + ALLOWED_DEG


@pytest.mark.parametrize(
    ("seed", "condition"),
    [
        (20128, lambda trial: trial.course.shape == "dashes"),
        (60023, lambda trial: trial.follow_path),
        (120134, lambda trial: trial.scenario.delivery.bunch_s),
    ],
    ids=["giving way in a dash", "follow_path does not set off", "bunches hide no swing"],
)
def test_a_vehicle_whose_inertia_has_doubled_is_not_tipped(seed, condition):
    model, trial = probed_flying_model(draw_real_vehicle(seed // 10), seed // 10), draw_trial(seed)
    assert condition(trial) and trial.scenario.payload_inertia > 2
    assert not faults(fly_trial(trial, seed, model), fly_trial(trial, seed, None))
