"""What the logs leave in doubt: the margin that is kept for it, and the words that say so."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from support.flying import flying_model, flying_node
from support.logs import write_ulog

from coupled_dob import (
    LogError,
    Settings,
    SettingsError,
    read_flight,
    replay,
    train,
)
from coupled_dob.evaluation.assessment import FLY, Assessment
from coupled_dob.evaluation.description import describe_vehicle, probe_advice, trained_figures
from coupled_dob.evaluation.injection import measured_margins
from coupled_dob.evaluation.prediction import predict, stated_margin
from coupled_dob.identification.knowledge import ASSUMED, MEASURED
from coupled_dob.identification.known import study
from coupled_dob.sim.airframe import Airframe
from coupled_dob.sim.fly import fly, fly_probe
from coupled_dob.sim.record import as_logged
from coupled_dob.sim.scenario import Scenario
from coupled_dob.vehicle.cascade import GROUPS, PX4_HORIZONTAL, AxisGains, CascadeGains

# Slow, with unequal axes. Feedback alone would take its horizontal gains for 1.6, 2.5 and 2.
SLOW = Scenario(
    airframe=Airframe(
        attitude_gain=4.5, rate_lag_s=0.09, rate_shape=0.39, roll_gain=1.15, motor_lag_s=0.06
    ),
    gains=CascadeGains(AxisGains(0.8, 2.5, 4.0, 0.4), AxisGains(1.0, 12.0, 2.0, 0.0)),
    link_delay_s=0.02,
    exports_thrust=False,
)
BREEZY = replace(SLOW, wind=1.5, duration_s=60.0)


@pytest.fixture(scope="module")
def probed():
    return fly_probe(BREEZY, 1)


@pytest.fixture(scope="module")
def smooth():
    return as_logged(fly(replace(BREEZY, path="smooth"), 1, land=True))


def figures(log, group="horizontal", **settings):
    return study([log], Settings(**settings)).identified.figures[group]


@pytest.mark.parametrize("kind", ["probe", "probe's ULog", "smooth path"])
def test_the_margin_is_really_there(probed, smooth, tmp_path, kind):
    log = smooth if kind == "smooth path" else as_logged(probed)
    if kind == "probe's ULog":
        names = [
            f"MPC_{a}_{t}"
            for a in ("XY", "Z")
            for t in ("P", "VEL_P_ACC", "VEL_I_ACC", "VEL_D_ACC")
        ]
        parameters = dict(zip(names, (*SLOW.gains.horizontal, *SLOW.gains.vertical), strict=True))
        log = read_flight(write_ulog(tmp_path / "log.ulg", probed, parameters=parameters))
    model = flying_model(log)
    measured = measured_margins(SLOW, flying_node(model))
    stated = {group: stated_margin(model, group) for group in GROUPS}
    for group in GROUPS:
        assert measured[group] >= max(0.4, stated[group] - 0.05)
    assert predict(model, log).margins == stated
    if kind != "probe's ULog":
        assert bool(probe_advice(model)) == (kind == "smooth path")


def test_pushing_finds_the_margin_of_a_known_loop():
    s = 1j * np.geomspace(1.6, 30, 200)
    on_velocity, on_position = PX4_HORIZONTAL.response(s)
    loop = (on_velocity + on_position / s) * np.exp(-0.005 * s) / (1 + s * (1 + 0.05 * s) / 6.5)
    expected = np.abs(1 + (0.3 + loop) / s).min()
    assert measured_margins(Scenario(), None)["horizontal"] == pytest.approx(expected, abs=0.02)


def test_a_probe_tells_the_gains_apart_without_thrust(probed):
    known = study([as_logged(probed)], Settings())
    for group, name in itertools.product(GROUPS, ("position_p", "velocity_p")):
        found, true = known.identified.figures[group][name], getattr(SLOW.gains.of(group), name)
        assert (found.source, found.admits(true)) == (MEASURED, True)
        assert found.value == pytest.approx(true, rel=0.12)
    assert known.identified.groups["horizontal"].likely.values["pitch_lag"] == pytest.approx(
        1.15**0.5, abs=0.04
    )


def test_a_smooth_path_measures_no_gain_wrongly(smooth):
    for group in GROUPS:
        found = figures(smooth, group)
        for name, true in SLOW.gains.of(group)._asdict().items():
            assert found[name].source != MEASURED or found[name].admits(true), (group, name)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("MPC_XY_P 0.15", "horizontal position gain of 0.8"),
        ("MPC_Z_VEL_P_ACC 2", "vertical velocity gain of 1"),
    ],
)
def test_a_given_gain_that_the_log_contradicts_is_named(probed, tmp_path, line, words):
    right = "MPC_XY_P 0.8\nMPC_XY_VEL_P_ACC 2.5\nMPC_XY_VEL_I_ACC 4\nMPC_XY_VEL_D_ACC 0.4"
    lines = f"{right}\nMPC_Z_VEL_P_ACC 12\n{line}".splitlines()
    (tmp_path / "gains").write_text("".join(f"param set {each}\n" for each in lines))
    (warning,) = study(
        [as_logged(probed)], Settings(px4_parameters=str(tmp_path / "gains"))
    ).identified.warnings
    assert words in warning


def test_tilt_that_follows_the_vertical_command_is_refused_by_name(outcome, flight, tmp_path):
    log = write_ulog(tmp_path / "log.ulg", outcome, parameters={"MPC_ACC_DECOUPLE": 0})
    with pytest.raises(LogError, match="MPC_ACC_DECOUPLE is 0"):
        train([read_flight(log)])
    (tmp_path / "file").write_text("MPC_XY_P 1\nMPC_ACC_DECOUPLE 0\n")
    with pytest.raises(SettingsError, match="MPC_ACC_DECOUPLE is 0"):
        train([flight], Settings(px4_parameters=str(tmp_path / "file")))


def test_an_axis_that_never_moved_is_assumed_and_not_fit_to_fly(recordings):
    log = read_flight(recordings / "field/up_and_down")
    model = train([log])
    assert {figure.source for figure in trained_figures(model, "horizontal").values()} == {ASSUMED}
    assert trained_figures(model, "vertical")["lag_s"].source == MEASURED
    assert describe_vehicle(model)[0].count("(assumed)") == 3
    assert (
        Assessment(replay(log, model), model, predict(model, log), None, None, [], []).verdict
        != FLY
    )


def test_a_recorded_smooth_path_keeps_its_margin(recordings):
    model = flying_model(read_flight(recordings / "field/smooth_path"))
    frame = Airframe(attitude_gain=4.0, rate_lag_s=1.6 / 14, rate_shape=0.39, motor_lag_s=0.06)
    vehicle = Scenario(airframe=frame, link_delay_s=0.02, exports_thrust=False)
    assert min(measured_margins(vehicle, flying_node(model)).values()) >= 0.4


@pytest.mark.parametrize(
    "names",
    [
        ("ulog/octo_v1.14_a.ulg", "ulog/octo_v1.14_b.ulg"),
        ("ulog/sitl_v1.13_a.ulg", "ulog/sitl_v1.13_b.ulg"),
        ("csv/x8_slow_a.csv", "csv/x8_slow_b.csv", "csv/x8_fast.csv"),
        ("bags/sih_random_payload", "bags/sih_circle_payload_wind"),
        [
            f"csv/nano_{name}.csv"
            for name in (
                "mocap_star",
                "mocap_eight",
                "mocap_lissajous",
                "ekf_star",
                "ekf_trefoil",
                "ekf_circle",
                "ekf_eight",
            )
        ],
    ],
)
def test_each_flight_s_range_holds_what_the_others_measured(recordings, names):
    found = [
        study([read_flight(recordings / name)], Settings()).identified.figures for name in names
    ]
    for (one, other), group, name in itertools.product(
        itertools.permutations(found, 2), GROUPS, ("lag_s", "gain", "drag")
    ):
        if other[group][name].source == MEASURED:
            assert one[group][name].admits(other[group][name].value), (group, name)
