"""The measured outside force: what it cancels, what it leaves alone, and the margin with it."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support.flying import flying_model, flying_node
from support.shared import shared

from coupled_dob import Odometry, Settings, load_model, save_model
from coupled_dob.evaluation.injection import measured_margins
from coupled_dob.evaluation.outside_force import commanded_tilt_rate, hover_figures
from coupled_dob.evaluation.prediction import HOVER, predict, stated_margin
from coupled_dob.evaluation.twin import GUST_M_S
from coupled_dob.feedforward.fit.design import closed_loop, design_feedforward
from coupled_dob.feedforward.gusts import NO_GUSTS, Gusts
from coupled_dob.identification.known import study
from coupled_dob.model.fit.trainer import fit_model
from coupled_dob.sim.airframe import Airframe
from coupled_dob.sim.fly import Simulation, fly, fly_probe
from coupled_dob.sim.record import as_logged
from coupled_dob.sim.scenario import Scenario
from coupled_dob.sim.sensing import SENSING
from coupled_dob.sim.sling import Sling
from coupled_dob.vehicle.outside_force import Mounting

# With markers on top.
VEHICLE = Scenario(
    lever_arm_m=0.06, sensing=SENSING["motion_capture"], exports_thrust=False, duration_s=16.0
)
GUSTY = replace(VEHICLE, wind=6.0, gustiness=0.8)


@shared
def probed():
    known = study([as_logged(fly_probe(replace(VEHICLE, wind=1.5), 3))], Settings())
    return known, fit_model(known, Settings())


def node(model=None):
    return flying_node(model or probed()[1])


def mean_share(task):
    flight, shares = Simulation(task, 1, node()), []
    while not flight.mission.has_scored:
        flight.step()
        shares += [flight.compensator.strategy.feedforward.gusts.share] * flight.mission.is_scoring
    return np.mean(shares)


def test_the_probe_measures_the_lever_arm_and_the_file_keeps_it(tmp_path):
    known, model = probed()
    assert known.identified.figures["horizontal"]["arm_m"].admits(VEHICLE.lever_arm_m)
    assert model.feedforward.mounting.arm_m == approx(VEHICLE.lever_arm_m, abs=0.01)
    save_model(model, tmp_path / "model.yaml")
    loaded = load_model(tmp_path / "model.yaml")
    assert loaded.feedforward.gusts == model.feedforward.gusts != NO_GUSTS
    assert (loaded.feedforward.mounting, loaded.drag) == (model.feedforward.mounting, model.drag)


def test_it_cuts_the_error_in_gusts():
    model = probed()[1]
    without = replace(model, tracker=replace(model.feedforward, gusts=NO_GUSTS))
    flown = fly(GUSTY, 1, node())
    assert flown.errors[:, :2].std() < 0.7 * fly(GUSTY, 1, node(without)).errors[:, :2].std()
    assert not flown.guard_events


def test_calm_air_gets_none_of_it_and_stays_calm():
    assert mean_share(VEHICLE) == 0
    assert commanded_tilt_rate(fly(VEHICLE, 1, node())) < 3 * commanded_tilt_rate(fly(VEHICLE, 1))


@pytest.mark.parametrize("length_m", [0.6, 2.0])
def test_a_swinging_load_gets_none_of_it(length_m):
    assert mean_share(replace(VEHICLE, path="abrupt_stop", sling=Sling(0.2, length_m))) < 0.05


@pytest.mark.parametrize("shift_m", [0.0, 0.03, -0.03])
def test_the_margin_holds_with_it_and_covers_a_moved_centre_of_gravity(shift_m):
    moved, flown = replace(VEHICLE, lever_arm_m=VEHICLE.lever_arm_m + shift_m), node()
    margin = measured_margins(moved, flown, in_gusts=True)["horizontal"]
    assert flown.strategy.feedforward.gusts.share == 1
    assert margin >= max(stated_margin(probed()[1], "horizontal") - 0.03, 0.4)


def test_it_does_not_set_a_resonant_rate_loop_ringing():
    centred = replace(GUSTY, lever_arm_m=0.0)
    model = flying_model(as_logged(fly_probe(replace(centred, wind=1.5, gustiness=0.5), 3)))
    assert model.feedforward.gusts.shortened_m > 0.02  # so that its meter closes a loop
    for inertia in (0.3, 0.5):  # peaks of over 10, at 14 and 11 Hz
        frame = Airframe(rate_lag_s=0.001, rate_shape=85.0)
        resonant = replace(centred, airframe=frame, payload_inertia=inertia, noise=0.0)
        flight, rates = Simulation(resonant, 1, node(model)), []
        while not flight.mission.has_scored:
            flight.step()
            rates += [flight.autopilot.plant.body_rates[:2]] * flight.mission.is_scoring
        assert flight.compensator.strategy.feedforward.gusts.share > 0.5
        assert np.diff(rates, 2, axis=0).std() < 0.002


def test_the_stated_response_is_that_of_the_running_filter():
    known, model = probed()
    loop, tuning = closed_loop(known, "horizontal"), model.feedforward.gusts
    stated, dt = loop.against_force(tuning), model.feedforward.period_s
    t, level = np.arange(0, 60, dt), (0.0, 0.0, 0.0, 1.0)
    dynamics = model.feedforward.horizontal.dynamics._replace(drag=0.0)
    for index in (55, 70, 85):
        s = 1j * loop.frequencies[index]
        gusts, slow = Gusts(tuning, Mounting(), dynamics), 0.5j
        speeds = 0.02 * np.exp(s * t) / s + 0.5 * np.exp(slow * t) / slow
        answers = [
            gusts.step(dt, Odometry(0.0, (v.real, v.imag, 0.0), level), False) for v in speeds
        ]
        tail = slice(2 * len(t) // 3, None)
        waves = np.column_stack([0.02 * np.exp(s * t), np.exp(slow * t)])[tail]
        assert -np.linalg.lstsq(waves, answers[tail], rcond=None)[0][0] == approx(
            stated[index], 0.01
        )


def test_odometry_that_loses_its_attitude_gets_none_of_it():
    flight = Simulation(GUSTY, 1, node())
    take, gusts = flight.compensator.on_odometry, flight.compensator.strategy.feedforward.gusts
    while gusts.share < 1:
        flight.step()
    flight.compensator.on_odometry = lambda now, o: take(now, o._replace(attitude=(1, 0, 0, 0)))
    flight.step()
    assert gusts.value == 0
    assert np.isnan(flight.compensator.outside_force).all()


def test_one_setting_trades_error_for_steadiness():
    known, model = probed()
    design = design_feedforward(known, model.features, Settings(max_body_rate=1.2))[0]
    steady = replace(model, tracker=design)
    alone, usual, calm = (hover_figures(GUSTY, 1, each) for each in (None, model, steady))
    assert usual[0] < calm[0] < alone[0]
    assert calm[1] < 1.3 * alone[1] < usual[1]


def test_the_expected_body_rate_is_flown_in_the_gusts_that_it_assumes():
    known, model = probed()
    assumed = replace(VEHICLE, wind=GUST_M_S, gustiness=0.5, duration_s=26.0)
    flown = [np.degrees(hover_figures(assumed, 0, each)[1]) for each in (None, model)]
    assert predict(model, known.flights[0]).tasks[HOVER].body_rates == approx(flown, rel=0.3)
