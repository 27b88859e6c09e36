from dataclasses import replace

import numpy as np
import pytest

from coupled_dob import Guard, LogOptions, Observer, Rival, Settings, Tuning, read_flight, train
from coupled_dob.core.cascade import Setpoint
from coupled_dob.core.rivals import NoEstimate
from coupled_dob.evaluation.bench import run_bench
from coupled_dob.sim.airframe import SIH
from coupled_dob.sim.autopilot import ARM, OFFBOARD, Autopilot
from coupled_dob.sim.fly import compensating, fly
from coupled_dob.sim.record import write_bag
from coupled_dob.sim.scenario import SCENARIOS, TRAINING, Scenario
from coupled_dob.sim.wind import Wind
from coupled_dob.vehicle.compensator import Compensator, CompensatorOptions
from coupled_dob.vehicle.nominal import Vehicle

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
    options = CompensatorOptions(velocity_d_gain=0.2, attitude_lag_s=0.0)
    compensator = Compensator(
        Rival("eso", Tuning(bandwidth, 2)), Vehicle(controller, 0.49), Guard(enabled=True), options
    )
    if measured_attitude:
        add = compensator.on_thrust
        compensator.on_thrust = lambda t, thrust: add(t, (0, 0, -np.linalg.norm(thrust)), True)
    return fly(replace(WINDY, airframe=SIH), 0, compensator).tracking_mae_m


def test_feedforward_variants_rank_as_on_px4():
    scenario = replace(WINDY, airframe=SIH)
    plain = fly(scenario, 0).tracking_mae_m
    d_cancelled = fly(scenario, 0, compensating(NoEstimate(), Vehicle("px4", 0.49))).tracking_mae_m
    slow, middle, best, fast = (eso_error("px4", bandwidth) for bandwidth in (1.2, 2.0, 3.0, 4.0))
    measured = eso_error("px4", 3.0, measured_attitude=True)
    force, force_measured = eso_error("force_vector", 2.0), eso_error("force_vector", 2.0, True)
    # The order that these same flights have on PX4 (docs/results.md), where two are nearly tied.
    assert best < middle < d_cancelled < plain < measured < fast < force < force_measured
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


def test_the_bench_meets_its_targets():
    results = run_bench(seeds=1)
    for scenario, over_rival in (
        ("hover_wind", 1.0),
        ("circle_payload", 0.7),
        ("circle_payload_wind", 0.8),
    ):
        errors = results["tracking_mae_m"][scenario]
        assert errors["learned"] <= 0.3 * errors["baseline"]
        assert errors["learned"] <= over_rival * min(
            errors[m] for m in ("ndo", "eso", "l1", "evolver")
        )
        assert errors["learned"] < results["ablation_mae_m"][scenario]["no_learning"]
    for scenario, errors in results["stress_mae_m"].items():
        assert errors["learned"] < errors["baseline"]
        assert not results["stress_guard_events"][scenario]["learned"]


def test_rotorpy_flies_the_right_way_up():
    pytest.importorskip("rotorpy", reason="the optional rotorpy extra is not installed")
    from coupled_dob.sim.rotorpy_plant import RotorPyPlant

    assert fly(replace(WINDY, duration_s=3.0), 0, plant=RotorPyPlant()).tracking_mae_m < 0.5
