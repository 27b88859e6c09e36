"""Odometry whose twist is not in the frame that it is read in."""

from dataclasses import replace

import pytest
from support.logs import NED_TO_ENU, telemetry, write_ros_bag

from coupled_dob import LogError, LogOptions, make_compensator, read_flight
from coupled_dob.onboard.parameters import ObserverParameters
from coupled_dob.ros.doctor.checkup import FAULT, Survey, diagnose
from coupled_dob.sim.fly import fly
from coupled_dob.sim.scenario import TRAINING
from coupled_dob.vehicle.frames import rotate, swap_body, swap_world

CAUSE = "twist is in the world frame, not the body frame"


@pytest.fixture(scope="module")
def samples():
    return telemetry(fly(replace(TRAINING, duration_s=12.0, yaw_rate=0.2), 0))


def misread(odometry):
    """The world's twist (ENU), taken for the body's (FLU)."""
    return odometry._replace(
        velocity=rotate(odometry.attitude, swap_body(swap_world(odometry.velocity)))
    )


def test_a_log_is_read_right(samples, tmp_path):
    def in_world(sample, messages):
        twist = dict(zip("xyz", NED_TO_ENU.apply(sample.odometry.velocity).tolist(), strict=True))
        messages[2][2]["twist"]["twist"]["linear"] = twist
        return messages

    write_ros_bag(tmp_path / "right", samples[::2], "mavros")
    write_ros_bag(tmp_path / "wrong", samples[::2], "mavros", edit=in_world)
    right, wrong = read_flight(tmp_path / "right"), read_flight(tmp_path / "wrong")
    assert wrong.velocity == pytest.approx(right.velocity, abs=1e-6)
    assert (right.warnings, CAUSE in wrong.warnings[0]) == ([], True)
    with pytest.raises(LogError, match=CAUSE):
        read_flight(tmp_path / "wrong", LogOptions(velocity_frame="body"))


@pytest.mark.parametrize("is_wrong", [False, True])
def test_the_node_stands_down_and_the_doctor_fails(samples, is_wrong):
    given = {"interface": "mavros", "method": "eso", "hover_thrust": 0.66}
    node = make_compensator(**given, compensate=True, forward_setpoints=False)
    events = [(s.odometry.t, misread(s.odometry) if is_wrong else s.odometry) for s in samples]
    for sample, (now, odometry) in zip(samples, events, strict=True):
        node.on_mode(now, sample.armed, sample.offboard)
        node.on_odometry(now, odometry)
        node.on_thrust(sample.thrust_t, sample.thrust)
        node.feedforward(now)
    assert node.guard.weights == ((0, 0, 0) if is_wrong else (1, 1, 1))
    assert (CAUSE in node.status.message) == is_wrong
    survey = Survey({"odometry": "/odom", "thrust": "/thrust"}, {"/odom": []}, events=events[-500:])
    findings = diagnose(survey, ObserverParameters(**given))
    assert [f.level for f in findings if f.check == "twist"] == [FAULT] * is_wrong
