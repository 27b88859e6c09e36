"""Bags of a controller of the user's own, with each kind of command."""

import json

import numpy as np
import pytest
from support.flying import flying_model
from support.own import (
    AIRFRAME,
    COMMANDS,
    VEHICLE,
    WEIGHT_N,
    autopilot_command,
    commanded,
    own_model,
    probe_steps,
)

from coupled_dob import Settings, load_model, read_flight, save_model
from coupled_dob.evaluation.own_bench import TASKS, fly_own, logged, own_node
from coupled_dob.identification.known import study
from coupled_dob.logs.bag_writer import BagWriter
from coupled_dob.logs.layouts import mavros_layout, px4_layout
from coupled_dob.sim.own.flight import OwnFlight
from coupled_dob.sim.own.record import TOPICS, ros_fields, write_own_bag
from coupled_dob.vehicle.nominal import DEFAULT_ATTITUDE_LAG_S


def write(path, kind, steps, with_px4_odometry=False):
    """The command goes to an autopilot, unstamped, and the odometry has a clock of its own."""
    with BagWriter(path) as bag:
        for index, step in enumerate(steps):
            state = step.odometry._replace(t=step.odometry.t + 500)
            fields = ros_fields(step._replace(odometry=state))
            messages = [
                (topic, TOPICS[topic][1], TOPICS[topic][0], fields[topic]) for topic in TOPICS
            ]
            messages[1] = autopilot_command(kind, step.thrust, state.attitude)
            if with_px4_odometry:
                values = {
                    "timestamp": round(state.t * 1e6),
                    "velocity_frame": 1,
                    "q": state.attitude,
                }
                values |= {"position": state.position, "velocity": state.velocity}
                messages[0] = "/fmu/out/vehicle_odometry", "px4_msgs", "VehicleOdometry", values
            for order, (topic, package, name, values) in enumerate(messages):
                if not index:
                    text = px4_layout(name, "1.17")[1] if package == "px4_msgs" else ""
                    text = mavros_layout(name) if package == "mavros_msgs" else text
                    bag.add_topic(topic, name, text, package)
                write_one = bag.write if package == "px4_msgs" else bag.write_ros
                write_one(topic, (index + 1) * 10**7 + order * 10**4, values)
    return path


@pytest.mark.parametrize("kind", COMMANDS)
def test_each_kind_of_command_reads_as_the_thrust_that_was_meant(tmp_path, kind):
    steps = probe_steps()[:1200]
    flight = read_flight(write(tmp_path / "bag", kind, steps, with_px4_odometry="px4" in kind))
    assert (flight.controller, flight.warnings) == ("force_vector", [])
    meant = 0.4 / WEIGHT_N * np.array([step.thrust for step in steps[-401:-1]])
    read = flight.led_by(1 / AIRFRAME.attitude_gain).thrust[-400:]
    assert np.abs(read - meant).mean() < 0.1 * meant[:, :2].std()


def test_a_controller_that_commands_rates_is_calibrated_and_compensated(tmp_path):
    flight = read_flight(write(tmp_path / "bag", "mavros rates", probe_steps()))
    model = flying_model(flight, Settings(hover_thrust=0.4))
    lag_s = 1 / AIRFRAME.attitude_gain
    assert abs(model.vehicle.attitude_lag_s - lag_s) < 0.5 * abs(DEFAULT_ATTITUDE_LAG_S - lag_s)
    node = own_node(model)
    take_thrust = node.on_thrust

    def as_rates(t, thrust):
        rates = commanded(thrust, flying._down[0][0].attitude)[1].tolist()
        take_thrust(t, (0, 0, -0.4 * np.linalg.norm(thrust) / WEIGHT_N), True, rates)

    node.on_thrust = as_rates
    flying = OwnFlight(VEHICLE(), TASKS["fast_eight"], 0, node)
    assert flying.run().error_m < 0.5 * fly_own(VEHICLE, TASKS["fast_eight"], 0, 12.7).run().error_m


def test_a_report_on_the_probe_s_bag_finds_its_model_fit(cli, tmp_path):
    write_own_bag(probe_steps(), tmp_path / "bag")
    save_model(own_model(), tmp_path / "model.yaml")
    options = "--model", tmp_path / "model.yaml", "--report", tmp_path / "report.html", "--json"
    summary = json.loads(cli("replay", tmp_path / "bag", *options)[1])
    assert "Fit to fly" in (tmp_path / "report.html").read_text(), summary
    assert load_model(tmp_path / "model.yaml").feedforward.lift == own_model().feedforward.lift


def test_only_a_probe_counts_as_one():
    compensated = fly_own(VEHICLE, TASKS["hover_wind"], 0, own_model()).run()
    assert logged(compensated.steps).guidance is None


def test_a_probe_that_the_controller_never_added_is_named():
    unshaken = fly_own(VEHICLE, TASKS["hover_wind"], 0, None).run(25.0).steps
    steps = [
        s._replace(feedforward=p.feedforward) for s, p in zip(unshaken, probe_steps(), strict=False)
    ]
    known = study([logged(steps)], Settings(hover_thrust=WEIGHT_N))
    assert "adds coupled_dob/feedforward" in known.identified.warnings[0]
    assert not known.identified.groups["horizontal"].is_guided
