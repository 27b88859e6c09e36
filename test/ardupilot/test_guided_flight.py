"""The node in closed loop with the built-in simulator's ArduPilot."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support.guided import COPTER, SAFE, guided_model, guided_node

from coupled_dob import SettingsError, load_model, make_compensator, save_model
from coupled_dob.ardupilot.shaper import Kind
from coupled_dob.arrays import ZERO
from coupled_dob.evaluation.handover import DEATH, peak_error_m
from coupled_dob.evaluation.injection import measured_margins
from coupled_dob.evaluation.prediction import stated_margin
from coupled_dob.evaluation.search import fly_trial
from coupled_dob.sim.ardupilot import raised, under
from coupled_dob.sim.courses import Course
from coupled_dob.sim.fly import Simulation, fly
from coupled_dob.sim.guided_control import GuidedControl
from coupled_dob.sim.planners import Flaws
from coupled_dob.sim.trials import Trial
from coupled_dob.vehicle.cascade import HORIZONTAL, Setpoint
from coupled_dob.vehicle.facts import Fact

GUSTY = replace(COPTER, path="hover", wind=5.0, duration_s=15.0)
CIRCLE = replace(GUSTY, path="circle")


def level_error_m(outcome):
    return np.linalg.norm(outcome.errors[:, :2], axis=1).mean()


def pairs(outcome):
    """Each planned setpoint, with what was sent for it."""
    both = zip(outcome.messages, outcome.sent, strict=True)
    return [(planned, sent) for (_, planned), sent in both if planned]


@pytest.mark.parametrize("task", [GUSTY, CIRCLE], ids=["hover", "circle"])
def test_gusts_are_cancelled_and_the_position_and_the_height_stay_the_planner_s(task):
    flown = fly(task, 1, guided_node())
    assert level_error_m(flown) < 0.35 * level_error_m(fly(task, 1))
    assert not flown.guard_events
    planned, sent = np.array(pairs(flown)).swapaxes(0, 1)
    assert np.isfinite(sent).all()
    assert sent[:, 0] == approx(planned[:, 0], abs=1e-6)  # so no fence can drop it
    assert sent[..., 2] == approx(planned[..., 2], abs=1e-6)


@pytest.mark.parametrize(
    ("planner", "follow_path", "kind"),
    [
        ("positions", False, Kind.TRAJECTORY),
        ("positions", True, Kind.TRAJECTORY),
        ("velocities", False, Kind.VELOCITY),
        ("velocities", True, Kind.VELOCITY),
        ("positions_and_velocities", True, Kind.TRAJECTORY),
    ],
)
def test_no_switch_restarts_its_controllers_or_gives_a_velocity_planner_positions(
    planner, follow_path, kind
):
    node = guided_node(follow_path=follow_path)
    flight, said = Simulation(replace(CIRCLE, planner=planner, planner_hz=20.0), 0, node), set()
    while not flight.mission.is_scoring:
        flight.step()
    restarts = flight.autopilot.guided.restarts
    for is_on in (True, False, True):
        node.guard.enabled, node.follower.enabled = is_on, is_on and follow_path
        for _ in range(400):
            flight.step()
            assert Kind.of(flight.autopilot.setpoint) is kind
        said.add(node.status.message)
    assert flight.autopilot.guided.restarts == restarts
    assert any(message.startswith(("compensating", "cancelling gusts")) for message in said)


def test_positions_that_began_in_shadow_mode_stay_as_they_are():
    node = guided_node(compensate=False)
    flight = Simulation(replace(GUSTY, planner="positions"), 0, node)
    while flight.autopilot.t < 12:
        node.guard.enabled = flight.autopilot.t > 8
        flight.step()
    assert "leave GUIDED and enter it again" in node.status.message
    assert all(sent is planned for planned, sent in pairs(flight.outcome()))


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        (SAFE._replace(timeout_s=3.0), "GUID_TIMEOUT is 3 s"),
        (SAFE._replace(options=32), "GUID_OPTIONS"),
        (raised(SAFE, 1.5), "PSC_POSXY_P (PSC_NE_POS_P in 4.7) is 1.5, and the model's 1"),
    ],
)
@pytest.mark.parametrize("switches", [{}, {"follow_path": True}], ids=["plain", "following"])
def test_under_unfit_parameters_nothing_is_added(parameters, words, switches):
    node = guided_node(**switches)
    flown = fly(under(replace(GUSTY, duration_s=3.0), parameters), 0, node)
    assert words in node.status.message
    assert not any(node.guard.output)
    if parameters.hazard:
        assert all(sent is planned for planned, sent in pairs(flown))


@pytest.mark.parametrize(("planner_hz", "is_served"), [(3.0, False), (5.0, True)])
def test_a_planner_that_is_slower_than_the_timeout_is_left_alone(planner_hz, is_served):
    node = guided_node()
    flight = Simulation(replace(GUSTY, planner_hz=planner_hz), 0, node)
    while flight.autopilot.t < 12:
        flight.step()
    assert ("send setpoints at 5 Hz or more" not in node.status.message) == is_served
    assert any(sent is not planned for planned, sent in pairs(flight.outcome())) == is_served


def test_a_dead_node_leaves_the_vehicle_within_half_a_metre():
    assert peak_error_m(COPTER, DEATH, guided_node(), 0) < 0.5


def test_a_path_far_beyond_the_jerk_limit_is_left_to_ardupilot():
    task = replace(COPTER, path="figure_eight", radius_m=5.0, duration_s=15.0)
    assert level_error_m(fly(task, 0, guided_node())) < 1.1 * level_error_m(fly(task, 0))


def test_at_its_lean_limit_the_simulated_ardupilot_s_path_waits_for_the_vehicle():
    control = GuidedControl(SAFE._replace(tilt=10.0), 0.5, 4.5, 0.5)
    for step in range(500):  # the vehicle stays where it is
        control.take(Setpoint((0.02 * step, 0.0, 0.0), (2.0, 0.0, 0.0), ZERO), ZERO, ZERO)
        control.step(0.01, ZERO, ZERO, ZERO)
    assert control.command[0] == approx(9.80665 * math.tan(math.radians(10)))
    assert 0 < control.shaped_position.real < 1.0  # the target is 10 m on


def test_on_a_fast_turn_the_push_stays_clear_of_the_lean_limit():
    trial = Trial(COPTER, Course("circle", 30.0, 8.5))
    ours, alone = (fly_trial(trial, 0, model) for model in (guided_model(), None))
    assert ours.tilt_deg < SAFE.tilt - 0.5
    assert ours.error_m < 0.25 * alone.error_m


def swing_m(outcome):
    return np.linalg.norm(outcome.errors[:, :2], axis=1).max()


AT_BOTH_LIMITS = pytest.mark.xfail(
    raises=AssertionError,
    strict=True,
    reason="the node's copy lacks the lean limit: docs/ardupilot.md",
)


@pytest.mark.parametrize(
    ("radius_m", "lean_deg"),
    [(2.35, 30), (2.5, 30), (2.8, 45), pytest.param(2.8, 30, marks=AT_BOTH_LIMITS)],
)
def test_at_the_jerk_limit_the_node_gives_way_and_the_swing_is_no_wider(radius_m, lean_deg):
    task = replace(GUSTY, path="figure_eight", radius_m=radius_m, lap_s=7.9)
    task = under(task, SAFE._replace(tilt=lean_deg))
    node, said = guided_node(), set()
    flight = Simulation(task, 0, node)
    while not flight.mission.has_scored:
        flight.step()
        said.add(node.status.message)
    flown, alone = flight.outcome(), fly(task, 0)
    assert any("jerk limit is used up" in message for message in said)
    assert swing_m(flown) < 1.1 * swing_m(alone)
    assert level_error_m(flown) < 1.1 * level_error_m(alone)


@pytest.mark.parametrize(("radius_m", "is_followed"), [(1.0, True), (2.8, False)])
def test_follow_path_takes_only_a_path_within_the_jerk_limit(radius_m, is_followed):
    task = replace(COPTER, path="figure_eight", radius_m=radius_m, lap_s=7.9, duration_s=6.0)
    node = guided_node(follow_path=True)
    flight = Simulation(replace(task, planner="positions", planner_hz=20.0), 0, node)
    while not flight.mission.has_scored:
        flight.step()
    assert node.follower.weight == is_followed


def test_velocities_that_lead_the_shaper_off_the_planner_s_positions_make_the_node_give_way():
    trial = Trial(COPTER, Course("circle", 1.8, 1.9), Flaws(velocity_scale=1.19))
    assert (
        Fact.NO_BENEFIT.value.replace("PX4", "ArduPilot")
        in fly_trial(trial, 0, guided_model()).said
    )


def test_the_measured_margin_is_no_less_than_the_stated_one():
    stated = stated_margin(guided_model(), HORIZONTAL)
    assert stated > 0.4
    assert measured_margins(COPTER, guided_node(), 0)[HORIZONTAL] > stated - 0.03


def test_a_model_keeps_its_autopilot_and_is_refused_on_the_other(tmp_path):
    save_model(guided_model(), tmp_path / "model.yaml")
    loaded = load_model(tmp_path / "model.yaml")
    assert (loaded.vehicle.controller, loaded.feedforward.gains) == ("ardupilot", SAFE.gains)
    with pytest.raises(SettingsError, match="ArduPilot is reached through MAVROS"):
        make_compensator(model=loaded, interface="px4")


def test_the_search_flies_under_ardupilot(cli):
    code, out, _ = cli("bench", "--controller", "ardupilot", "--search", 3, "--json")
    results = json.loads(out)
    assert (code, results["worse"], results["false_cause"]) == (0, [], [])
    assert math.isfinite(results["error_ratio"])


def test_its_long_boot_is_no_error():
    node, said = guided_node(), []
    for now in (0.0, 45.0, 61.0):
        node.feedforward(now)
        said.append(node.status.message.partition(" on ")[0])
    assert said == ["waiting for odometry", "waiting for odometry", "no odometry"]
