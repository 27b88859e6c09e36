"""Vehicles at their limits, and models that count on gains which PX4 does not have."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support.flying import flying_model, flying_node, probed_flying_model
from support.shared import shared

from coupled_dob import Odometry
from coupled_dob.arrays import ZERO
from coupled_dob.evaluation.events import EVENTS, fly_event
from coupled_dob.feedforward.acting import Sent
from coupled_dob.feedforward.backstop import Backstop
from coupled_dob.feedforward.demand import Feedforward
from coupled_dob.feedforward.reference import Reference
from coupled_dob.onboard.oscillation import OscillationWatch
from coupled_dob.ros.onboard import health
from coupled_dob.sim.fleet import draw_vehicle, tasks, training_task
from coupled_dob.sim.fly import Simulation, fly
from coupled_dob.sim.record import as_logged
from coupled_dob.sim.scenario import SCENARIOS
from coupled_dob.vehicle.cascade import AxisGains, CascadeGains

SHORT_OF_TORQUE, SOFTLY_TUNED, QUICK_MOTORS_AT_30_HZ = 106, 208, 410


@shared
def calibrated(seed):
    vehicle = replace(draw_vehicle(seed), exports_thrust=False)
    return vehicle, probed_flying_model(vehicle, seed)


def figures(name, vehicle, compensator):
    return EVENTS[name].figures(fly_event(vehicle, EVENTS[name], compensator, SHORT_OF_TORQUE))


def test_a_vehicle_short_of_torque_neither_rings_nor_overshoots():
    vehicle, model = calibrated(SHORT_OF_TORQUE)
    for name, figure, allowed in (
        ("abrupt_circle_without_noise", "ringing_deg", 0.1),
        ("waypoint_step", "overshoot_cm", 2.0),
    ):
        ours, alone = figures(name, vehicle, flying_node(model)), figures(name, vehicle, None)
        assert ours[figure] < alone[figure] + allowed
        assert ours["guard_s"] == 0


def test_jolts_do_not_pass_for_a_slower_link():
    vehicle, model = calibrated(104)
    compensator = flying_node(model)
    figures("constant_legs_without_noise", vehicle, compensator)
    assert float(health.details(compensator)["link_delay_s"]) == approx(
        model.feedforward.link_delay_s, abs=0.01
    )


def test_slow_odometry_leaves_no_chatter_in_the_thrust():
    vehicle = replace(draw_vehicle(QUICK_MOTORS_AT_30_HZ), exports_thrust=False)
    log = fly(training_task(vehicle), 1000 + QUICK_MOTORS_AT_30_HZ, land=True)
    flown = fly(
        replace(vehicle, noise=0.0, duration_s=5.0), 0, flying_node(flying_model(as_logged(log)))
    )
    assert np.std([sent.acceleration[2] for sent in flown.sent[-300:] if sent]) < 0.02


def test_a_quicker_vehicle_s_model_does_not_hide_its_oscillation():
    vehicle, quick = replace(draw_vehicle(407), exports_thrust=False), calibrated(408)[1]
    task = tasks(vehicle)["circle_payload"]
    assert fly(task, 407, flying_node(quick)).tracking_mae_m < fly(task, 407).tracking_mae_m


def test_a_slow_swing_under_softer_gains_is_ended():
    vehicle, model = calibrated(SOFTLY_TUNED)
    stiff = model.feedforward.gains._replace(horizontal=AxisGains(2.0, 5.0, 4.0, 0.2))
    wrong = replace(model, tracker=replace(model.feedforward, gains=stiff))
    vehicle = replace(vehicle, duration_s=60.0)  # so that its second half holds a whole new try
    flight, gave_way = Simulation(vehicle, SOFTLY_TUNED, compensator := flying_node(wrong)), []
    while not flight.mission.has_scored:
        flight.step()
        gave_way += [compensator.status.message.endswith("gives way")] * flight.mission.is_scoring
    errors = np.linalg.norm(flight.outcome().errors, axis=1)
    assert np.mean(gave_way) > 0.5  # between its tries, which come ever more seldom
    assert errors.max() < 0.4
    assert errors[len(errors) // 2 :].mean() < 1.3 * fly(vehicle, SOFTLY_TUNED).tracking_mae_m


@pytest.mark.parametrize(("moved", "ceiling"), [(1.0, 0.0), (0.3, 1.0)], ids=["drives", "holds"])
def test_slow_swings_count_only_where_they_move_the_vehicle(moved, ceiling):
    watch = OscillationWatch((1.5,) * 3)
    for t in np.arange(0, 15, 0.01):
        error = moved * math.cos(1.5 * t) / 1.5
        watch.update(0.01, (math.sin(1.5 * t), 0, 0), (error, 0, 0), (1, 1, 1), True)
    assert watch.ceilings == (ceiling, ceiling, 1.0)


@pytest.mark.parametrize("below_m", [2.0, -2.0])
def test_at_a_limit_only_a_push_that_helps_px4_is_held(model, below_m):
    feedforward = Feedforward(model.feedforward)
    for step in range(200):  # it rises for no reason, so w comes to push down
        t = 0.01 * step
        rising = Odometry(t, (0, 0, -0.04 * t), position=(0, 0, -0.02 * t * t))
        feedforward.step(rising, Sent(*[ZERO] * 11), (1, 1, 1), True)
    assert feedforward.feedback[2] > 0.3
    far = Sent(*[ZERO] * 11)._replace(position=(0.0, 0.0, below_m))
    feedforward.step(Odometry(2.0, (0, 0, -0.08), position=(0, 0, -0.08)), far, (1, 1, 1), True)
    assert feedforward.is_limited
    assert (feedforward.feedback[2] > 0.1) == (below_m > 0)


def test_a_mismatch_outlasts_calm_air_and_ends_on_the_ground(model):
    stiffer = CascadeGains(AxisGains(1.5, 3.5, 1.0, 0.2))
    scenario = replace(SCENARIOS["hover_wind"], gains=stiffer, duration_s=85.0)
    flight = Simulation(scenario, 0, compensator := flying_node(model))
    while "gain is about" not in compensator.guard.reason and flight.autopilot.t < 40:
        flight.step()
    compensator.guard.enabled = False
    while flight.autopilot.t < 90:
        flight.step()
    assert "gain is about" in compensator.status.message
    flight.run(land=True)
    assert compensator.status.message in ("on the ground", "disarmed")


def test_a_brief_limit_does_not_shift_the_reference_off_its_path(model):
    gains, dynamics = model.feedforward.gains.horizontal, model.feedforward.horizontal.dynamics
    tied, free = Reference(gains, dynamics), Reference(gains, dynamics)
    for step in range(2200):
        for reference in (tied, free):
            reference.step(0.01, 0.05 * step, math.nan, math.nan, 0.0, math.inf, True)
        if step == 2000:
            tied.place(tied.position, tied.velocity)
    assert tied.position == pytest.approx(free.position, abs=0.05)


def test_a_stall_excuses_a_misfit_that_begins_with_it_but_not_one_that_was_growing(model):
    def gives_way_at(stall_from_s):
        backstop, nearly_level = Backstop(model.feedforward), (0.99999, 0.001, 0.0, 0.0)
        for step in range(1000):
            t = 0.01 * step
            backstop.weigh_tilt(
                0.01, nearly_level, 0.3 * t * math.sin(5 * t), 0j, t >= stall_from_s
            )
            if backstop.rests[0]:
                return t
        return None

    unexcused = gives_way_at(math.inf)
    assert gives_way_at(0.0) is None
    assert gives_way_at(unexcused - 0.2) == unexcused


def test_through_a_swing_no_axis_gets_a_push_and_a_steady_lift_fades_slowly(model):
    backstop, nearly_level = Backstop(model.feedforward), (0.99999, 0.001, 0.0, 0.0)
    gains, dynamics = model.feedforward.gains.horizontal, model.feedforward.horizontal.dynamics
    references, still = [Reference(gains, dynamics)] * 3, Sent(*[ZERO] * len(Sent._fields))
    pushes = []
    for t in np.arange(0, 20, 0.01):
        swing = 3 * math.sin(3 * t) * (t > 8)
        backstop.weigh_tilt(0.01, nearly_level, swing, 0j, False)
        backstop.weigh_benefit(0.01, Odometry(t, ZERO, position=ZERO), still, references)
        pushes.append(backstop.allowed((swing, 0.0, swing - 2.0), ZERO, ZERO, 0.0)[0])
    assert np.abs(np.diff(pushes[900:], axis=0)).max() < 0.01
    assert pushes[900][2] < -1.2
    assert pushes[-1] == pytest.approx(ZERO, abs=0.1)


@pytest.mark.parametrize(("drained", "gives_way"), [(0.2, False), (0.8, True)])
def test_the_tilt_may_fall_short_as_fast_as_px4_s_anti_windup_makes_it(model, drained, gives_way):
    stiff = CascadeGains(AxisGains(1.7, 4.0, 3.0, 0.2))
    backstop, rests = Backstop(replace(model.feedforward, gains=stiff)), False
    half = math.atan(5.0 / 9.80665) / 2
    for t in np.arange(0, 4, 0.01):
        command = 5.0 + t * drained * 5.0 * 2 * 3.0 / 4.0  # it makes up for the integrator
        backstop.weigh_tilt(0.01, (math.cos(half), 0.0, -math.sin(half), 0.0), command, 0j, False)
        rests |= any(backstop.rests)
    assert rests == gives_way


def test_a_vehicle_that_is_on_its_path_at_speed_is_not_judged_ahead_of_it(model):
    gains, dt, speed, push = AxisGains(1.0, 2.0, 0.0, 0.0), 0.03, (3.0, 0.0, 0.0), (0.05, 0.0, 0.0)
    backstop = Backstop(replace(model.feedforward, gains=CascadeGains(gains)))
    references = [Reference(gains, model.feedforward.horizontal.dynamics) for _ in range(3)]
    for t in np.arange(0, 10, dt):
        mean = 3 * (t - dt / 2), 0.0, 0.0
        acting = Sent(mean, speed, ZERO, push, ZERO, ZERO, speed, push, mean, ZERO, ZERO)
        references[0].place(3 * t, 3.0)
        backstop.weigh_benefit(dt, Odometry(t, speed, position=(3 * t, 0, 0)), acting, references)
    assert backstop.share == 1
