"""The node, the doctor and the calibration, with this test as ArduPilot behind MAVROS."""

import math
import sys
from dataclasses import replace

import numpy as np
import pytest
import rclpy
from mavros_msgs.msg import ExtendedState, PositionTarget, State
from mavros_msgs.srv import MessageInterval
from nav_msgs.msg import Odometry
from rclpy.parameter import Parameter
from support.graph import HOLD, Program, assign, xyz
from support.guided import COPTER, SAFE, guided_model

from coupled_dob import read_flight, save_model
from coupled_dob.ros.launching.plans import CALIBRATE
from coupled_dob.sim.ardupilot import ArduPilot
from coupled_dob.sim.autopilot import ARM, OFFBOARD
from coupled_dob.sim.mavros_messages import odometry_fields, state_fields, target_fields
from coupled_dob.vehicle.conventions import mavros_setpoint


class Copter:
    """It hovers in a wind, and follows the node once `is_guided`. The nodes' clock waits for it."""

    def __init__(self, graph, *, has_planner=True):
        self._graph, self._last, self._count = graph, None, 0
        self.autopilot = ArduPilot(replace(COPTER, wind=4.0, link_delay_s=0, telemetry_hz=50), 0)
        self.is_guided = has_planner
        self.planned = assign(PositionTarget(), target_fields(HOLD)) if has_planner else None
        for request in (ARM, OFFBOARD):
            self.autopilot.request(request)
        self.autopilot.send(HOLD)
        for _ in range(800):
            self.autopilot.step()
        self.mavros = rclpy.create_node("param", namespace="/mavros", context=graph.context)
        self.mavros.declare_parameters("", [*SAFE._replace(timeout_s=3.0).named().items()])
        graph.executor.add_node(self.mavros)
        graph.listen("sent", PositionTarget, "/mavros/setpoint_raw/local")

    def make_safe(self):
        self.mavros.set_parameters([Parameter("GUID_TIMEOUT", value=float(np.float32(0.3)))])

    def fly(self, seconds):
        graph, sent = self._graph, self._graph.heard["sent"]
        for _ in range(round(100 * seconds)):
            if self.is_guided and len(sent) > self._count:
                self.autopilot.send(mavros_setpoint(sent[-1]))
            self._count = len(sent)
            if (telemetry := self.autopilot.step()) is not self._last:
                self._last = telemetry
                self._publish(telemetry)
            graph.clock.limit = min(graph.clock.limit, graph.clock.now) + 0.01
            while graph.clock.now < graph.clock.limit:
                graph.spin(0.002)

    def until(self, words, program=None):
        graph = self._graph
        graph.wait(
            lambda: words in (graph.output(program) if program else graph.status), 60, self.fly
        )

    def _publish(self, telemetry):
        (state, landed), publish = state_fields(telemetry), self._graph.publish
        publish(
            "/mavros/state", State(**state | {"mode": "GUIDED" if self.is_guided else "LOITER"})
        )
        publish("/mavros/extended_state", ExtendedState(**landed))
        odometry = assign(Odometry(), odometry_fields(telemetry.odometry))
        publish("/mavros/local_position/odom", odometry)
        if self.planned:
            publish("/coupled_dob/setpoint", self.planned)


@pytest.fixture
def guided_path(tmp_path):
    save_model(guided_model(), tmp_path / "copter.yaml")
    return str(tmp_path / "copter.yaml")


def is_as_planned(messages):
    return {mavros_setpoint(each) == HOLD for each in messages} == {True}


def test_it_compensates_once_a_dead_node_would_be_safe(graph, guided_path):
    def grant(request, response):
        asked.add(request.message_id)
        response.success = True
        return response

    copter, asked, sent = Copter(graph), set(), graph.heard["sent"]
    graph.node.create_service(MessageInterval, "/mavros/set_message_interval", grant)
    graph.start_observer(model=guided_path, interface="mavros", compensate=True)
    copter.until("GUID_TIMEOUT is 3 s")
    copter.fly(1.5)
    assert is_as_planned(sent)
    copter.make_safe()
    copter.until("compensating")
    copter.fly(3.0)
    assert any(xyz(sent[-1].velocity))
    assert {(each.type_mask, xyz(each.position)) for each in sent} == {
        (copter.planned.type_mask, xyz(copter.planned.position))
    }
    assert math.dist(copter.autopilot.plant.position, HOLD.position) < 0.2
    assert asked == {31, 32, 245}
    clients = graph.node.get_client_names_and_types_by_node("coupled_dob", "/")
    assert not [name for name, _ in clients if "/param/set" in name]

    copter.planned.acceleration_or_force.x = copter.planned.yaw = math.nan
    copter.fly(0.5)
    for each in sent:
        vectors = each.position, each.velocity, each.acceleration_or_force
        assert np.isfinite([*np.ravel([*map(xyz, vectors)]), each.yaw, each.yaw_rate]).all()


def test_px4_s_model_is_refused_and_the_planner_still_gets_through(graph, model_path):
    copter = Copter(graph)
    copter.make_safe()
    graph.start_observer(model=str(model_path), interface="mavros", compensate=True)
    copter.until("the model is for PX4, and this vehicle runs ArduPilot")
    copter.fly(2.0)
    assert is_as_planned(graph.heard["sent"])


def test_ardupilot_s_model_is_refused_on_px4(graph, guided_path):
    graph.start_observer(model=guided_path, interface="mavros", compensate=True)
    graph.wait(
        lambda: "the model is for ArduPilot, and this vehicle runs PX4" in graph.status,
        doing=lambda seconds: graph.hover_in_ros(seconds, "mavros"),
    )
    assert not any(graph.last("feedforward"))


def test_the_doctor_names_the_hazard(graph, guided_path):
    copter, options = Copter(graph), ["--interface=mavros", "--seconds=3", "--model", guided_path]
    command = [sys.executable, "-m", "coupled_dob", "doctor", *options]
    doctor = graph.start(Program("doctor", command))
    graph.wait(lambda: doctor.poll() is not None, 60, copter.fly)
    assert doctor.returncode == 1
    assert "set it to 0.3" in graph.output("doctor")
    assert "PX4" not in graph.output("doctor")


def test_calibration_waits_for_guided_and_for_a_safe_timeout(graph, tmp_path):
    given = {"output": str(tmp_path / "model.yaml"), "record": str(tmp_path / "bag")}
    copter, sent = Copter(graph, has_planner=False), graph.heard["sent"]
    programs = [*map(graph.start, CALIBRATE.build({**given, "interface": "mavros"}))]
    copter.until("GUID_TIMEOUT is 3 s", "calibration")
    copter.make_safe()
    copter.until("switch to GUIDED", "calibration")
    assert not sent  # a target would end a take-off
    copter.is_guided = True
    graph.wait(lambda: sent and any(xyz(sent[-1].velocity)), 60, copter.fly)
    copter.fly(6.0)
    assert math.dist(copter.autopilot.plant.position, HOLD.position) < 1.0
    assert copter.autopilot.guided.restarts == 1
    graph.clock.limit = math.inf
    for program in programs:
        program.terminate()
        program.wait(20)
    assert read_flight(tmp_path / "bag").gains.parameters == SAFE
