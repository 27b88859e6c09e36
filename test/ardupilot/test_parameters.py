"""ArduPilot's parameters: their names, their files, and what they forbid."""

import numpy as np
import pytest
from pytest import approx
from support.guided import SAFE

from coupled_dob import SettingsError
from coupled_dob.ardupilot.parameters import Parameters, hazard_of, is_complete
from coupled_dob.logs.parameter_file import read_gains
from coupled_dob.vehicle.conventions import autopilot_of

TUNED = Parameters(1.5, 3.0, 0.8, 0.3, jerk=10.0, acceleration=4.0, speed=8.0, tilt=35.0)
OF_4_6 = {
    "PSC_POSXY_P": 1.5,
    "PSC_VELXY_P": 3,
    "PSC_VELXY_I": 0.8,
    "PSC_VELXY_D": 0.3,
    "PSC_JERK_XY": 10,
    "WPNAV_ACCEL": 400,
    "WPNAV_SPEED": 800,
    "ANGLE_MAX": 3500,
}
OF_4_7 = {
    "PSC_NE_POS_P": 1.5,
    "PSC_NE_VEL_P": 3,
    "PSC_NE_VEL_I": 0.8,
    "PSC_NE_VEL_D": 0.3,
    "PSC_NE_JERK": 10,
    "WP_ACC": 4,
    "WP_SPD": 8,
    "ATC_ANGLE_MAX": 35,
}


@pytest.mark.parametrize("named", [OF_4_6, OF_4_7], ids=["4.6", "4.7"])
@pytest.mark.parametrize("line", ["{},{}\r\n", "{:<16} {:f}\n", "1\t1\t{}\t{}\t9\n"])
def test_each_ground_station_s_file_is_read_under_either_release_s_names(tmp_path, named, line):
    file = tmp_path / "copter.param"
    others = {"PSC_ACCZ_P": 0.5, "Q_P_POSXY_P": 0.5}
    file.write_text("# saved\n" + "".join(line.format(*x) for x in (named | others).items()))
    assert read_gains(file).parameters == TUNED


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("PSC_POSXY_P,1\n", "PSC_VELXY_P or PSC_NE_VEL_P is missing"),
        ("{gains}WPNAV_ACCEL,0\n", "WPNAV_ACCEL is 0"),
        ("{gains}PSC_VELXY_FF,0.5\n", "PSC_VELXY_FF .* set it to 0"),
        ("{gains}ATC_INPUT_TC,soft\n", "line 5 gives ATC_INPUT_TC"),
    ],
)
def test_a_bad_file_is_refused_by_the_parameter_s_name(tmp_path, text, words):
    gains = "".join(f"{name},{value}\n" for name, value in [*OF_4_6.items()][:4])
    (tmp_path / "copter.param").write_text(text.format(gains=gains))
    with pytest.raises(SettingsError, match=f"copter.param: {words}"):
        read_gains(tmp_path / "copter.param")


def test_they_come_back_from_their_names():
    assert Parameters.of(TUNED.named()) == TUNED
    assert is_complete(TUNED.named())
    assert not is_complete(OF_4_7)


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"GUID_TIMEOUT": 3.0}, "set it to 0.3"),
        ({"GUID_OPTIONS": 16 + 8}, "no position feedback; set it to 8"),
        ({"GUID_OPTIONS": 32}, "no velocity feedback; set it to 0"),
        ({"GUID_OPTIONS": 64 + 1}, "the waypoint navigator; set it to 1"),
        ({"PSC_VELXY_FLTD": 20}, "set it to 5"),
    ],
)
def test_a_hazard_comes_with_its_remedy(changes, remedy):
    assert hazard_of(SAFE.named() | changes).endswith(remedy)


def test_a_timeout_that_came_as_a_float32_is_safe_and_unread_parameters_are_not():
    assert not hazard_of(SAFE.named() | {"GUID_TIMEOUT": float(np.float32(0.3)), "GUID_OPTIONS": 9})
    assert "not read yet" in hazard_of({})


@pytest.mark.parametrize("parameters", [Parameters(), TUNED, Parameters(2.0, 4.0, 2.0, 0.5)])
def test_the_equivalent_gains_have_ardupilot_s_feedback(parameters):
    s, lag = 1j * np.geomspace(0.3, 30, 50), 1 / (2 * np.pi * 5)
    (kp, kv, ki, kd), (p, v, i, d) = parameters[:4], parameters.gains.horizontal
    own = (kv + ki / s + kd * s / (1 + lag * s)) * (kp + s)
    weaker = ki * kp - i * p  # of the position's integral
    assert -0.001 < weaker <= 0.11 * ki * kp
    assert (v + i / s) * (p + s) + d * s * s / (1 + lag * s) + weaker / s == approx(own, rel=0.002)


@pytest.mark.parametrize(
    ("autopilot", "modes"),
    [
        ("ardupilot", ["STABILIZE", "GUIDED", "AUTO", "CMODE(4)"]),
        ("px4", ["STABILIZED", "OFFBOARD", "AUTO.LOITER", "MANUAL", "CMODE(393216)"]),
        ("", ["", "ACRO", "CMODE(0)", "MODE(0x50)"]),
    ],
)
def test_the_mode_s_name_tells_the_autopilot_only_where_it_is_sure(autopilot, modes):
    assert set(map(autopilot_of, modes)) == {autopilot}
