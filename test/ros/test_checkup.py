import math
from types import SimpleNamespace

import pytest
from rclpy.qos import QoSProfile

from coupled_dob import Setpoint
from coupled_dob.onboard.parameters import ObserverParameters
from coupled_dob.ros.doctor.checkup import diagnose
from coupled_dob.ros.doctor.graph_survey import named_endpoints
from coupled_dob.ros.doctor.survey import FAULT, Endpoint, Survey

ODOMETRY, THRUST = "/fmu/out/vehicle_odometry", "/fmu/out/vehicle_attitude_setpoint_v1"
SETPOINT = "/fmu/in/trajectory_setpoint"
HEARTBEAT = "/fmu/in/offboard_control_mode"
AGENT = [Endpoint("agent")]


def samples(z=0.0, times=tuple(step / 100 for step in range(300)), jump=0.0):
    return [(t, 50 + t + jump * (t > 1), 0.0, 0.0, z) for t in times]


def faults(parameters=None, **changes):
    healthy = {
        "topics": {
            "odometry": ODOMETRY,
            "thrust": THRUST,
            "mode": "/mode",
            "setpoint": SETPOINT,
            "heartbeat": HEARTBEAT,
        },
        "publishers": {ODOMETRY: AGENT, THRUST: AGENT, SETPOINT: [Endpoint("coupled_dob", True)]},
        "odometry": samples(),
        "thrust": samples(-0.5),
        "armed": True,
        "landed": False,
        "ended": 3.0,
    }
    findings = diagnose(
        Survey(**{**healthy, **changes}), parameters or ObserverParameters(hover_thrust=0.5)
    )
    return {finding.check: finding.text for finding in findings if finding.level == FAULT}


def test_a_healthy_graph_has_no_fault():
    assert faults() == {}


@pytest.mark.parametrize(
    ("changes", "check", "remedy"),
    [
        ({"publishers": {}, "odometry": [], "thrust": []}, "agent", "MicroXRCEAgent"),
        ({"publishers": {ODOMETRY: AGENT}, "thrust": []}, "thrust", "dds_topics.yaml"),
        (
            {"publishers": {ODOMETRY: AGENT, THRUST[:-3]: AGENT}, "thrust": []},
            "version",
            "px4_msgs",
        ),
        ({"thrust": []}, "silence", "px4_msgs"),
        ({"thrust": samples(math.nan)}, "values", "px4_msgs"),
        ({"problem": "px4_msgs is not installed"}, "messages", "px4_msgs"),
        (
            {"publishers": {"/px4_1" + ODOMETRY: AGENT}, "odometry": []},
            "namespace",
            "namespace /px4_1",
        ),
        ({"subscribers": {ODOMETRY: [Endpoint("planner", True)]}}, "qos", "planner gets nothing"),
        ({"odometry": samples()[::10]}, "rate", "only 10 Hz"),
        ({"odometry": samples()[:100] + samples()[130:]}, "rate", "uneven"),
        ({"odometry": samples(jump=0.4), "thrust": samples(-0.5, jump=0.4)}, "clock", "+0.40 s"),
        ({"odometry": samples(jump=-0.4), "thrust": samples(-0.5, jump=-0.4)}, "clock", "-0.40 s"),
        ({"armed": None}, "mode", "stays gated"),
        (
            {"publishers": {ODOMETRY: AGENT, THRUST: AGENT, SETPOINT: [Endpoint("planner")]}},
            "setpoint",
            "remap",
        ),
        (
            {"publishers": {ODOMETRY: AGENT, THRUST: AGENT, HEARTBEAT: [Endpoint("planner")]}},
            "heartbeat",
            "failsafe",
        ),
        ({"thrust": samples(-0.7)}, "hover thrust", "retrain"),
        (
            {
                "topics": {"odometry": ODOMETRY, "thrust": THRUST, "direct PoseStamped": "/pose"},
                "publishers": {ODOMETRY: AGENT, THRUST: AGENT, "/pose": [Endpoint("planner")]},
            },
            "setpoint",
            "remap it to coupled_dob/setpoint_position",
        ),
    ],
)
def test_each_fault_is_named_alone_with_its_remedy(changes, check, remedy):
    found = faults(**changes)
    assert list(found) == [check]
    assert remedy in found[check]


def test_a_model_for_another_controller(model_path):
    found = faults(ObserverParameters(model=str(model_path), interface="odometry"))
    assert "is for a px4 controller" in found["model"]


def test_the_planner_s_kind_is_named_with_what_would_help():
    survey = Survey(topics={"odometry": ODOMETRY})
    for step in range(40):
        survey.planner.take(step / 20, Setpoint((step / 20, 0, 0), (0, 0, 0), (0, 0, 0)))
    for follow_path in (False, True):
        findings = diagnose(survey, ObserverParameters(follow_path=follow_path))
        (text,) = (finding.text for finding in findings if finding.check == "planner")
        assert ("sends positions" in text, "follow_path" in text) == (True, not follow_path)


def test_mavros_may_stream_slowly_until_the_node_runs():
    mavros, slow = ObserverParameters(interface="mavros"), samples()[::4]
    assert faults(mavros, odometry=slow) == {}
    assert "25 Hz" in faults(mavros, odometry=slow, diagnostics={"probe": "off"})["rate"]


@pytest.mark.parametrize(("state", "is_advised"), [("off", True), ("following, 0.5 s late", False)])
def test_follow_path_is_advised_only_where_the_node_has_it_off(state, is_advised):
    survey = Survey({"odometry": ODOMETRY}, diagnostics={"follow_path": state})
    survey.planner.take(0.0, Setpoint((0.0,) * 3, *[(math.nan,) * 3] * 2))
    (text,) = (f.text for f in diagnose(survey, ObserverParameters()) if f.check == "planner")
    assert ("follow_path" in text) == is_advised


def test_it_waits_for_a_node_s_name_that_arrives_after_its_topics():
    names = iter(["_NODE_NAME_UNKNOWN_", "_NODE_NAME_UNKNOWN_", "controller"])
    node = SimpleNamespace(
        get_topic_names_and_types=lambda: [("/topic", [])],
        get_publishers_info_by_topic=lambda _: [],
        get_subscriptions_info_by_topic=lambda _: [
            SimpleNamespace(node_name=next(names), qos_profile=QoSProfile(depth=1))
        ],
    )
    assert named_endpoints(node) == ({}, {"/topic": [Endpoint("controller", True, False)]})
