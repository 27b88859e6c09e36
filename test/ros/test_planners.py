"""Partial planners over DDS and MAVROS, and what PX4 says of its estimate."""

import math
import signal

import numpy as np
from geometry_msgs.msg import PoseStamped, TwistStamped
from mavros_msgs.msg import PositionTarget
from px4_msgs.msg import GotoSetpoint, TrajectorySetpoint, VehicleLocalPosition
from pytest import approx
from support.graph import QUICK_RIVAL, assign, xyz
from support.hover import NAN3

from coupled_dob import Setpoint
from coupled_dob.ros.onboard.runtime import fill, px4_topic
from coupled_dob.vehicle.conventions import px4_setpoint_fields


def test_a_path_is_followed_with_its_yaw_and_handed_back_on_exit(graph):
    def hover(seconds):
        north = 0.2 * (graph.t - 100)  # and the yaw is a tenth of it
        values = px4_setpoint_fields(Setpoint((north, 0, -2), NAN3, NAN3), yaw=north / 10)
        graph.publish("/coupled_dob/setpoint", fill(TrajectorySetpoint(), values))
        graph.hover(seconds, keep=lambda name: name != "TrajectorySetpoint")

    def is_followed():
        return (
            sent
            and sent[-1].velocity[0] > 0.1
            and 0.2 * (graph.t - 100) - sent[-1].position[0] > 0.06
        )

    process = graph.start_observer(**QUICK_RIVAL, compensate=True, follow_path=True)
    sent = graph.heard["forwarded"]
    graph.wait(lambda: is_followed() and "following" in graph.status, doing=hover)
    assert 10 * sent[-1].yaw == approx(sent[-1].position[0], abs=0.04)
    process.send_signal(signal.SIGINT)
    before = len(sent)
    graph.wait(lambda: process.poll() is not None, doing=hover)
    speeds = np.array([message.velocity[0] for message in sent[before:]])
    assert ((speeds > 0) & (speeds < 0.05)).any()
    assert math.isnan(speeds[-1])


def test_mavros_poses_and_twists_go_on_as_mavros_would_send_them(graph):
    def forwarded(topic, message, mask):
        def hover(seconds):
            graph.hover_in_ros(seconds, "mavros", lambda: graph.publish(topic, message))

        graph.wait(lambda: heard and heard[-1].type_mask == mask, doing=hover)
        return heard[-1]

    graph.listen("mavros", PositionTarget, "/mavros/setpoint_raw/local")
    graph.start_observer(**QUICK_RIVAL, interface="mavros")
    heard, turned = graph.heard["mavros"], {"w": math.cos(0.6), "z": math.sin(0.6)}
    pose = {"position": {"x": 1.0, "y": 2.0, "z": 3.0}, "orientation": turned}
    target = forwarded(
        "/coupled_dob/setpoint_position", assign(PoseStamped(), {"pose": pose}), 2552
    )
    assert (xyz(target.position), target.yaw, target.coordinate_frame) == (
        (1, 2, 3),
        approx(1.2),
        1,
    )
    twist = {"twist": {"linear": {"x": 1.0, "z": -0.5}, "angular": {"z": 0.25}}}
    target = forwarded("/coupled_dob/setpoint_velocity", assign(TwistStamped(), twist), 1479)
    assert (xyz(target.velocity), target.yaw_rate) == ((1, 0, -0.5), 0.25)


def test_goto_setpoints_and_an_invalid_estimate_end_the_feedforward(graph):
    def reaches(status, message, keep=lambda name: True):
        def hover(seconds):
            graph.publish(px4_topic(type(message).__name__)[1], message)
            graph.hover(seconds, keep=keep)

        graph.wait(lambda: status in graph.status, doing=hover)
        graph.wait(
            lambda: any(graph.last("feedforward")) == (status == "compensating"), doing=hover
        )

    graph.start_observer(**QUICK_RIVAL, compensate=True)
    valid = dict.fromkeys(("xy_valid", "z_valid", "v_xy_valid", "v_z_valid"), True)
    reaches("compensating", VehicleLocalPosition(**valid))
    reaches("not sending trajectory", GotoSetpoint(), lambda name: name != "TrajectorySetpoint")
    reaches("invalid velocity", VehicleLocalPosition(**valid | {"v_xy_valid": False}))
