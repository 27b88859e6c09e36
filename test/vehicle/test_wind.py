"""The published outside force and wind, on stock topics."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support.shared import shared

from coupled_dob import make_compensator, save_model
from coupled_dob.evaluation.description import about_wind
from coupled_dob.evaluation.outside_force import out_and_back, wind_figures
from coupled_dob.identification.drag import fit_drag
from coupled_dob.identification.knowledge import ASSUMED, Figure
from coupled_dob.sim.airframe import Airframe
from coupled_dob.sim.fly import fly
from coupled_dob.sim.record import as_logged, write_bag
from coupled_dob.sim.scenario import Scenario

# Its level is off by 0.4 m/s^2, and its drag at 10 m/s is twice the slow one.
VEHICLE = Scenario(
    airframe=Airframe(rotor_drag=0.2, body_drag=0.02, side_drag=1.2, axial_drag=0.3),
    tilt_bias=(0.025, -0.03),
    yaw_rate=0.2,
    exports_thrust=False,
    gustiness=0.0,
    duration_s=6.0,
)
UNKNOWN = Figure(0.22, 0.0, 0.5, ASSUMED)


@shared
def drag_from(kind):
    slow = replace(VEHICLE, path="circle", yaw_rate=0.0, duration_s=20.0)
    log = (
        as_logged(fly(slow, 2))
        if kind == "slow"
        else out_and_back(replace(VEHICLE, gustiness=0.5), 2)
    )
    return fit_drag([log], UNKNOWN)


@pytest.mark.parametrize("speed", [1.0, 9.0])
def test_the_wind_is_right_after_a_fast_flight_and_its_range_is_honest_before(model, speed):
    task = replace(VEHICLE, wind=speed)
    log = as_logged(fly(task, 0))
    slow, fast = (
        wind_figures(task, 0, log, replace(model, drag=drag_from(k))) for k in ("slow", "fast")
    )
    assert fast["error"] < max(0.5, 0.1 * speed)
    assert min(slow["covered"], fast["covered"]) >= 0.95
    assert slow["sigma"] > 1.5 * fast["sigma"]


def test_the_range_holds_a_load_that_training_did_not_see(model):
    task = replace(VEHICLE, wind=9.0, payload=0.4)
    log = as_logged(fly(task, 0))
    for kind in ("slow", "fast"):
        assert wind_figures(task, 0, log, replace(model, drag=drag_from(kind)))["covered"] >= 0.95


def test_train_says_what_would_narrow_the_range_until_it_is_flown(model):
    slow, fast = (" ".join(about_wind(replace(model, drag=drag_from(k)))) for k in ("slow", "fast"))
    assert ("out and back" in slow, "out and back" in fast) == (True, False)


def test_the_force_has_its_steady_part_with_no_model_and_no_thrust():
    node = make_compensator(method="none", hover_thrust=0.5)
    assert np.isnan(node.outside_force).all()
    fly(Scenario(wind=5.0, gustiness=0.0, exports_thrust=False, duration_s=1.0), 0, node)
    assert node.outside_force == approx((-5 * (0.3 + 0.012 * 5), 0.0), abs=0.1)
    assert np.isnan(node.wind.sigma)
    node.feedforward(1e3)  # the odometry has stopped
    assert np.isnan(node.outside_force).all()


def test_replay_adds_the_wind_to_its_csv_only_when_asked(model, cli, tmp_path):
    write_bag(fly(replace(VEHICLE, wind=4.0), 0), tmp_path / "bag")
    save_model(replace(model, drag=drag_from("fast")), path := tmp_path / "model.yaml")
    command = "replay", tmp_path / "bag", "--model", path, "--csv", tmp_path / "out.csv"
    assert cli(*command)[0] == 0
    assert "wind" not in (tmp_path / "out.csv").read_text()
    assert cli(*command, "--with-wind")[0] == 0
    last = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)[-1]
    assert (last["wind_x"], last["wind_y"]) == approx((-4.0, 0.0), abs=0.5)
    assert 0.1 < last["wind_sigma"] < 1.5
    save_model(replace(model, drag=None), path)
    assert "train it again" in cli(*command, "--with-wind")[2]
