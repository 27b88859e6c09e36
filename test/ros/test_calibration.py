"""calibrate.launch.py's nodes, with this test as the vehicle and its pilot."""

import math
import re
import resource
import shutil
import signal

import numpy as np
import pytest
from mavros_msgs.msg import PositionTarget
from px4_msgs.msg import OffboardControlMode, TrajectorySetpoint, VehicleCommand, VehicleStatus
from support.graph import assign
from support.logs import ros_messages

from coupled_dob import Setpoint, SettingsError, load_model, read_flight
from coupled_dob.ros.calibration.procedure import FAILSAFE, Procedure, Step
from coupled_dob.ros.launching.plans import CALIBRATE
from coupled_dob.ros.onboard.runtime import fill, message_class, px4_topic
from coupled_dob.sim.autopilot import ARM, OFFBOARD, Autopilot
from coupled_dob.sim.px4_messages import TelemetryEncoder
from coupled_dob.sim.scenario import Scenario
from coupled_dob.vehicle.conventions import mavros_setpoint
from coupled_dob.vehicle.sync import Odometry

PILOT_S_HOVER = Setpoint((1.0, -2.0, -2.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
PILOT_S_DESCENT = Setpoint((math.nan,) * 3, (0.0, 0.0, 1.0), (math.nan,) * 3)


class Vehicle:
    """It follows the pilot's setpoint, or with None the node's. The nodes' clock waits for it."""

    def __init__(self, graph, interface):
        self._graph, self._interface = graph, interface
        self.autopilot = Autopilot(Scenario(link_delay_s=0.0, telemetry_hz=50.0), 0)
        self.autopilot.request(ARM)
        self.pilot, self.followed = PILOT_S_HOVER, []
        self._encoder, self._last = TelemetryEncoder(with_thrust=False), None
        if interface == "px4":
            graph.listen("sent", TrajectorySetpoint, "/fmu/in/trajectory_setpoint")
            graph.listen("heartbeat", OffboardControlMode, "/fmu/in/offboard_control_mode")
            graph.listen("commands", VehicleCommand, "/fmu/in/vehicle_command")
        else:
            graph.listen("sent", PositionTarget, "/mavros/setpoint_raw/local")

    def fly(self, seconds):
        graph, autopilot = self._graph, self.autopilot
        for _ in range(round(100 * seconds)):
            autopilot.heartbeat()
            autopilot.request(OFFBOARD)
            if self.pilot:
                autopilot.send(self.pilot)
            elif graph.heard["sent"]:
                self.followed.append(self._read(graph.heard["sent"][-1]))
                autopilot.send(self.followed[-1])
            if (telemetry := autopilot.step()) is not self._last:
                self._last = telemetry
                self._publish(telemetry._replace(offboard=not self.pilot))
            graph.clock.limit = min(graph.clock.limit, graph.clock.now) + 0.01
            while graph.clock.now < graph.clock.limit:
                graph.spin(0.002)

    def leave(self):
        self._graph.clock.limit = math.inf

    def until(self, words, seconds=30):
        self._graph.wait(
            lambda: words in self._graph.output("calibration"), seconds, lambda _: self.fly(0.2)
        )

    def _read(self, message):
        if self._interface == "mavros":
            return mavros_setpoint(message)
        return Setpoint(*(getattr(message, name).tolist() for name in Setpoint._fields))

    def _publish(self, telemetry):
        if self._interface == "px4":
            for name, values in self._encoder.encode(telemetry):
                kind, topic = px4_topic(name)
                self._graph.publish(topic, fill(kind(), values))
            return
        for topic, msgtype, values in ros_messages(telemetry, "mavros"):
            package, _, name = msgtype.split("/")
            self._graph.publish(topic, assign(message_class(package, name)(), values))


def hover_in_offboard(graph, tmp_path, interface):
    given = {"output": str(tmp_path / "model.yaml"), "record": str(tmp_path / "bag")}
    _, calibration = map(graph.start, CALIBRATE.build({**given, "interface": interface}))
    vehicle = Vehicle(graph, interface)
    vehicle.until("switch to offboard")
    assert "COM_RC_OVERRIDE" in graph.output("calibration")
    if interface == "px4":  # the flight below can be over before DDS has matched this topic
        graph.wait(lambda: graph.heard["heartbeat"], doing=vehicle.fly)
    vehicle.fly(5.0)
    if interface == "px4":
        assert (graph.heard["sent"], bool(graph.heard["heartbeat"])) == ([], True)
    vehicle.pilot = None
    vehicle.until("Holding this position")
    return vehicle, calibration


def test_from_a_hover_to_a_model(graph, tmp_path):
    vehicle, calibration = hover_in_offboard(graph, tmp_path, "px4")
    vehicle.until("Take over now", 180)
    assert math.dist(vehicle.autopilot.plant.position, PILOT_S_HOVER.position) < 0.5
    vehicle.pilot = PILOT_S_DESCENT
    vehicle.until("Landed")
    vehicle.leave()
    assert calibration.wait(120) == 0
    assert re.search("Fit to fly|Fly with caution", graph.output("calibration"))
    assert (
        load_model(tmp_path / "model.yaml").notes["tracker"]["horizontal"]["gains_source"]
        == "identified"
    )
    assert graph.heard["commands"] == []


def test_an_interrupted_run_over_mavros_keeps_its_bag(graph, tmp_path):
    vehicle, calibration = hover_in_offboard(graph, tmp_path, "mavros")
    vehicle.fly(8.0)
    moved = np.ptp(vehicle.followed[-400:], axis=0)
    assert (moved.min(axis=1) > (0.02, 0.05, 0.5)).all()
    assert np.mean(vehicle.followed[-400:], axis=0)[0] == pytest.approx(
        PILOT_S_HOVER.position, abs=0.5
    )
    vehicle.leave()
    calibration.send_signal(signal.SIGINT)
    calibration.wait(10)
    assert f"coupled-dob train {tmp_path / 'bag'} -o" in graph.output("calibration")
    recorded = read_flight(tmp_path / "bag")
    assert (recorded.usable_s > 5, recorded.guidance is not None) == (True, True)


@pytest.mark.parametrize("name", ["model.yaml", "model.npz"])
def test_no_model_is_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(SettingsError, match="not overwritten"):
        CALIBRATE.build({"output": str(tmp_path / "model.yaml")})


def test_a_pilot_who_takes_over_early_is_never_fought():
    procedure, hovering = Procedure(), Odometry(0.0, (0, 0, 0), position=(1.0, 2.0, -3.0))
    for offboard, status, step in (
        (True, "waiting: for 2 s of still hover", Step.HOLDING),
        (False, "waiting: not in offboard mode", Step.WAITING),
        (True, "running", Step.HOLDING),
        (False, "ended early: not in offboard mode", Step.LANDING),
        (True, "ended early: not in offboard mode", Step.LANDING),
    ):
        procedure.on_mode(True, offboard, False)
        procedure.on_probe(status)
        procedure.on_odometry(hovering)
        assert (procedure.step, procedure.hold is not None) == (step, step is Step.HOLDING)
    assert procedure.failure == "not in offboard mode"


@pytest.mark.parametrize("landed", [True, None])
def test_in_offboard_mode_on_the_ground_nothing_asks_for_a_take_off(landed):
    procedure = Procedure()
    procedure.on_probe("waiting: on the ground")
    procedure.on_mode(True, True, landed)
    procedure.on_odometry(Odometry(0.0, (0, 0, 0), position=(1.0, 2.0, 0.1)))
    assert procedure.step is Step.GROUNDED
    position, velocity, acceleration = procedure.setpoint
    assert (np.isnan(position).all(), velocity[2], acceleration[2]) == (True, 0, 0)


def test_the_hold_moves_with_a_reset_of_the_origin_and_not_with_one_of_the_heading():
    procedure, turned = Procedure(), (math.cos(0.1), 0.0, 0.0, math.sin(0.1))
    procedure.on_mode(True, True, False)
    for t, north, resets, held in (
        (0, 1.0, 0, 1.0),
        (1, 1.3, 0, 1.0),
        (2, 1.3, 1, 1.0),
        (3, 3.3, 2, 3.0),
    ):
        attitude = turned if resets else (1.0, 0.0, 0.0, 0.0)
        procedure.on_odometry(Odometry(t, (0, 0, 0), attitude, (0, 0, 0), resets, (north, 0, -2)))
        assert (procedure.hold[0], procedure.heading) == pytest.approx((held, 0.2 * bool(resets)))


def test_a_full_disk_is_found_before_the_flight(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=5_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(SettingsError, match="has 5 MB free"):
        CALIBRATE.build({"output": str(tmp_path / "model.yaml")})


def test_the_hover_outlasts_the_recorder_and_a_killed_run_keeps_its_bag(graph, tmp_path):
    vehicle, calibration = hover_in_offboard(graph, tmp_path, "px4")
    vehicle.fly(4.0)
    (file,) = (tmp_path / "bag").glob("*.mcap")
    full_at = vehicle.autopilot.t
    resource.prlimit(calibration.pid, resource.RLIMIT_FSIZE, (file.stat().st_size,) * 2)
    vehicle.until("The recording has failed")
    graph.heard["sent"].clear()
    vehicle.fly(1.0)
    assert len(graph.heard["sent"]) > 25
    assert math.dist(vehicle.followed[-1].position, PILOT_S_HOVER.position) < 0.6

    def in_failsafe(seconds):
        graph.publish(px4_topic("VehicleStatus")[1], VehicleStatus(failsafe=True))
        vehicle.fly(seconds)

    vehicle.pilot = PILOT_S_HOVER
    graph.wait(lambda: FAILSAFE in graph.output("calibration"), doing=in_failsafe)
    assert "You have control" not in graph.output("calibration")
    vehicle.leave()
    calibration.kill()
    calibration.wait()
    assert read_flight(tmp_path / "bag").t[-1] > full_at - 2
