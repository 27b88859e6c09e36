"""Where a model gets its controller's gains and its link's delay."""

import json
from dataclasses import replace

import pytest
from pytest import approx
from support.logs import write_ulog

from coupled_dob import SettingsError, read_flight
from coupled_dob.identification.controller import identify
from coupled_dob.logs.parameter_file import read_gains
from coupled_dob.onboard.parameters import ObserverParameters
from coupled_dob.ros.doctor.checkup import FAULT, FINE, NOTE, Survey, diagnose
from coupled_dob.ros.doctor.gain_survey import Command
from coupled_dob.sim.fly import fly
from coupled_dob.sim.record import as_logged, write_bag
from coupled_dob.sim.scenario import SCENARIOS, TRAINING, Scenario
from coupled_dob.vehicle.cascade import AxisGains, CascadeGains, Limits
from coupled_dob.vehicle.nominal import Vehicle

STIFF = CascadeGains(AxisGains(1.5, 3.4, 1.5, 0.5), AxisGains(1.3, 9.0, 2.5, 0.0))
TUNED = replace(TRAINING, gains=STIFF, link_delay_s=0.03, payload=0.0, wind=3.0, yaw_rate=0.2)
VEHICLE = Vehicle("px4", 0.51)
GIVEN = CascadeGains(AxisGains(0.95, 3.25, 0.4, 0.2), limits=Limits(speed=4.0))


@pytest.fixture(scope="module")
def tuned():
    return fly(TUNED, 1, land=True)


@pytest.mark.parametrize(("exports_thrust", "tolerance"), [(True, 0.06), (False, 0.25)])
def test_gains_and_delay_are_identified(tuned, exports_thrust, tolerance):
    flight = as_logged(replace(tuned, scenario=replace(TUNED, exports_thrust=exports_thrust)))
    fit = identify([flight], VEHICLE, None, 0.03)
    assert flight.has_thrust == exports_thrust
    found, true = fit.gains.horizontal, STIFF.horizontal
    assert [*found[:2], found[3]] == approx([*true[:2], true[3]], rel=tolerance)
    assert found.velocity_i == approx(true.velocity_i, rel=0.3)
    assert fit.gains.vertical.velocity_p == approx(9.0, rel=tolerance)
    assert fit.link_delay_s == approx(0.055, abs=0.006)


def test_given_gains_come_first_and_a_log_that_disagrees_is_named(tuned):
    fit = identify([as_logged(tuned)], VEHICLE, CascadeGains(), 0.03)
    assert fit.gains == CascadeGains()
    assert "horizontal velocity gain of 3.4, not the parameters' 1.8" in " ".join(fit.warnings)


def test_a_ulog_brings_its_own_parameters(outcome, tmp_path):
    parameters = {"MPC_XY_VEL_P_ACC": 3.25, "MPC_XY_VEL_MAX": 4.0}
    log = write_ulog(tmp_path / "flight.ulg", outcome, parameters=parameters)
    fit = identify([read_flight(log)], VEHICLE, None, 0.03)
    assert (fit.gains, fit.sources["vertical"], fit.link_delay_s) == (GIVEN, "logged", None)
    assert read_gains(log) == GIVEN


def test_defaults_are_assumed_aloud_until_a_file_is_given(outcome, cli, tmp_path):
    log, file = write_ulog(tmp_path / "flight.ulg", outcome), tmp_path / "Mine.params"
    _, out, err = cli("train", log, "-o", tmp_path / "model.yaml")
    assert "PX4's defaults are assumed" in err
    assert "P 1.8 I 0.4 D 0.2 (PX4's defaults, assumed)" in out
    file.write_text("1\t1\tMPC_XY_VEL_P_ACC\t3.25\t9\n")
    _, out, err = cli("train", log, "-o", tmp_path / "model.yaml", "--px4-parameters", file)
    assert "assumed" not in err
    assert "P 3.25 I 0.4 D 0.2 (from the parameter file)" in out


def test_a_bag_without_thrust_inspects_trains_and_replays(cli, tmp_path):
    bag, model = tmp_path / "stock", tmp_path / "model.yaml"
    write_bag(fly(replace(TRAINING, duration_s=20.0, exports_thrust=False), 0, land=True), bag)
    assert cli("inspect", bag)[0] == cli("train", bag, "-o", model)[0] == 0
    code, out, _ = cli("replay", bag, "--model", model, "--json", "--report", tmp_path / "r.html")
    assert code == 0
    assert json.loads(out)["forecast_error"] < json.loads(out)["ndo_at_0.6_rad_s"]
    assert "no thrust command" not in cli("inspect", bag)[1] + (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "# Vehicle-Id Component-Id Name Value Type\n"
        "1\t1\tMPC_XY_VEL_MAX\t4.000000000000000000\t9\r\n"
        "1\t1\tMPC_XY_VEL_P_ACC\t3.250000000000000000\t9\n1\t1\tMPC_POS_MODE\t4\t6\n",
        "param set MPC_XY_VEL_P_ACC 3.25 # was 1.8\n# param set MPC_XY_P 2\n"
        "param set-default MPC_XY_VEL_MAX 4\n",
        "x + MPC_XY_VEL_MAX [612,1040] : 4.0000\nx * MPC_XY_VEL_P_ACC [613,1041] : 3.2500\n",
        "MPC_XY_VEL_MAX,4\nMPC_XY_VEL_P_ACC,3.25\n",
        "mpc_xy_vel_max;4\nmpc_xy_vel_p_acc;3,25\n",
        '"MPC_XY_VEL_MAX","4"\nMPC_XY_VEL_P_ACC,"3,25"\n',
        "param set MPC_XY_VEL_P_ACC 3.25\nparam set-default MPC_XY_VEL_P_ACC 2\n"
        "if param compare -s MPC_XY_VEL_P_ACC 1\nthen\n  echo soft\nfi\n"
        "param set MPC_XY_VEL_MAX 4\nparam set MPC_XY_P 2\nparam reset MPC_XY_P\n",
        "nsh> param show MPC_XY_VEL_MAX\nSymbols: x = used, + = saved, * = unsaved\n"
        "x + MPC_XY_VEL_MAX [612,1040] : 4.0000\n\n 1 parameters used.\n"
        "pxh> param show MPC_XY_VEL_P_ACC*\nx * MPC_XY_VEL_P_ACC [613,1041] : 3.2500\n",
        "\x1b[2K\x1b[32mMPC_XY_VEL_MAX\x1b[0m 4\nMPC_XY_VEL_P_ACC \x1b[1m3.25\x1b[0m\n",
    ],
    ids=[
        "QGroundControl",
        "script",
        "param show",
        "CSV",
        "spreadsheet",
        "quoted",
        "verbs",
        "pasted",
        "coloured",
    ],
)
def test_parameter_files(tmp_path, text, encoding):
    (tmp_path / "file").write_text(text, encoding)
    assert read_gains(tmp_path / "file") == GIVEN


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ATC_RAT_RLL_P,0.135", "none of PX4's position gains"),
        ("MPC_XY_P high", "line 1 gives MPC_XY_P as 'HIGH'"),
        ("MPC_XY_VEL_P_ACC 0", "cannot fly with"),
        ("MPC_XY_VEL_P_ACC,2,4", "may be one number or two"),
        ("1 1 MPC_XY_P 1 9\n2 1 MPC_XY_P 2 9", r"several vehicles \(1, 2\)"),
        ("MPC_XY_P 1\nMPC_XY_P 2", "line 2 gives MPC_XY_P a second value"),
        ("if param compare SYS_HITL 1\nthen\nparam set MPC_XY_P 2\nfi", "under a condition"),
        (None, "cannot read"),
    ],
)
def test_a_bad_parameter_file_is_named(tmp_path, text, cause):
    if text:
        (tmp_path / "file").write_text(text)
    with pytest.raises(SettingsError, match=cause):
        read_gains(tmp_path / "file")


@pytest.mark.parametrize(
    ("scenario", "level"),
    [
        (Scenario(wind=5.0, duration_s=5.0), FINE),
        (replace(SCENARIOS["circle_payload_wind"], duration_s=5.0, gains=STIFF), FAULT),
        (None, NOTE),
    ],
)
def test_the_doctor_checks_the_gains(model_path, scenario, level):
    events = []
    for step, (telemetry, setpoint) in enumerate(
        fly(scenario, 0).messages[-1000:] if scenario else []
    ):
        command = Command(telemetry.thrust_t, telemetry.thrust, False)
        events += [(step / 100, message) for message in (telemetry.odometry, command, setpoint)]
    survey = Survey(problem="only the model is judged", events=events, armed=True, offboard=True)
    findings = diagnose(survey, ObserverParameters(model=str(model_path)))
    assert [finding.level for finding in findings if finding.check == "gains"] == [level]


def test_real_px4_s_gains_are_found(recordings):
    for bag in ("sih_random_payload", "sih_training_noisy_imu"):
        fit = identify([read_flight(recordings / "bags" / bag)], Vehicle("px4", 0.66), None, 0.03)
        assert (fit.gains, set(fit.sources.values())) == (CascadeGains(), {"identified"})
        assert fit.link_delay_s < 0.015
