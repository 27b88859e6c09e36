"""What only a real vehicle brings: restarts, other firmware, a first flight, parameter files."""

import sys

import pytest
from mavros_msgs.msg import PositionTarget, State
from px4_msgs.msg import (
    OffboardControlMode,
    TrajectorySetpoint,
    VehicleLocalPosition,
    VehicleStatus,
)
from rclpy.serialization import serialize_message
from support.graph import BEST_EFFORT, HOLD, QUICK_RIVAL, Program

from coupled_dob import SettingsError, make_compensator
from coupled_dob.ros.doctor.graph_survey import read_parameter_file
from coupled_dob.ros.launching.plans import OBSERVER
from coupled_dob.ros.onboard.parameter_file import unmatched_sections
from coupled_dob.ros.onboard.restart import HELD_BACK, RestartGate
from coupled_dob.ros.onboard.runtime import fill, px4_topic
from coupled_dob.ros.onboard.wire import FlatFields
from coupled_dob.vehicle.conventions import px4_setpoint_fields


def test_a_node_that_starts_in_a_failsafe_passes_nothing_on_until_the_pilot_has_chosen(graph):
    def fly(seconds):
        graph.publish(px4_topic("VehicleStatus")[1], VehicleStatus(failsafe=in_failsafe))
        graph.publish("/coupled_dob/offboard_control_mode", OffboardControlMode(position=True))
        graph.hover(seconds, offboard=False)

    in_failsafe = True
    graph.listen("heartbeat", OffboardControlMode, "/fmu/in/offboard_control_mode")
    graph.start_observer(**QUICK_RIVAL, doing=fly)
    graph.wait(lambda: graph.status == HELD_BACK, doing=fly)
    for _ in range(8):
        fly(0.5)
    assert graph.heard["heartbeat"] == graph.heard["forwarded"] == []
    in_failsafe = False
    graph.wait(lambda: graph.heard["heartbeat"] and graph.heard["forwarded"], doing=fly)


def test_a_status_that_cannot_be_read_is_not_taken_for_no_failsafe(graph):
    def fly(seconds):
        publisher.publish(bytes(serialize_message(VehicleLocalPosition()))[:204])
        graph.publish("/coupled_dob/offboard_control_mode", OffboardControlMode(position=True))
        graph.hover(seconds, offboard=False)

    topic = px4_topic("VehicleLocalPosition")[1]
    publisher = graph.node.create_publisher(VehicleLocalPosition, topic, BEST_EFFORT)
    graph.listen("heartbeat", OffboardControlMode, "/fmu/in/offboard_control_mode")
    graph.start_observer(**QUICK_RIVAL, doing=fly)
    graph.wait(lambda: "another release" in graph.status, doing=fly)
    for _ in range(8):
        fly(0.5)
    assert graph.heard["heartbeat"] == graph.heard["forwarded"] == []
    assert graph.status.index("; px4_msgs") > 0  # after what the node is doing


def test_a_node_that_starts_in_a_failsafe_holds_back_over_mavros_too(graph):
    def fly(seconds):
        graph.publish("/mavros/state", state)
        graph.publish("/coupled_dob/setpoint", PositionTarget(coordinate_frame=1))
        graph.spin(seconds)

    state = State(connected=True, armed=True, mode="POSCTL", system_status=5)
    graph.listen("sent", PositionTarget, "/mavros/setpoint_raw/local")
    graph.start_observer(**QUICK_RIVAL, interface="mavros", mavros_rate_hz=0, doing=fly)
    graph.wait(lambda: graph.status == HELD_BACK, doing=fly)
    for _ in range(10):
        fly(0.05)
    assert graph.heard["sent"] == []
    state.mode, state.system_status = "ALTCTL", 4
    graph.wait(lambda: graph.heard["sent"], doing=fly)


def test_the_gate_waits_for_an_autopilot_that_connects_late_but_not_for_a_silent_one():
    gate = RestartGate()
    assert [gate.passes(*each) for each in ((0, 0), (60, 0), (61, 1), (63, 1), (65, 1))] == [
        *[False] * 4,
        True,
    ]
    gate.on_state(armed=True, offboard=True, in_failsafe=None)
    gate.on_state(armed=True, offboard=False, in_failsafe=True)
    assert gate.is_open


def test_a_node_that_only_listens_estimates_and_has_no_way_to_the_vehicle(graph, model_path):
    def fly(seconds):
        setpoint = fill(TrajectorySetpoint(), px4_setpoint_fields(HOLD))
        graph.publish("/fmu/in/trajectory_setpoint", setpoint)
        graph.hover(seconds, keep=lambda name: "Setpoint" not in name, position=(0.1, 0.0, -2.0))

    graph.start_observer(model=str(model_path), listen_only=True)
    graph.wait(
        lambda: graph.status == "listening only" and graph.last("disturbance")[1] > 0.1, doing=fly
    )
    published = graph.node.get_publisher_names_and_types_by_node("coupled_dob", "/")
    assert "/coupled_dob/disturbance" in dict(published)
    assert not [topic for topic, _ in published if "fmu" in topic]


@pytest.mark.parametrize("switch", ["compensate", "probe", "follow_path"])
def test_listening_needs_no_model_and_refuses_to_act(switch):
    assert not make_compensator(listen_only=True).guard.enabled
    with pytest.raises(SettingsError, match="without listen_only"):
        make_compensator(listen_only=True, **{switch: True})


@pytest.mark.parametrize("sign", ["204 bytes", "vehicle_local_position, not"])
def test_messages_of_another_release_are_named_by_the_node_and_the_doctor(graph, sign):
    def fly(seconds):
        publisher.publish(bytes(serialize_message(VehicleLocalPosition()))[:204])
        graph.hover(seconds)

    topic = px4_topic("VehicleLocalPosition")[1]
    topic = topic if "bytes" in sign else topic.removesuffix("_v1")
    publisher = graph.node.create_publisher(VehicleLocalPosition, topic, BEST_EFFORT)
    graph.start_observer(**QUICK_RIVAL)
    command = [sys.executable, "-m", "coupled_dob", "doctor", "--seconds=4"]  # discovery takes some
    doctor = graph.start(Program("doctor", command))
    graph.wait(lambda: doctor.poll() is not None and "another release" in graph.status, doing=fly)
    assert sign in graph.status
    assert "FAULT version: px4_msgs is of another release" in graph.output("doctor")
    values = {each.key: each.value for each in graph.heard["diagnostics"][-1].status[0].values}
    assert values["estimate"] != "invalid velocity"  # as its flags would have it


def test_a_longer_message_is_another_release_s_except_over_zenoh():
    fields = FlatFields(VehicleLocalPosition, "vxy_max", "xy_valid")
    assert [fields.fits(bytes(size), False) for size in (204, 220, 236)] == [False, True, False]
    assert fields.fits(bytes(236), may_be_longer=True)


def test_every_section_of_a_parameter_file_counts_and_one_for_no_node_is_named(graph, tmp_path):
    file = tmp_path / "parameters.yaml"
    file.write_text(
        "/**/coupled_dob: {ros__parameters: {max_acceleration: [1, 1, 1], listen_only: true}}\n"
        "coupled_dob: {ros__parameters: {bandwidth: 3.0}}\n"
        "uav1: {coupled_dob: {ros__parameters: {bandwidth: 5.0}}}\n"
    )
    for namespace, bandwidth in (("", 3.0), ("uav1", 5.0), ("uav2", None)):
        given = read_parameter_file(file, namespace)
        assert (given["max_acceleration"], given.get("bandwidth")) == ([1.0] * 3, bandwidth)
    assert "under /coupled_dob are not for" in unmatched_sections(file, "/uav1/coupled_dob")
    graph.start_observer(OBSERVER.build({"params": str(file)})[0])
    assert "under /uav1/coupled_dob are not for /coupled_dob" in graph.output("observer")
