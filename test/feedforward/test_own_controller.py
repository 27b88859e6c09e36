"""The feedforward under a controller of the user's own."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from support.flying import flying_model
from support.own import AIRFRAME, GAINS, VEHICLE, WEIGHT_N, own_model, probe_steps

from coupled_dob import Setpoint, Settings, load_model, make_compensator, save_model
from coupled_dob.arrays import UNKNOWN, ZERO
from coupled_dob.evaluation import own_bench
from coupled_dob.evaluation.own_bench import TASKS, fly_own, own_node
from coupled_dob.evaluation.prediction import stated_margin
from coupled_dob.sim.own.flight import OwnFlight
from coupled_dob.sim.own.vehicles import Gains, Geometric
from coupled_dob.sim.sling import Sling
from coupled_dob.vehicle.cascade import GROUPS
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.thrust import tilt_acceleration

BOTH = replace(TASKS["circle_payload_wind"], duration_s=7.0)
EIGHT = replace(TASKS["fast_eight"], duration_s=10.0)
CALM = replace(BOTH, path="hover", wind=0.0)
WAYS = pytest.mark.parametrize("shows_reference", [True, False], ids=["reference", "none"])


def tilt_deg(flight):
    thrusts = [step.thrust for step in flight.steps if step.is_scored]
    return max(math.degrees(math.atan2(math.hypot(x, y), -z)) for x, y, z in thrusts)


def test_the_probe_goes_through_the_feedforward_and_measures_the_controller():
    shaken = np.array([step.feedforward for step in probe_steps()])
    assert shaken.any(axis=1).sum() == pytest.approx(3800, abs=60)
    assert (np.abs(shaken).max(axis=0) < 3).all() and not shaken[-1].any()
    model = own_model()
    for gains, (stiffness, damping, _) in zip(model.feedforward.gains, GAINS, strict=False):
        measured = gains.position_p * gains.velocity_p, gains.velocity_p, gains.velocity_i
        assert measured == pytest.approx((stiffness, damping, 0.0), rel=0.04)
    assert model.feedforward.lift == pytest.approx(1.35, abs=0.01)
    assert model.warnings == []


def test_the_probe_needs_no_reference_and_waits_for_a_hover():
    node = make_compensator(interface="odometry", method="none", hover_thrust=WEIGHT_N, probe=True)
    flight = OwnFlight(VEHICLE(), CALM, 0, node, shows_reference=False).run(4.0)
    assert node.probe.status.startswith("waiting")
    assert node.probe.is_running is False and flight.run(9.0).helper.probe.is_running


def test_a_fast_eight_beats_the_five_line_observer_with_less_noise():
    five_line = fly_own(VEHICLE, EIGHT, 0, 12.7).run()  # its best rate here
    for shows_reference, most in ((True, 0.3), (False, 0.7)):
        ours = fly_own(VEHICLE, EIGHT, 0, own_model(), shows_reference=shows_reference).run()
        assert ours.error_m < most * five_line.error_m
        assert ours.command_noise < five_line.command_noise
        assert ours.helper.status.message == "compensating"


@WAYS
def test_the_stated_margin_is_really_there(shows_reference):
    model = own_model()
    stated = min(stated_margin(model, group) for group in GROUPS)
    measured = own_bench.measured_margin(VEHICLE, model, 0.35, shows_reference=shows_reference)
    assert 0.42 <= stated < measured < stated + 0.15


@WAYS
def test_it_asks_for_no_more_tilt_on_the_floor_or_at_a_wall(shows_reference):
    def against_a_wall():
        vehicle = VEHICLE()
        vehicle.plant.wall_north = 0.5
        return vehicle

    def towards_it(t, hover):
        north = min(0.3 * max(t - 13, 0.0), 0.8)
        return Setpoint((north, *hover.position[1:]), (0.3 * (0 < north < 0.8), 0, 0), ZERO)

    floor, wall, options = [], [], {"shows_reference": shows_reference}
    for model in (None, own_model()):
        floor.append(own_bench.floor_tilt_deg(VEHICLE, model, **options))
        wall.append(
            tilt_deg(fly_own(against_a_wall, CALM, 0, model, replan=towards_it, **options).run())
        )
    assert floor[1] < floor[0] + 1
    assert wall[1] < wall[0] + 5


def changed(share):
    return partial(Geometric, AIRFRAME, *(Gains(g[0] * share**2, g[1] * share) for g in GAINS))


@pytest.mark.parametrize(
    ("make", "scenario"),
    [
        (changed(0.6), BOTH),
        (changed(1.5), BOTH),
        (VEHICLE, replace(BOTH, link_delay_s=0.05)),
        (VEHICLE, replace(BOTH, payload_drop_s=15.0)),
        (partial(VEHICLE, sling=Sling(0.3, 0.5)), replace(BOTH, payload=0.0, duration_s=20.0)),
    ],
    ids=["softer gains", "stiffer gains", "a slower link", "a load let go", "a slung load"],
)
def test_what_the_probe_never_saw_is_still_compensated(make, scenario):
    ours = fly_own(make, scenario, 0, own_model(), shows_reference=False).run()
    assert ours.error_m < 0.15 * fly_own(make, scenario, 0, None).run().error_m
    rings = scenario.link_delay_s > BOTH.link_delay_s  # a limit in docs/own_controller.md
    assert ours.command_noise < (0.8 if rings else 0.5)


def test_a_load_that_raises_the_centre_of_gravity_is_met_by_the_guard():
    shifted = replace(BOTH, lever_arm_m=-0.1, duration_s=14.0)
    ours, alone = (fly_own(VEHICLE, shifted, 0, by).run() for by in (own_model(), None))
    assert ours.helper.guard.reason == Fact.OSCILLATION.value
    assert ours.error_m < alone.error_m
    assert tilt_deg(ours) < tilt_deg(alone) + 10


def calibrated(make):
    log = own_bench.logged(own_bench.fly_probe(make).steps)
    return flying_model(log, Settings(hover_thrust=make().weight_n))


def test_an_integrator_is_measured_and_switching_on_does_not_move_the_vehicle():
    make = partial(Geometric, AIRFRAME, Gains(4.0, 3.0, 1.5), Gains(8.0, 5.0, 3.0))
    model = calibrated(make)
    assert model.feedforward.gains.vertical.velocity_i > 0
    node = make_compensator(model=model, interface="odometry")
    flight = OwnFlight(make(), replace(CALM, duration_s=20.0), 0, node).run(20.0)
    node.guard.enabled = True
    moved = [math.dist(s.position, s.reference.position) for s in flight.run().steps[2000:]]
    assert max(moved) < 0.04  # cancelling the load a second time would lift it by 0.4 m


class StateFeedback(Geometric):
    """As an MPC does, it feeds the tilt back too, and computes at 50 Hz."""

    is_due = False

    def control(self, state, reference):
        self.is_due = not self.is_due
        (north, east, down), tilt = reference.acceleration, tilt_acceleration(state.attitude)
        asked = north + 0.7 * (north - tilt[0]), east + 0.7 * (east - tilt[1]), down
        return (
            super().control(state, reference._replace(acceleration=asked))
            if self.is_due
            else self.thrust
        )


def test_a_law_that_feeds_the_tilt_back_needs_no_gains_given():
    make = partial(StateFeedback, AIRFRAME, Gains(9.0, 6.0), Gains(10.0, 6.0))
    model = calibrated(make)
    assert min(stated_margin(model, group) for group in GROUPS) > 0.41
    assert (
        fly_own(make, BOTH, 0, model).run().error_m
        < 0.05 * fly_own(make, BOTH, 0, None).run().error_m
    )


class Forwarding:
    """The controller adds nothing itself: it gets what the node made of the reference."""

    def __init__(self, node):
        self.node, self.on_odometry, self.on_thrust = node, node.on_odometry, node.on_thrust

    def on_reference(self, now, reference):
        self.sent = self.node.on_setpoint(now, reference) or reference
        assert (self.sent.position, self.sent.velocity) == tuple(map(tuple, reference[:2])) or (
            self.sent is reference
        )
        self._added = np.subtract(self.sent.acceleration, reference.acceleration).tolist()

    def feedforward(self, now):
        return self._added


def test_a_reference_that_is_passed_on_carries_the_feedforward_until_the_planner_stops():
    node = own_node(own_model())
    flight = OwnFlight(VEHICLE(), BOTH, 0, Forwarding(node)).run()
    assert flight.error_m == pytest.approx(
        fly_own(VEHICLE, BOTH, 0, own_model()).run().error_m, rel=0.05
    )
    assert node.feedforward(flight.t + 0.3) == (0, 0, 0)
    assert node.guard.reason == Fact.STALE_PLANNER.value


@pytest.mark.parametrize("then", [None, Setpoint(UNKNOWN, UNKNOWN, UNKNOWN)], ids=["stop", "empty"])
def test_a_reference_that_is_only_heard_may_end(then):
    node = own_node(own_model())
    flight = OwnFlight(VEHICLE(), BOTH, 0, node).run(14.0)
    hear = node.on_reference
    node.on_reference = lambda now, _: then and hear(now, then)
    assert flight.run().error_m < 0.02
    assert node.status.message == "compensating"


def test_a_thrust_that_stops_ends_the_feedforward():
    node = own_node(own_model())
    flight = OwnFlight(VEHICLE(), CALM, 0, node).run(8.0)
    assert flight.steps[-1].feedforward[2] == pytest.approx(-0.35 * GRAVITY, abs=0.5)
    node.on_thrust = lambda *_: None
    assert flight.run(9.0).steps[-1].feedforward == (0, 0, 0)
    assert node.guard.reason == Fact.STALE_THRUST.value


@pytest.mark.parametrize("glitch", [math.nan, math.inf, 5e4, 50.0, 0.0])
def test_one_bad_thrust_moves_the_vehicle_no_further_than_the_load_alone_would(glitch):
    node = own_node(own_model())
    flight, take_thrust = OwnFlight(VEHICLE(), CALM, 0, node).run(8.0), node.on_thrust
    node.on_thrust = lambda t, _: take_thrust(t, (glitch, 0.0, -glitch))
    flight.run(flight.t + 0.005)
    node.on_thrust = take_thrust
    errors = [math.dist(s.position, s.reference.position) for s in flight.run(14.0).steps[800:]]
    assert max(errors) < 0.35 * GRAVITY / GAINS[1].stiffness
    assert errors[-1] < 0.02


def test_its_model_flies_alike_from_its_file(tmp_path):
    save_model(own_model(), tmp_path / "model.yaml")
    kept, read = (
        fly_own(VEHICLE, CALM, 0, model, shows_reference=False).run(5.0).steps[-1].feedforward
        for model in (own_model(), load_model(tmp_path / "model.yaml"))
    )
    assert kept == read != (0, 0, 0)


def test_the_bench_s_summary(monkeypatch):
    """On one short task, and without the flights that the tests above make."""
    monkeypatch.setattr(own_bench, "TASKS", {"fast_eight": replace(EIGHT, duration_s=2.0)})
    monkeypatch.setattr(own_bench, "calibrate", lambda _: own_model())
    monkeypatch.setattr(own_bench, "measured_margin", lambda *_, **__: 0.5)
    monkeypatch.setattr(own_bench, "floor_tilt_deg", lambda *_, **__: 5.0)
    judged = own_bench.judge_vehicle(VEHICLE, seeds=1)
    errors = judged["tracking_mae_m"]["fast_eight"]
    assert sorted(errors, key=errors.get) == [
        "with_reference",
        "no_reference",
        "five_line",
        "alone",
    ]
    assert 8 < judged["five_line_rad_s"] < 26
