"""DataFlash logs in `inspect`, `train` and `replay`."""

import re
from dataclasses import replace

import pytest
from pytest import approx
from support.guided import COPTER, SAFE, dataflash_rows, guided_model, write_dataflash
from support.shared import shared

from coupled_dob import LogError, load_model, make_compensator, read_flight, save_model
from coupled_dob.logs.parameter_file import read_gains
from coupled_dob.sim.fly import Simulation, fly


@shared
def rows():
    node = make_compensator(method="none", controller="ardupilot", hover_thrust=0.4, probe=True)
    return dataflash_rows(Simulation(replace(COPTER, path="probe", duration_s=62.0), 0, node))


@pytest.fixture
def log(tmp_path):
    return write_dataflash(tmp_path / "00000012.BIN", rows())


def test_its_parameters_and_the_flying_core_are_read(cli, log):
    code, out, _ = cli("inspect", log)
    assert (code, "XKF1" in out, "cut short" in out) == (0, True, False)
    assert read_gains(log).parameters == SAFE
    assert abs(read_flight(log).velocity).max() < 3


def test_it_trains_a_model_that_helps(cli, log, tmp_path):
    assert cli("train", log, "-o", tmp_path / "model.yaml")[0] == 0
    model, task = load_model(tmp_path / "model.yaml"), replace(COPTER, wind=5.0, duration_s=15.0)
    ours = fly(task, 0, make_compensator(model=model, compensate=True))
    assert ours.tracking_mae_m < 0.7 * fly(task, 0).tracking_mae_m


def test_the_report_speaks_of_ardupilot_and_px4_s_model_is_refused(cli, log, tmp_path, model_path):
    save_model(guided_model(), own := tmp_path / "model.yaml")
    code, out, _ = cli("replay", log, "--model", own, "--report", tmp_path / "report.html")
    page = re.sub(r"base64,[^\"]*", "", (tmp_path / "report.html").read_text())
    assert (code, "PX4" in out + page, "compensated" in out) == (0, False, True)
    code, _, error = cli("replay", log, "--model", model_path)
    assert (code != 0, "ardupilot" in error.lower()) == (True, True)


def test_a_cut_file_is_read_as_far_as_it_goes(log):
    whole = read_flight(log)
    log.write_bytes(log.read_bytes()[: log.stat().st_size // 2 + 1])
    cut = read_flight(log)
    assert cut.t[-1] - cut.t[0] == approx((whole.t[-1] - whole.t[0]) / 2, abs=2)
    assert any("cut short" in warning for warning in cut.warnings)


@pytest.mark.parametrize(
    ("first", "dropped", "words"),
    [
        (("PSC", 0, 0.0), "PSC", "has PSC in place of PSCN.*before 4.1"),
        (("MSG", 0, "ArduPlane V4.6.2"), "GUIP", "a log of ArduPlane V4.6.2"),
        (("EV", 0, 10), "PSC", "no PSCN.*NTUN in LOG_BITMASK"),
        (("EV", 0, 10), "XKF1", "no XKF1 or NKF1"),
    ],
)
def test_a_log_that_cannot_serve_is_refused_by_name(tmp_path, first, dropped, words):
    kept = [first, *(row for row in rows()[:2000] if not row[0].startswith(dropped))]
    with pytest.raises(LogError, match=words):
        read_flight(write_dataflash(tmp_path / "1.BIN", kept))


def test_a_log_of_the_firmware_itself(cli, recordings):
    log = recordings / "ardupilot/sitl_circle_gusts.BIN"
    assert read_gains(log).parameters[:4] == (1.0, 2.0, 1.0, 0.25)
    assert read_flight(log).usable_s > 20
