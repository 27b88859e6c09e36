from dataclasses import replace

import numpy as np
import pytest
from support.flying import flying_node

from coupled_dob import (
    LogOptions,
    Observer,
    Rival,
    Settings,
    Tuning,
    read_flight,
    train,
)
from coupled_dob.evaluation.bench import STRESS
from coupled_dob.onboard.build import assemble
from coupled_dob.onboard.parameters import ObserverParameters
from coupled_dob.rivals.observers import NoEstimate
from coupled_dob.sim.airframe import Airframe
from coupled_dob.sim.autopilot import ARM, OFFBOARD, Autopilot
from coupled_dob.sim.fleet import draw_vehicle, tasks
from coupled_dob.sim.fly import compensating, fly
from coupled_dob.sim.mission import Mission
from coupled_dob.sim.record import write_bag
from coupled_dob.sim.scenario import SCENARIOS, TRAINING, Scenario
from coupled_dob.sim.sling import Sling, SlungLoad
from coupled_dob.sim.wind import Wind
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.nominal import Vehicle

# PX4's SIH quadrotor under release 1.17's gains, as identified from its flights.
SIH = Airframe(full_thrust_n=20.0, thrust_curve=0.0, body_drag=0.0, attitude_gain=4.0)
WINDY = SCENARIOS["circle_payload_wind"]


def test_a_seed_fixes_the_flight():
    first, again, other = (fly(replace(WINDY, duration_s=2.0), seed).position for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_gusts_stay_under_their_peak():
    wind = Wind(5.0, 0.5, seed=0)
    speeds = np.linalg.norm([wind.at(t) for t in np.arange(0, 300, 0.1)], axis=1)
    assert 2.5 < speeds.min() < 3
    assert 4.7 < speeds.max() <= 5


def test_upward_acceleration_takes_off_and_a_lost_heartbeat_lands():
    autopilot = Autopilot(Scenario(), 0)
    autopilot.heartbeat()
    autopilot.request(OFFBOARD)
    autopilot.request(ARM)
    autopilot.send(Setpoint((np.nan,) * 3, (0, 0, np.nan), (0, 0, -1.0)))
    for _ in range(250):
        autopilot.heartbeat()
        telemetry = autopilot.step()
    assert telemetry.position[2] < -0.5
    for _ in range(1500):
        telemetry = autopilot.step()
    assert (telemetry.armed, telemetry.offboard, telemetry.landed) == (False, False, True)


def eso_error(controller, bandwidth, measured_attitude=False):
    parameters = ObserverParameters(compensate=True, velocity_d_gain=0.2, attitude_lag_s=0.0)
    compensator = assemble(
        parameters,
        Rival("eso", Tuning(bandwidth, 2)),
        Vehicle(controller, 0.49),
        senses_contact=False,
    )
    if measured_attitude:
        add = compensator.on_thrust
        compensator.on_thrust = lambda t, thrust: add(t, (0, 0, -np.linalg.norm(thrust)), True)
    return fly(replace(WINDY, airframe=SIH), 0, compensator).tracking_mae_m


def test_feedforward_variants_rank_as_on_px4():
    scenario = replace(WINDY, airframe=SIH)
    plain = fly(scenario, 0).tracking_mae_m
    d_cancelled = fly(scenario, 0, compensating(NoEstimate(), Vehicle("px4", 0.49))).tracking_mae_m
    slow, middle, best = (eso_error("px4", bandwidth) for bandwidth in (1.2, 2.0, 3.0))
    measured = eso_error("px4", 3.0, measured_attitude=True)
    force, force_measured = eso_error("force_vector", 2.0), eso_error("force_vector", 2.0, True)
    # The order that these same flights have on PX4's SIH, where two are nearly tied.
    assert best < middle < d_cancelled < plain < measured < force < force_measured
    assert slow == pytest.approx(d_cancelled, rel=0.1)


def test_a_force_vector_controller_is_compensated_too(tmp_path):
    write_bag(
        fly(replace(TRAINING, controller="force_vector", duration_s=30.0), 3), tmp_path / "bag"
    )
    model = train(
        [read_flight(tmp_path / "bag", LogOptions(controller="force_vector"))],
        Settings(hover_thrust=0.5),
    )
    scenario = replace(WINDY, controller="force_vector")
    flown = fly(scenario, 0, compensating(Observer(model), model.vehicle))
    assert flown.tracking_mae_m < 0.2 * fly(scenario, 0).tracking_mae_m


@pytest.mark.parametrize("case", ["three_times_the_noise", "wind_12_m_s", "payload_dropped"])
def test_the_bench_s_stress_cases(model, case):
    scenario = replace(STRESS[case], duration_s=15.0)
    flown = fly(scenario, 0, flying_node(model))
    assert flown.tracking_mae_m < 0.15 * fly(scenario, 0).tracking_mae_m
    assert not flown.guard_events


def test_a_slung_load_swings_at_its_pendulum_s_frequency_and_weighs_on_the_vehicle():
    load, pulls = SlungLoad(Sling(0.25, 2.0)), []
    for step in range(4000):
        pulls.append(load.pull(0.005, (0.5 * (step < 100), 0.0, -1.25 * 9.81), (0.0, 0.0, 0.0)))
    north, _, down = np.transpose(pulls[200:])
    crossings = np.flatnonzero(np.diff(np.sign(north)))
    assert 0.01 * np.diff(crossings).mean() == pytest.approx(
        2 * np.pi * (2 / 12.26) ** 0.5, rel=0.01
    )
    assert down.mean() == pytest.approx(0.25 * 9.81, rel=0.01)


def test_the_fleet_spans_what_users_fly():
    drawn = [draw_vehicle(seed) for seed in range(60)]
    assert drawn[7] == draw_vehicle(7)
    assert {v.gains.horizontal.velocity_p for v in drawn} >= {1.8, 5.0}
    assert {v.telemetry_hz for v in drawn} == {30, 50, 100}
    assert {round(1000 * v.link_delay_s) for v in drawn} == {10, 20, 30, 40}
    speeds = np.diff(
        fly(replace(tasks(drawn[0])["figure_eight"], duration_s=10.0), 0).wanted, axis=0
    )
    assert 100 * np.linalg.norm(speeds, axis=1).max() == pytest.approx(5.0, rel=0.01)


def test_rotorpy_flies_the_right_way_up():
    pytest.importorskip("rotorpy", reason="the optional rotorpy extra is not installed")
    from coupled_dob.sim.rotorpy_plant import RotorPyPlant

    assert fly(replace(WINDY, duration_s=3.0), 0, plant=RotorPyPlant()).tracking_mae_m < 0.5


@pytest.mark.parametrize(("falls", "failure"), [(False, ""), (True, "on the ground in mid-path")])
def test_a_vehicle_that_falls_fails_the_mission(falls, failure):
    mission, position = Mission("circle"), (0.0, 0.0, 0.0)
    for step in range(2500):
        mission.update(step / 100, position, True, True)
        position = mission.setpoint.position if step < 2000 or not falls else (1.0, 0.0, 0.0)
    assert mission.failure.removeprefix("the vehicle is ") == failure
