"""The feedforward in the setpoint's terms, flown as the node flies it."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support.flying import flying_model, flying_node
from support.hover import NAN3
from support.shared import shared

from coupled_dob import Odometry, Setpoint, SettingsError, load_model, make_compensator, train
from coupled_dob.evaluation.handover import EVENTS, peak_error_m
from coupled_dob.evaluation.injection import measured_margins
from coupled_dob.feedforward.error_observer import ErrorObserver
from coupled_dob.feedforward.fit.design import closed_loop
from coupled_dob.onboard.oscillation import OscillationWatch
from coupled_dob.onboard.status import OK, WARN
from coupled_dob.ros.onboard import health
from coupled_dob.sim.airframe import Airframe
from coupled_dob.sim.fly import Simulation, fly, fly_probe
from coupled_dob.sim.record import as_logged, as_onboard_log
from coupled_dob.sim.scenario import SCENARIOS, TRAINING, Scenario
from coupled_dob.sim.sling import Sling
from coupled_dob.vehicle.cascade import AxisGains, CascadeGains, Limits
from coupled_dob.vehicle.facts import Fact

WINDY = replace(SCENARIOS["circle_payload_wind"], duration_s=14.0)
STOCK = replace(WINDY, exports_thrust=False)
STIFF = CascadeGains(AxisGains(1.7, 3.6, 3.2, 0.3), AxisGains(1.3, 8.0, 2.5, 0.0))
V1 = Path(__file__).parents[1] / "fixtures/model_v1.yaml"


def estimating(model):
    return make_compensator(model=model, compensate=True)


def told(compensator, key):
    return health.details(compensator)[key]


def run_until(flight, t):
    while flight.autopilot.t < t:
        flight.step()


class Replanned(Simulation):
    """After the climb, `planner(seconds, hover position)` gives the setpoints, at 10 Hz."""

    def __init__(self, scenario, compensator, planner):
        super().__init__(replace(scenario, planner_hz=10.0), 0, compensator)
        self.planner, self.track = planner, []

    def relay(self, now, telemetry, planned):
        if now > 25:
            self.track.append(self.autopilot.plant.position)
            planned = planned and self.planner(now - 25, np.array(planned.position))
        return super().relay(now, telemetry, planned)


@pytest.fixture(scope="module")
@shared
def stock_model():
    return train([as_logged(fly_probe(replace(TRAINING, exports_thrust=False), 5))])


def test_stock_firmware_compensates_as_well_and_says_what_it_uses(model, stock_model):
    with_thrust, without = estimating(model), estimating(stock_model)
    errors = fly(WINDY, 0, with_thrust).tracking_mae_m, fly(STOCK, 0, without).tracking_mae_m
    assert max(errors) < 0.07 * fly(WINDY, 0).tracking_mae_m
    assert errors[1] < 1.3 * errors[0]
    assert [health.details(n)["estimate_from"] for n in (with_thrust, without)] == [
        "commanded thrust",
        "setpoints",
    ]
    assert without.status == (OK, "compensating")
    assert without.estimate.valid


def test_thrust_that_stops_in_flight_changes_only_the_estimate(model):
    flight = Simulation(WINDY, 0, estimating(model))
    run_until(flight, 22)
    flight.scenario = STOCK
    flown = flight.run()
    assert (flown.guard_events, told(flight.compensator, "estimate_from")) == (set(), "setpoints")
    assert flown.tracking_mae_m < 0.012


def test_shadow_mode_changes_no_setpoint(model):
    flown = fly(STOCK, 0, flying_node(model, compensate=False))
    assert all(
        sent is planned for sent, (_, planned) in zip(flown.sent, flown.messages, strict=True)
    )


def test_an_axis_that_is_switched_off_is_left_alone(model):
    flown = fly(STOCK, 0, flying_node(model, max_acceleration=(4.0, 0.0, 0.0)))
    sent, planned = np.array(flown.sent[-500:]), np.array([p for _, p in flown.messages[-500:]])
    assert np.array_equal(sent[:, :, 1:], planned[:, :, 1:])
    assert np.array_equal(sent[:, 0], planned[:, 0])
    assert not np.allclose(sent[:, 2, 0], planned[:, 2, 0])


@pytest.mark.parametrize("event", EVENTS)
def test_starting_and_stopping_in_a_gale_moves_nothing(model, event):
    assert peak_error_m(STOCK, event, flying_node(model), 0) < 0.1


def test_a_version_1_model_flies_as_it_did():
    flown = fly(SCENARIOS["circle_payload_wind"], 0, flying_node(str(V1), velocity_d_gain=0.2))
    assert load_model(V1).feedforward is None
    assert flown.tracking_mae_m == approx(0.01113633, abs=1e-7)  # as release 0.1.0 flies it


def test_a_d_gain_given_as_before_is_not_cancelled_twice(model):
    own = model.feedforward.gains.horizontal.velocity_d
    assert own == approx(0.2, abs=0.01)
    given, known = (fly(STOCK, 0, flying_node(model, velocity_d_gain=d)).errors for d in (own, 0.0))
    assert np.array_equal(given, known)


PLANNERS = {
    "position step": lambda t, home: Setpoint(home + (1.0, 0, -0.5), NAN3, NAN3),
    "far position": lambda t, home: Setpoint(home + (12.0, 5.0, -4.0), NAN3, NAN3),
    "velocity step": lambda t, home: Setpoint(NAN3, (1.5 * (t < 4), 0, 0), NAN3),
    "positions on a circle": lambda t, home: Setpoint(
        home + (math.sin(0.9 * t), 1 - math.cos(0.9 * t), 0), NAN3, NAN3
    ),
    "acceleration step": lambda t, home: Setpoint(
        (math.nan, math.nan, home[2]), NAN3, (0.3 * (t < 1), 0.0, math.nan)
    ),
}


@pytest.mark.parametrize("planner", PLANNERS)
def test_partial_setpoints_are_answered_as_px4_would_in_still_air(model, planner):
    def track(wind, compensator):
        slow = CascadeGains(limits=Limits(speed=2.0))  # which the model does not know
        scenario = Scenario(wind=wind, payload=0.35, gains=slow, exports_thrust=False)
        flight = Replanned(scenario, compensator, PLANNERS[planner])
        run_until(flight, 37)
        assert not (compensator and flight.outcome().guard_events)
        return np.array(flight.track)

    meant = track(0.0, None)
    if planner == "acceleration step":  # drag is a disturbance to an acceleration
        speed = (track(0.0, flying_node(model))[[-101, -1]].T @ (-1, 1))[:2]
        assert speed == approx((0.3, 0.0), abs=0.1)
        return
    pushed, calm, helped = (
        np.linalg.norm(track(*flown) - meant, axis=1)
        for flown in ((5.0, None), (0.0, flying_node(model)), (5.0, flying_node(model)))
    )
    assert calm.max() < (0.35 if planner == "far position" else 0.1)
    assert helped.mean() < (1.1 if planner == "far position" else 0.4) * pushed.mean()


def test_without_the_tracking_error_a_position_offset_is_px4_s_to_mend(model):
    errors = [
        fly(STOCK, 0, flying_node(model, tracking_error=on)).tracking_mae_m for on in (True, False)
    ]
    assert errors[0] < errors[1] < 0.15 * fly(STOCK, 0).tracking_mae_m


HARD_WORK = {
    "the training path in wind": replace(TRAINING, duration_s=25.0, radius_m=1.6, wind=5.0),
    "a slung load": Scenario(path="legs", radius_m=1.5, sling=Sling(0.25, 0.7), duration_s=20.0),
    "strong gusts": Scenario(wind=12.0, gustiness=0.9, duration_s=20.0),
}


@pytest.mark.parametrize("work", HARD_WORK)
@pytest.mark.parametrize("version", [1, 2])
def test_the_guard_leaves_hard_work_alone(model, work, version):
    flown = fly(
        HARD_WORK[work],
        0,
        flying_node(model) if version == 2 else flying_node(str(V1), velocity_d_gain=0.2),
    )
    assert not flown.guard_events
    assert flown.tracking_mae_m < 0.5 * fly(HARD_WORK[work], 0).tracking_mae_m


WRONG = {
    "a slower vehicle": {
        "airframe": Airframe(attitude_gain=3.5, rate_lag_s=0.09, motor_lag_s=0.12)
    },
    "stiffer gains": {"gains": STIFF},
    "a slower link": {"link_delay_s": 0.06},
    "odometry at 8 Hz": {"telemetry_hz": 8.0},
}


@pytest.mark.parametrize("wrong", WRONG)
@pytest.mark.parametrize("task", [Scenario(duration_s=20.0), STOCK], ids=["calm", "windy"])
def test_a_wrong_model_does_no_harm_and_the_tilt_alone_blames_nothing(model, wrong, task):
    scenario = replace(task, exports_thrust=False, **WRONG[wrong])
    flown = fly(scenario, 0, flying_node(model))
    assert flown.tracking_mae_m < 1.1 * fly(scenario, 0).tracking_mae_m + 0.005
    if wrong == "odometry at 8 Hz":
        assert flown.guard_events == {Fact.SLOW_ODOMETRY.value}
    else:
        assert flown.guard_events <= {Fact.OSCILLATION.value}


def test_a_slower_link_is_noticed_from_the_thrust(model):
    scenario = replace(STOCK, exports_thrust=True, **WRONG["a slower link"])
    (event,) = fly(scenario, 0, flying_node(model)).guard_events
    assert event.startswith("the link is much slower")


def test_a_slower_airframe_is_not_told_that_its_link_or_its_gains_are_wrong(model):
    scenario = replace(STOCK, exports_thrust=True, **WRONG["a slower vehicle"])
    assert fly(scenario, 0, flying_node(model)).guard_events <= {Fact.OSCILLATION.value}


def test_a_link_that_a_ulog_could_not_show_keeps_the_margin_and_raises_no_doubt(outcome):
    compensator = flying_node(flying_model(as_onboard_log(outcome)))
    assert min(measured_margins(replace(STOCK, link_delay_s=0.04), compensator).values()) >= 0.4


def test_a_jolt_and_a_swinging_load_are_no_oscillation():
    def ceiling(signal):
        watch = OscillationWatch((1.5,) * 3)
        for t in np.arange(0, 15, 0.01):
            watch.update(0.01, (0, 0, signal(t)), (0, 0, signal(t) / 5), (1, 1, 1), True)
        return watch.ceilings[2]

    assert ceiling(lambda t: math.sin(18 * t) * (0.2 * (4.4 < t < 5) + 3 * (5 < t < 5.45))) == 1
    assert ceiling(lambda t: 0.3 * math.sin(5 * t)) == 1
    assert ceiling(lambda t: 3 * math.sin(5 * t)) < 1


def test_a_small_limit_cycle_is_backed_off_and_the_weight_returns():
    watch, ceilings = OscillationWatch((1.5,) * 3), []
    for t in np.arange(0, 90, 0.01):
        swing = 0.2 * math.sin(8 * t) * (t < 8)
        watch.update(0.01, (swing, 0, 0), (swing / 10, 0, 0), watch.ceilings, True)
        ceilings.append(watch.ceilings[0])
    assert (min(ceilings), ceilings[-1]) == (approx(0.6), 1)


def test_gains_that_are_changed_in_flight_are_named(model):
    flight = Simulation(replace(WINDY, duration_s=40.0), 0, flying_node(model))
    run_until(flight, 25)
    assert health.details(flight.compensator)["gains"] == "confirmed"
    flight.autopilot.cascade.gains = CascadeGains(STIFF.horizontal)
    run_until(flight, 55)
    level, message = flight.compensator.status
    assert level == WARN
    assert "the horizontal velocity gain is about 3." in message


@pytest.mark.parametrize(("scenario", "seed"), [(WINDY, 0), (WINDY, 1), (WINDY, 2)])
def test_the_link_s_delay_is_followed_in_flight(model, scenario, seed):
    compensator = flying_node(model)
    flown = fly(replace(scenario, link_delay_s=0.02), seed, compensator)
    assert float(told(compensator, "link_delay_s")) == approx(0.035, abs=0.007)
    assert flown.tracking_mae_m < 0.012


def test_without_thrust_or_land_detector_the_ground_is_not_taken_for_flight(model):
    compensator, here = flying_node(model), (0.0, 0.0, 0.0)
    for t in np.arange(0, 8, 0.01):
        compensator.on_mode(t, True, True)
        compensator.on_odometry(t, Odometry(t, here, position=here))
        assert compensator.on_setpoint(t, Setpoint(here, NAN3, NAN3)) is None


@pytest.mark.parametrize("has_land_detector", [True, False])
def test_a_pilot_takes_off_and_then_hands_over_to_offboard(model, has_land_detector):
    compensator, sent = flying_node(model), None
    for t in np.arange(0, 16, 0.01):
        sink, position = -0.7 * (2 < t < 5), (0.0, 0.0, -0.7 * min(max(t - 2, 0), 3))
        compensator.on_mode(t, t > 1, t > 12)
        if has_land_detector:
            compensator.landed = t < 2
        compensator.on_odometry(t, Odometry(t, (0.0, 0.0, sink), position=position))
        sent = compensator.on_setpoint(t, Setpoint(position, NAN3, NAN3)) if t > 11 else None
    assert sent is not None
    assert compensator.guard.reason == ""


def test_a_landing_in_offboard_ends_the_feedforward(model):
    def descend(t, home):
        return Setpoint((*home[:2], math.nan), (0.0, 0.0, 0.5), NAN3)

    flight = Replanned(Scenario(wind=5.0, exports_thrust=False), flying_node(model), descend)
    run_until(flight, 26)
    while flight.autopilot.plant.position[2] < 0:
        flight.step()
    assert flight.autopilot.t == approx(30.2, abs=0.4)
    run_until(flight, flight.autopilot.t + 0.2)
    assert flight.compensator.guard.reason == "on the ground"


def test_odometry_without_a_position_is_named(model):
    flight = Simulation(WINDY, 0, flying_node(model))
    run_until(flight, 10)
    take = flight.compensator.on_odometry
    flight.compensator.on_odometry = lambda now, o: take(now, Odometry(*o[:5]))
    assert flight.run().guard_events == {"no position in the odometry"}


@pytest.mark.parametrize("group", ["horizontal", "vertical"])
def test_the_stated_margin_is_that_of_the_running_observer(model, known, group):
    """Sinusoids through the code that flies, against the response that the margin rests on."""
    feedforward, loop = model.feedforward, closed_loop(known, group)
    design, gains, dt = (
        getattr(feedforward, group),
        feedforward.gains.of(group),
        feedforward.period_s,
    )
    stated = loop.response(design.tracking, gains, True)
    for index in (50, 70, 85):
        t = np.arange(0, 40, dt)
        wave, tail = 0.01 * np.exp(1j * loop.frequencies[index] * t), slice(len(t) // 2, None)
        for source in (0, 1):
            observer, demands = ErrorObserver(gains, design.dynamics), []
            for value in wave.real:
                velocity, position = np.eye(2)[source] * value
                observer.step(dt, design.tracking, position, velocity, 0.0, 0.0, True)
                demands.append(observer.demand(design.tracking))
            rows = np.column_stack([wave.real, -wave.imag, np.ones(len(t)), t])[tail]
            measured = complex(*np.linalg.lstsq(rows, demands[tail], rcond=None)[0][:2])
            assert measured == approx(stated[source, index], rel=0.01, abs=0.01)
    assert model.notes["tracker"][group]["tracking"]["margin"] >= 0.4


def test_varsigma_learns_a_wind_that_training_never_met(model):
    eight = Scenario(
        path="figure_eight", radius_m=5.0, lap_s=10.0, wind=10.0, gustiness=0.2, payload=0.2
    )
    held = replace(model, tracker=replace(model.feedforward, spread=0 * model.feedforward.spread))
    adapting = flying_node(model)
    assert (
        fly(eight, 0, adapting).tracking_mae_m
        < 0.85 * fly(eight, 0, flying_node(held)).tracking_mae_m
    )
    assert 0.5 < float(told(adapting, "feedforward_adaptation").split()[0]) <= 6


def test_make_compensator_checks_its_parameters_as_the_node_does(model_path):
    assert flying_node(model_path).guard.enabled
    with pytest.raises(SettingsError, match="did you mean 'tracking_error'"):
        flying_node(model_path, trackng_error=False)
    with pytest.raises(SettingsError, match="no model is given"):
        make_compensator()
