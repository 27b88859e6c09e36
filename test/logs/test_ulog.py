import numpy as np
import pytest
from support.logs import cut, write_ulog

from coupled_dob import LogError, read_flight
from coupled_dob.logs.flight import fit_hover_thrust
from coupled_dob.logs.px4_tables import mode_stream


def test_a_10_hz_log_is_one_stretch(outcome, flight, tmp_path):
    read = read_flight(write_ulog(tmp_path / "log.ulg", outcome))
    assert (len(read.stretches), read.warnings) == (1, [])
    assert read.period_s == pytest.approx(0.1)
    assert fit_hover_thrust([read]) == pytest.approx(fit_hover_thrust([flight]), rel=0.005)


@pytest.mark.parametrize(
    ("flags", "follows"),
    [
        ({"flag_control_offboard_enabled": 1, "source_id": 0}, True),
        ({"source_id": 23}, True),
        ({"source_id": 0}, False),
        ({"flag_control_auto_enabled": 1}, False),
    ],
    ids=["offboard", "external", "orbit", "mission"],
)
def test_which_modes_follow_a_companion_s_setpoints(flags, follows):
    row = {"timestamp": 1, "flag_armed": 1, "flag_multicopter_position_control_enabled": 1} | flags
    table = {name: np.array([value]) for name, value in row.items()}
    assert mode_stream(np.zeros(1), table).rows.tolist() == [[1, follows]]


def test_without_an_attitude_setpoint_the_commanded_tilt_is_rebuilt(outcome, flight, tmp_path):
    read = read_flight(
        write_ulog(tmp_path / "log.ulg", outcome, every=1, thrust_topic="actuator_controls_0")
    )
    rows = slice(2000, 4000)
    error = np.abs(read.thrust[rows, :2] - flight.thrust[rows, :2]).mean()
    assert error < 0.2 * np.abs(flight.thrust[rows, :2]).mean()


def test_a_log_cut_short_is_recovered(outcome, tmp_path):
    path = write_ulog(tmp_path / "log.ulg", outcome)
    cut(path, 0.6)
    read = read_flight(path)
    assert read.usable_s > 20
    assert "cut short" in read.warnings[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"mav_type": 1}, "fixed-wing"), ({"valid": False}, "velocity is invalid")],
)
def test_unusable_logs_name_their_cause(outcome, tmp_path, change, cause):
    with pytest.raises(LogError, match=cause):
        read_flight(write_ulog(tmp_path / "log.ulg", outcome, **change))
