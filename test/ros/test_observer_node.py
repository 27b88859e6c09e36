"""The node as its own process, over DDS."""

import math
import random
import signal
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import AccelStamped, TwistWithCovarianceStamped, WrenchStamped
from mavros_msgs.msg import PositionTarget
from px4_msgs.msg import OffboardControlMode, VehicleThrustSetpoint
from pytest import approx
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Bool
from std_srvs.srv import SetBool
from support import logs
from support.graph import QUICK_RIVAL, Program, assign, xyz
from support.hover import DISTURBANCE, HOVER_THRUST, hovering

from coupled_dob import read_flight, replay, save_model, train
from coupled_dob.ros.launching.plans import REPLAY, NodeSpec
from coupled_dob.ros.onboard.runtime import fill

ENU = (-0.5, 1.0, -0.8)  # DISTURBANCE, written out so that no conversion of ours is trusted
CANCEL_NED, CANCEL_ENU = (approx([-part for part in d], abs=0.01) for d in (DISTURBANCE, ENU))


def sent(graph):
    return graph.heard["forwarded"][-1].acceleration.tolist() if graph.heard["forwarded"] else None


def compensating(graph, **parameters):
    process = graph.start_observer(**{**QUICK_RIVAL, "compensate": True, **parameters})
    graph.wait(lambda: sent(graph) == CANCEL_NED, doing=graph.hover)
    return process


def check_node_equals_replay(graph, bag, model, model_path):
    graph.listen("disturbance", AccelStamped, "/replay/coupled_dob/disturbance")
    _, player = map(
        graph.start, REPLAY.build({"bag": str(bag), "model": str(model_path), "rate": "2"})
    )
    graph.wait(lambda: player.poll() is not None, seconds=120)
    live = {
        round(m.header.stamp.sec * 1e6 + m.header.stamp.nanosec / 1e3): xyz(m.accel.linear)
        for m in graph.heard["disturbance"]
    }
    result = replay(read_flight(bag), model)
    stamps = np.round(result.flight.t[result.valid] * 1e6)
    pairs = [
        (live[t], d)
        for t, d in zip(stamps, result.disturbance[result.valid], strict=True)
        if t in live
    ]
    published, replayed = np.swapaxes(pairs, 0, 1)
    difference = np.abs(published - replayed[:, [1, 0, 2]] * (1, 1, -1)).max(axis=1)
    assert player.returncode == 0
    assert len(pairs) > 0.98 * len(stamps) > 1500
    # Not exact: DDS may hand a command over a step earlier or later than the recorder saw it.
    assert np.median(difference) < 1e-4
    assert np.percentile(difference, 95) < 0.02


def test_the_node_gives_what_replay_gives(graph, bag, model, model_path, tmp_path):
    part = logs.write_messages(
        tmp_path / "part", [m for m in logs.read_messages(bag) if m[3] < 25e9]
    )
    check_node_equals_replay(graph, part, model, model_path)


def test_a_model_from_a_real_bag_runs_on_another_real_bag(graph, recordings, tmp_path):
    model = train([read_flight(recordings / "bags/sih_random_payload")])
    save_model(model, tmp_path / "model.yaml")
    check_node_equals_replay(
        graph, recordings / "bags/sih_circle_payload_wind", model, tmp_path / "model.yaml"
    )


def test_shadow_mode_signs_and_switching(graph):
    graph.listen("wrench", WrenchStamped, "/coupled_dob/wrench")
    graph.start_observer(**QUICK_RIVAL, mass_kg=2)
    graph.wait(lambda: graph.last("disturbance") == approx(ENU, abs=0.002), doing=graph.hover)
    graph.hover(0.5)
    assert xyz(graph.heard["wrench"][-1].wrench.force) == approx(np.multiply(ENU, 2), abs=0.02)
    assert graph.heard["disturbance"][-1].header.frame_id == "odom"
    assert (graph.status, graph.last("feedforward")) == ("shadow mode", (0, 0, 0))
    forwarded = graph.heard["forwarded"]
    assert len({message.timestamp for message in forwarded}) == len(forwarded) > 100
    assert not any(message.acceleration.any() for message in forwarded)

    assert graph.call(
        SetBool, "/coupled_dob/set_compensation", SetBool.Request(data=True), graph.hover
    ).success
    graph.wait(
        lambda: sent(graph) == CANCEL_NED and graph.status == "compensating", doing=graph.hover
    )
    graph.wait(lambda: graph.last("feedforward") == CANCEL_ENU, seconds=1, doing=graph.hover)
    assert (forwarded[-1].yaw, forwarded[-1].position[2]) == (0.25, -2)
    assert math.isnan(forwarded[-1].yawspeed)

    changes = [Parameter("compensate", value=False), Parameter("bandwidth", value=1.0)]
    request = SetParameters.Request(parameters=[change.to_parameter_msg() for change in changes])
    response = graph.call(SetParameters, "/coupled_dob/set_parameters", request, graph.hover)
    assert [result.successful for result in response.results] == [True, False]
    graph.wait(lambda: sent(graph) == [0, 0, 0], doing=graph.hover)
    request = DescribeParameters.Request(names=["max_slew"])
    (described,) = graph.call(
        DescribeParameters, "/coupled_dob/describe_parameters", request, graph.hover
    ).descriptors
    assert "m/s^3" in described.description


def test_topics_that_stop_and_return_a_reboot_and_loss(graph):
    compensating(graph)
    for lost, reason in (
        ("VehicleOdometry", "stale odometry"),
        ("VehicleAttitudeSetpoint", "stale thrust"),
    ):
        before = len(graph.heard["forwarded"])
        graph.hover(1.2, keep=lambda name, lost=lost: name != lost)
        assert reason in graph.status
        assert sent(graph) == [0, 0, 0]
        assert graph.last("feedforward") == graph.last("disturbance") == (0, 0, 0)
        assert len(graph.heard["forwarded"]) - before > 110
        graph.wait(lambda: sent(graph) == CANCEL_NED, doing=graph.hover)

    before = len(graph.heard["feedforward"])
    graph.spin(1.5)
    assert len(graph.heard["feedforward"]) - before > 15  # the watchdog's, at its quick pace
    assert graph.last("feedforward") == (0, 0, 0)
    graph.reboot()
    graph.hover(1.0, armed=False, landed=True, thrust=(0, 0, -0.001))
    assert (graph.status, sent(graph)) == ("disarmed", [0, 0, 0])
    graph.hover(1.0, velocity=(0, 0, -0.5))
    graph.wait(lambda: sent(graph) == CANCEL_NED, doing=graph.hover)

    before, luck = len(graph.heard["feedforward"]), random.Random(0)
    graph.hover(3.0, keep=lambda _: luck.random() > 0.2)
    assert all(xyz(m.accel.linear) == CANCEL_ENU for m in graph.heard["feedforward"][before:])
    assert max(abs(m.accel.linear.y) for m in graph.heard["feedforward"]) < 1.01


def test_a_dead_planner_is_not_masked(graph):
    graph.listen("heartbeats", OffboardControlMode, "/fmu/in/offboard_control_mode")
    compensating(graph)
    graph.hover(0.6, keep=lambda name: name != "TrajectorySetpoint")
    count = len(graph.heard["forwarded"])
    graph.hover(1.0, keep=lambda name: name != "TrajectorySetpoint")
    assert (len(graph.heard["forwarded"]), sent(graph)) == (count, [0, 0, 0])
    assert "planner" in graph.status
    assert not graph.heard["heartbeats"]

    def beat(seconds):
        graph.publish("/coupled_dob/offboard_control_mode", OffboardControlMode(position=True))
        graph.spin(seconds)

    graph.wait(lambda: graph.heard["heartbeats"], doing=beat)
    assert graph.heard["heartbeats"][0].position


def test_the_heartbeat_says_what_the_planner_sends_and_must_not_bypass_the_node(graph):
    def hover(seconds, topic, **kind):
        graph.publish(topic, OffboardControlMode(**kind))
        graph.hover(seconds, keep=lambda name: name != "TrajectorySetpoint" or "position" in kind)

    compensating(graph)
    through, past = "/coupled_dob/offboard_control_mode", "/fmu/in/offboard_control_mode"
    graph.wait(
        lambda: "not sending trajectory" in graph.status,
        doing=lambda seconds: hover(seconds, through, attitude=True),
    )
    graph.wait(
        lambda: "failsafe" in graph.status,
        doing=lambda seconds: hover(seconds, past, position=True),
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_no_feedforward_behind(graph, number):
    process = compensating(graph)
    process.send_signal(number)
    graph.wait(lambda: process.poll() is not None)
    graph.spin(0.2)
    assert (process.returncode, sent(graph), graph.last("feedforward")) == (0, [0, 0, 0], (0, 0, 0))
    assert "Traceback" not in graph.output("observer")
    assert "stale" not in graph.output("observer")  # a launch stops the odometry with it


def test_stock_firmware_is_named_and_the_thrust_setpoint_alone_serves(graph):
    def hover(seconds, with_thrust=False):
        for _ in range(round(seconds / 0.01)):
            graph.hover(0.01, keep=lambda name: name != "VehicleAttitudeSetpoint")
            values = {
                "timestamp": round(graph.t * 1e6),
                "xyz": (0, 0, -math.hypot(*hovering(0).thrust)),
            }
            if with_thrust:
                graph.publish(
                    "/fmu/out/vehicle_thrust_setpoint", fill(VehicleThrustSetpoint(), values)
                )

    graph.start_observer(**QUICK_RIVAL)
    graph.wait(lambda: "dds_topics.yaml" in graph.output("observer"), seconds=8, doing=hover)
    assert "no thrust command" in graph.status
    graph.wait(
        lambda: graph.last("disturbance") == approx(ENU, abs=0.01), doing=lambda s: hover(s, True)
    )


def test_mavros(graph):
    target = assign(
        PositionTarget(),
        {"coordinate_frame": 1, "type_mask": 0b100111111000, "position": {"z": 2.0}},
    )
    heard = graph.heard["mavros"]

    def hover(seconds):
        graph.hover_in_ros(
            seconds, "mavros", lambda: graph.publish("/coupled_dob/setpoint", target)
        )

    graph.listen("mavros", PositionTarget, "/mavros/setpoint_raw/local")
    graph.start_observer(**QUICK_RIVAL, interface="mavros", compensate=True)
    graph.wait(lambda: heard and xyz(heard[-1].acceleration_or_force) == CANCEL_ENU, doing=hover)
    assert heard[0] == target
    assert (heard[-1].type_mask, heard[-1].position.z) == (0b100000111000, 2.0)
    target.coordinate_frame = 8  # the body frame
    graph.wait(lambda: heard[-1] == target, doing=hover)


def test_a_trained_model_flies_on_setpoints_and_hands_the_load_over(graph, model_path):
    """The vehicle stays 5 cm south of its setpoint, whatever is sent."""

    def hover(seconds):
        graph.hover(seconds, keep=lambda n: n != "VehicleAttitudeSetpoint", position=(-0.05, 0, -2))

    graph.start_observer(model=str(model_path), compensate=True)
    forwarded = graph.heard["forwarded"]
    graph.wait(lambda: forwarded and forwarded[-1].velocity[0] > 0.05, doing=hover)
    values = {v.key: v.value for v in graph.heard["diagnostics"][-1].status[0].values}
    assert values["estimate_from"] == values["feedforward_from"] == "setpoints"
    assert graph.last("feedforward")[1] > 0  # north, in ENU
    assert forwarded[-1].position.tolist() == [0, 0, -2]
    assert "from the setpoints" in graph.output("observer")


def test_a_late_listener_gets_a_settled_estimate_from_its_first_message(graph, model_path):
    graph.listen("feedforward", AccelStamped, "/coupled_dob/feedforward")
    graph.start(NodeSpec("observer", {"model": str(model_path), "hover_thrust": HOVER_THRUST}))
    graph.wait(lambda: len(graph.heard["feedforward"]) > 600, doing=graph.hover)
    graph.listen("disturbance", AccelStamped, "/coupled_dob/disturbance")
    graph.wait(lambda: graph.heard["disturbance"], doing=graph.hover)
    assert xyz(graph.heard["disturbance"][0].accel.linear) == approx(ENU, abs=0.005)


def test_mavros_targets_gain_a_velocity_and_lose_the_force_bit(graph, model_path):
    fields = {"coordinate_frame": 1, "type_mask": 4088, "position": {"y": 0.05, "z": 2.0}}
    target, heard = assign(PositionTarget(), fields), graph.heard["mavros"]

    def hover(seconds):
        graph.hover_in_ros(
            seconds, "mavros", lambda: graph.publish("/coupled_dob/setpoint", target)
        )

    graph.listen("mavros", PositionTarget, "/mavros/setpoint_raw/local")
    graph.start_observer(model=str(model_path), interface="mavros", compensate=True)
    graph.wait(lambda: heard and heard[-1].velocity.y > 0.05, doing=hover)
    assert (heard[0].type_mask, heard[-1].type_mask) == (4088, 0b110000000000)
    assert abs(heard[-1].velocity.x) < 0.01


def test_any_other_controller(graph):
    active = Bool(data=True)

    def hover(seconds):
        graph.hover_in_ros(seconds, "odometry", lambda: graph.publish("/active", active))

    graph.start_observer(
        **QUICK_RIVAL, interface="odometry", compensate=True, active_topic="active"
    )
    graph.wait(lambda: graph.last("feedforward") == CANCEL_ENU, doing=hover)
    active.data = False
    graph.wait(lambda: graph.last("feedforward") == (0, 0, 0), seconds=2, doing=hover)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({**QUICK_RIVAL, "bandwith": 2.0}, "did you mean 'bandwidth'"),
        ({**QUICK_RIVAL, "max_slew": [1.0]}, "three numbers"),
        ({**QUICK_RIVAL, "setpoint_topic": "/coupled_dob/setpoint"}, "to itself"),
        ({**QUICK_RIVAL, "odometry_topic": "not a topic"}, "Invalid topic name"),
        ({"model": "missing.yaml"}, "cannot read"),
    ],
)
def test_bad_parameters_stop_the_node_with_one_line(graph, parameters, cause):
    assert graph.start(NodeSpec("observer", parameters)).wait(30) == 1
    (line,) = graph.output("observer").splitlines()
    assert cause in line


def test_the_node_takes_the_shipped_parameters_and_imports_no_offline_library(graph, model_path):
    python, *arguments = NodeSpec("observer", {}).command
    shipped = (Path(__file__).parents[2] / "config/observer.yaml").read_text()
    parameters = model_path.with_name("observer.yaml")
    parameters.write_text(shipped.replace('model: ""', f"model: {model_path}"))
    graph.start(
        Program(
            "observer", [python, "-X", "importtime", *arguments, "--params-file", str(parameters)]
        )
    )
    graph.wait(lambda: "learned observer" in graph.output("observer"))
    imported = {line.split("|")[-1].strip() for line in graph.output("observer").splitlines()}
    assert "numpy" in imported
    assert not imported & {"scipy", "matplotlib", "rosbags", "mcap", "pyulog", "tqdm"}


def test_the_outside_force_and_the_wind_are_published_in_enu_without_thrust(
    graph, model, model_path
):
    def hover(seconds):
        graph.hover(seconds, keep=lambda name: name != "VehicleAttitudeSetpoint")

    graph.start_observer(model=str(model_path), listen_only=True)
    graph.listen("force", AccelStamped, "/coupled_dob/outside_force")
    graph.listen("wind", TwistWithCovarianceStamped, "/coupled_dob/wind")
    winds = graph.heard["wind"]
    graph.wait(lambda: winds and winds[-1].twist.covariance[0] > 0, doing=hover)
    assert graph.last("force") == approx((-0.5, 1.0, 0.0), abs=0.01)
    blowing, covariance = -model.drag.likely.airspeed(1 - 0.5j), winds[-1].twist.covariance
    assert xyz(winds[-1].twist.twist.linear) == approx((blowing.imag, blowing.real, 0), abs=0.1)
    assert covariance[7] > covariance[0] > 0 > covariance[1] == covariance[6]  # along the wind
    graph.wait(
        lambda: math.isnan(winds[-1].twist.twist.linear.x) and math.isnan(graph.last("force")[0])
    )
