"""Simulator, observer and flight node as separate processes, as sitl.launch.py starts them."""

import json
import re
import signal
import sys

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from px4_msgs.msg import TrajectorySetpoint, VehicleCommand, VehicleOdometry
from support.graph import QUICK_RIVAL, Program

from coupled_dob import SettingsError, read_flight
from coupled_dob.ros.doctor.graph_survey import read_parameter_file
from coupled_dob.ros.launching.plans import NodeSpec
from coupled_dob.ros.sitl.plan import SITL

SHORT_FLIGHT = {
    "simulator": "builtin",
    "wind": "5",
    "payload": "0.35",
    "duration_s": "7",
    "settle_s": "3",
}


def tracking_error(text):
    return float(re.search(r"tracking error: ([\d.]+) m", text)[1])


def test_compensation_lowers_the_error(graph, model_path, tmp_path):
    errors = {}
    for method in ("none", "learned"):
        given = {
            "model": str(model_path),
            "method": method,
            "compensate": "true",
            "record": str(tmp_path / method),
        }
        *others, flight = map(graph.start, SITL.build({**SHORT_FLIGHT, **given}))
        assert flight.wait(150) == 0
        errors[method] = tracking_error(graph.output("flight"))
        for process in others:
            process.send_signal(signal.SIGINT)
            assert process.wait(10) == 0
    assert errors["learned"] < 0.5 * errors["none"]
    recorded = read_flight(tmp_path / "learned")
    assert (recorded.usable_s > 20, recorded.warnings) == (True, [])


def test_the_flight_node_does_not_arm_what_may_be_a_real_vehicle(graph):
    def stand(seconds):
        graph.hover(
            seconds,
            keep=lambda name: name != "TrajectorySetpoint",
            armed=False,
            offboard=False,
            landed=True,
        )

    graph.listen("commands", VehicleCommand, "/fmu/in/vehicle_command")
    graph.listen("setpoints", TrajectorySetpoint, "/coupled_dob/setpoint")
    flight = graph.start(NodeSpec("flight", {}))
    graph.wait(lambda: "allow_real_vehicle" in graph.output("flight"), doing=stand)
    stand(2.0)
    assert not graph.heard["commands"] + graph.heard["setpoints"]
    flight.terminate()
    flight.wait(10)
    graph.start(NodeSpec("flight", {"allow_real_vehicle": True}))
    graph.wait(lambda: graph.heard["commands"], doing=stand)


def test_a_probe_that_ends_early_fails_the_flight(graph):
    ended = [KeyValue(key="probe", value="ended early: stale odometry")]
    report = DiagnosticArray(status=[DiagnosticStatus(name="/coupled_dob", values=ended)])
    publisher = graph.node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def tell(seconds):
        publisher.publish(report)
        graph.spin(seconds)

    flight = graph.start(NodeSpec("flight", {"path": "probe"}))
    graph.wait(lambda: flight.poll() is not None, doing=tell)
    assert flight.returncode == 1
    assert "the probe ended early: stale odometry" in graph.output("flight")


def test_doctor_on_a_live_graph(graph):
    def faults(*options, doing=graph.hover):
        command = [
            sys.executable,
            "-m",
            "coupled_dob",
            "doctor",
            "--json",
            "--seconds",
            "3",
            *options,
        ]
        doctor = graph.start(Program("doctor", command))
        graph.wait(lambda: doctor.poll() is not None, doing=doing)
        found = {
            f["check"]
            for f in json.loads(graph.output("doctor"))["findings"]
            if f["level"] == "FAULT"
        }
        assert doctor.returncode == bool(found)
        return found - {"rate"}  # that is the host's pace, and is tested without DDS

    assert faults(doing=graph.spin) == {"agent"}
    graph.start_observer(**QUICK_RIVAL)
    assert faults() == set()
    assert faults("--namespace", "px4_1") == {"namespace"}
    graph.publish("/fmu/in/trajectory_setpoint", TrajectorySetpoint())
    graph.node.create_subscription(VehicleOdometry, "/fmu/out/vehicle_odometry", print, 10)
    assert faults() == {"setpoint", "qos"}


def test_the_doctor_reads_a_parameter_file_as_ros_does(graph, tmp_path):
    file = tmp_path / "fleet.yaml"
    file.write_text(
        "/**: {ros__parameters: {mode: survey, method: eso}}\n"
        "/a/coupled_dob: {ros__parameters: {hover_thrust: 0.4}}\n"
        "/b/coupled_dob: {ros__parameters: {hover_thrust: 0.6}}\n"
    )
    assert read_parameter_file(file, "a") == {"method": "eso", "hover_thrust": 0.4}
    file.write_text("/a/coupled_dob: {ros__parameters: {max_slew: [1, a]}}")
    with pytest.raises(SettingsError, match="ROS cannot use"):
        read_parameter_file(file, "a")
