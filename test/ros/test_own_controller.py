"""The node, the calibration and the doctor with a controller of the user's own, over DDS."""

import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import AccelStamped, Transform, Twist, Vector3Stamped
from mavros_msgs.msg import State
from nav_msgs.msg import Odometry
from px4_msgs.msg import VehicleControlMode
from pytest import approx
from support.graph import QUICK_RIVAL, Program, assign, xyz
from support.hover import HOVER_THRUST, hovering
from support.logs import ros_messages
from support.own import COMMANDS, VEHICLE, WEIGHT_N, autopilot_command, own_model
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from coupled_dob import SettingsError, read_flight, save_model
from coupled_dob.arrays import ZERO
from coupled_dob.onboard.parameters import ObserverParameters
from coupled_dob.ros.doctor.checkup import diagnose
from coupled_dob.ros.doctor.survey import FAULT, Endpoint, Survey
from coupled_dob.ros.launching.plans import CALIBRATE
from coupled_dob.ros.onboard.runtime import fill, message_class, px4_topic
from coupled_dob.sim.autopilot import Telemetry

EXAMPLE = Path(__file__).parents[2] / "examples/geometric_controller.py"
CANCEL_ENU = approx((0.5, -1.0, 0.8), abs=0.02)


def reference(up, points=1, acceleration=None):
    pushed = [assign(Twist(), {"linear": {"x": acceleration}})] if acceleration is not None else []
    place = assign(Transform(), {"translation": {"z": up}})
    point = MultiDOFJointTrajectoryPoint(
        transforms=[place], velocities=[Twist()], accelerations=pushed
    )
    return MultiDOFJointTrajectory(points=[point] * points)


def publish_odometry(graph, sample):
    (topic, _, values), *_ = ros_messages(sample, "odometry")
    graph.publish("/odom", assign(Odometry(), values))


class Flown:
    """A loaded vehicle in wind that follows the example's thrust. The nodes' clock waits for it."""

    def __init__(self, graph):
        self._graph, self.vehicle, self.t, self.up = graph, VEHICLE(), 0.0, 1.5
        graph.listen("thrust", Vector3Stamped, "/thrust")
        graph.start(Program("example", [sys.executable, str(EXAMPLE)]))

    def fly(self, seconds):
        graph, vehicle, thrusts = self._graph, self.vehicle, self._graph.heard["thrust"]
        for _ in range(round(50 * seconds)):
            self.t, heard = self.t + 0.02, len(thrusts)
            graph.publish("/reference", reference(min(self.up, 0.5 * self.t), acceleration=0.0))
            publish_odometry(graph, Telemetry(vehicle.state._replace(t=self.t), ZERO, 1, 1, 0))
            graph.clock.limit = min(graph.clock.limit, graph.clock.now) + 0.02
            while graph.clock.now < graph.clock.limit:
                graph.spin(0.002)
            if not heard:
                self.t = 0.0 if not thrusts else self.t
                continue
            east, north, up = xyz(thrusts[-1].vector)
            vehicle.thrust = north, east, -up
            for _ in range(2):
                vehicle.step((-3.0, 0.0, 0.0), 0.3, ZERO)

    @property
    def error_m(self):
        return math.dist(self.vehicle.state.position, (0.0, 0.0, -self.up))


def test_the_example_flies_with_the_node_and_passes_the_doctor(graph, tmp_path):
    save_model(own_model(), tmp_path / "model.yaml")
    graph.start_observer(model=str(tmp_path / "model.yaml"), interface="odometry", compensate=True)
    flown = Flown(graph)
    graph.wait(lambda: flown.t > 9, 90, lambda _: flown.fly(0.2))
    assert flown.error_m < 0.05  # alone it hangs 0.45 m low and downwind
    values = {v.key: v.value for v in graph.heard["diagnostics"][-1].status[0].values}
    assert (values["planner"], float(values["mass_ratio"])) == ("positions", approx(1.3, abs=0.05))
    command = "doctor", "--interface", "odometry", "--model", tmp_path / "model.yaml", "--json"
    doctor = subprocess.Popen(
        [sys.executable, "-m", "coupled_dob", *command, "--seconds", "1"], stdout=subprocess.PIPE
    )
    graph.wait(lambda: doctor.poll() is not None, 60, lambda _: flown.fly(0.2))
    findings = {f["check"]: f for f in json.load(doctor.stdout)["findings"]}
    assert findings["feedforward"]["text"].startswith("/coupled_dob/feedforward goes to geometric_")
    assert findings["hover thrust"]["level"] == "ok"


def test_the_calibration_probes_through_the_feedforward_and_waits_for_the_ground(graph, tmp_path):
    given = {"output": str(tmp_path / "model.yaml"), "record": str(tmp_path / "bag")}
    with pytest.raises(SettingsError, match="hover_thrust is not given"):
        CALIBRATE.build({**given, "interface": "odometry"})
    nodes = CALIBRATE.build({**given, "interface": "odometry", "hover_thrust": str(WEIGHT_N)})
    _, calibration = map(graph.start, nodes)
    graph.listen("feedforward", AccelStamped, "/coupled_dob/feedforward")
    graph.wait(lambda: "Waiting for the vehicle" in graph.output("calibration"))
    flown = Flown(graph)
    graph.wait(lambda: "Land now" in graph.output("calibration"), 240, lambda _: flown.fly(0.2))
    flown.fly(1.0)
    assert "Landed" not in graph.output("calibration")
    graph.clock.limit = math.inf  # the controller falls silent
    assert calibration.wait(120) == 0
    assert "Do not fly" not in graph.output("calibration")
    assert "lift: 1.3" in (tmp_path / "model.yaml").read_text().replace("1.29", "1.3")
    assert read_flight(tmp_path / "bag").guidance.was_probed


def test_the_reference_goes_on_with_the_feedforward_in_every_point(graph):
    planned, passed = reference(2.0, points=2), graph.heard["passed"]

    def hover(seconds):
        graph.hover_in_ros(seconds, "odometry", lambda: graph.publish("/reference", planned))

    def accelerations():
        return [xyz(t.linear) for point in passed[-1].points for t in point.accelerations]

    graph.listen("passed", MultiDOFJointTrajectory, "/controller/reference")
    graph.start_observer(
        **QUICK_RIVAL, interface="odometry", compensate=True, setpoint_topic="controller/reference"
    )
    graph.wait(lambda: passed and accelerations() == [CANCEL_ENU] * 2, doing=hover)
    assert passed[0] == planned
    assert passed[-1].points[1].transforms == planned.points[1].transforms
    graph.wait(lambda: passed[-1] == planned, doing=lambda s: graph.hover_in_ros(s, "odometry"))


def test_a_thrust_vector_takes_over_from_a_command_to_an_idle_autopilot(graph):
    topic, package, name, values = autopilot_command(
        "mavros attitude", (0, 0, -WEIGHT_N), (1, 0, 0, 0)
    )

    def to_mavros():
        graph.publish(topic, assign(message_class(package, name)(), values))
        graph.publish("/mavros/state", State(armed=True, mode="POSCTL"))

    def without_vector(seconds):
        graph.t += seconds
        publish_odometry(graph, hovering(graph.t, "force_vector"))
        to_mavros()
        graph.spin(seconds)

    graph.start_observer(**QUICK_RIVAL, interface="odometry", compensate=True)
    graph.wait(
        lambda: "not in offboard" in str(graph.heard["diagnostics"][-1]), doing=without_vector
    )
    graph.wait(
        lambda: graph.last("feedforward") == CANCEL_ENU,
        doing=lambda seconds: graph.hover_in_ros(seconds, "odometry", to_mavros),
    )


@pytest.mark.parametrize("kind", COMMANDS)
def test_a_command_to_an_autopilot_counts_while_that_obeys(graph, kind):
    is_px4, obeys = "px4" in kind, [True]

    def hover(seconds):
        for _ in range(round(seconds / 0.02)):
            graph.t += 0.02
            sample = hovering(graph.t, "force_vector")
            thrust, state = np.multiply(sample.thrust, WEIGHT_N / HOVER_THRUST), sample.odometry
            topic, package, name, values = autopilot_command(kind, thrust, state.attitude)
            graph.publish(
                topic, (fill if is_px4 else assign)(message_class(package, name)(), values)
            )
            if is_px4:
                flags = {
                    "flag_control_offboard_enabled": obeys[0],
                    "flag_control_manual_enabled": not obeys[0],
                }
                graph.publish(
                    "/fmu/out/vehicle_control_mode", VehicleControlMode(flag_armed=True, **flags)
                )
                values = {
                    "timestamp": round(graph.t * 1e6),
                    "velocity_frame": 1,
                    "q": state.attitude,
                }
                values |= {"position": state.position, "velocity": state.velocity}
                odometry, topic = px4_topic("VehicleOdometry")
                graph.publish(topic, fill(odometry(), values))
            else:
                graph.publish(
                    "/mavros/state", State(armed=True, mode="OFFBOARD" if obeys[0] else "POSCTL")
                )
                publish_odometry(graph, sample)
            graph._step(0.02, True)

    parameters = {**QUICK_RIVAL, "hover_thrust": 0.4, "attitude_lag_s": 0.125, "compensate": True}
    odometry_topic = "fmu/out/vehicle_odometry" if is_px4 else ""
    graph.start_observer(**parameters, interface="odometry", odometry_topic=odometry_topic)
    graph.wait(lambda: graph.last("feedforward") == CANCEL_ENU, doing=hover)
    obeys[0] = False
    graph.wait(lambda: graph.last("feedforward") == (0, 0, 0), doing=hover)


@pytest.mark.parametrize(
    ("passed", "listening", "words"),
    [
        ("", {"/ff": ["controller"]}, None),
        ("", {"/ff": ["rosbag2_recorder"]}, "no controller takes /ff"),
        ("/out", {"/out": ["controller"]}, None),
        ("/out", {"/ff": ["controller"]}, "no controller takes /out"),
        ("/out", {"/out": ["controller"], "/ff": ["controller"]}, "add it twice"),
    ],
)
def test_the_doctor_wants_the_feedforward_added_once(passed, listening, words):
    topics = {"odometry": "/odom", "feedforward": "/ff"} | ({"setpoint": passed} if passed else {})
    subscribers = {topic: [*map(Endpoint, nodes)] for topic, nodes in listening.items()}
    findings = diagnose(Survey(topics, {}, subscribers), ObserverParameters(interface="odometry"))
    (finding,) = (each for each in findings if each.check == "feedforward")
    assert (finding.level == FAULT, words is None or words in finding.text) == (bool(words), True)
