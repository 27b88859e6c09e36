"""A simulated flight as the bag that a real one would leave."""

import json
import tempfile
from pathlib import Path

import numpy as np

from coupled_dob.ardupilot.parameters import DIAGNOSTICS_KEY
from coupled_dob.logs.bag_writer import BagWriter
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.joining import assemble
from coupled_dob.logs.layouts import mavros_layout, px4_layout
from coupled_dob.logs.reader import read_flight
from coupled_dob.logs.recording import Recording, Stream
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.fly import Outcome
from coupled_dob.sim.mavros_messages import odometry_fields, state_fields, target_fields
from coupled_dob.sim.px4_messages import TelemetryEncoder
from coupled_dob.vehicle.conventions import px4_setpoint_fields
from coupled_dob.vehicle.px4_topics import PLANNER_TOPICS, PX4_TOPICS, TELEMETRY, version_suffix

_SETPOINT = "TrajectorySetpoint"
_APART_NS = 10_000  # between the messages of one step


def as_logged(outcome: Outcome) -> Flight:
    """Through a real bag."""
    with tempfile.TemporaryDirectory() as folder:
        write_bag(outcome, Path(folder, "flight"))
        return read_flight(Path(folder, "flight"))


def write_bag(outcome: Outcome, path: Path, release: str = "1.17") -> None:
    if outcome.scenario.gains.parameters:
        _write_mavros_bag(outcome, path)
        return
    topics = {}
    planner_topic = f"/{PLANNER_TOPICS[_SETPOINT]}"
    with BagWriter(path) as bag:
        for message in (*TELEMETRY, _SETPOINT):
            version, definition = px4_layout(message, release)
            topics[message] = f"/{PX4_TOPICS[message]}{version_suffix(version)}"
            bag.add_topic(topics[message], message, definition)
        bag.add_topic(planner_topic, _SETPOINT, definition)
        encoder = TelemetryEncoder(
            outcome.scenario.exports_thrust, outcome.scenario.exports_land_detector
        )
        steps = zip(outcome.messages, outcome.sent, strict=True)
        for step, ((telemetry, planned), sent) in enumerate(steps, start=1):
            arrived = *outcome.bursts.get(step - 1, ()), telemetry
            messages = [(topics[name], f) for each in arrived for name, f in encoder.encode(each)]
            for topic, setpoint in ((planner_topic, planned), (topics[_SETPOINT], sent)):
                if setpoint:
                    messages.append((topic, px4_setpoint_fields(setpoint)))
            for order, (topic, fields) in enumerate(messages):
                bag.write(topic, round(step * STEP_S * 1e9) + order * _APART_NS, fields)


def _write_mavros_bag(outcome: Outcome, path: Path) -> None:
    """With the node's report of ArduPilot's parameters."""
    odometry, modes = "/mavros/local_position/odom", ("/mavros/state", "/mavros/extended_state")
    targets = f"/{PLANNER_TOPICS[_SETPOINT]}", "/mavros/setpoint_raw/local"
    named = json.dumps(outcome.scenario.gains.parameters.named())
    values = {"weights": "0", "compensate": "False", DIAGNOSTICS_KEY: named}
    report = {"name": "/coupled_dob", "values": [{"key": k, "value": v} for k, v in values.items()]}
    with BagWriter(path) as bag:
        bag.add_topic(odometry, "Odometry", "", "nav_msgs")
        bag.add_topic("/diagnostics", "DiagnosticArray", "", "diagnostic_msgs")
        kinds = "State", "ExtendedState", "PositionTarget", "PositionTarget"
        for topic, kind in zip((*modes, *targets), kinds, strict=True):
            bag.add_topic(topic, kind, mavros_layout(kind), "mavros_msgs")
        bag.write_ros("/diagnostics", 0, {"status": [report]})
        steps, heard = zip(outcome.messages, outcome.sent, strict=True), None
        for step, ((telemetry, planned), sent) in enumerate(steps, start=1):
            arrived = (
                (*outcome.bursts.get(step - 1, ()), telemetry) if telemetry is not heard else ()
            )
            messages = [(odometry, odometry_fields(each.odometry)) for each in arrived]
            if not heard or heard[2:] != telemetry[2:]:
                messages += zip(modes, state_fields(telemetry), strict=True)
            given = zip(targets, (planned, sent), strict=True)
            messages += [(topic, target_fields(setpoint)) for topic, setpoint in given if setpoint]
            for order, (topic, fields) in enumerate(messages):
                bag.write_ros(topic, round(step * STEP_S * 1e9) + order * _APART_NS, fields)
            heard = telemetry


def as_onboard_log(outcome: Outcome) -> Flight:
    """What PX4's default ULog holds: the gains, velocity at 10 Hz, attitude and thrust at 20 Hz."""
    states = outcome.onboard
    t = np.array([state.odometry.t for state in states])
    odometry = [
        (o.t, *o.velocity, *o.attitude, *o.rates, o.reset_counter, *o.position)
        for o, *_ in states[::10]
    ]
    recording = Recording(
        "px4",
        Stream(t[::10], np.array(odometry)),
        Stream(t[2::5], np.array([(state.thrust_t, *state.thrust) for state in states[2::5]])),
        attitude=Stream(t[1::5], np.array([state.odometry.attitude for state in states[1::5]])),
        attitude_lag_s=1 / outcome.scenario.airframe.attitude_gain,
        landed=Stream(t, np.array([[state.landed] for state in states])),
        gains=outcome.scenario.gains,
        is_onboard=True,
    )
    return assemble("onboard", recording)
