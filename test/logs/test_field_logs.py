"""What users bring: ground rows, commands that mislead, other layouts, and the true cause."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from mcap.writer import Writer
from pytest import approx
from rosbags import rosbag1
from support import logs
from support.hover import HOVER_THRUST, hovering

from coupled_dob import LogError, LogOptions, Settings, load_model, read_flight
from coupled_dob.evaluation.prediction import PATH, predict
from coupled_dob.identification.known import study
from coupled_dob.logs.flight import fit_hover_thrust
from coupled_dob.sim.airframe import Airframe, attitude_from_down, down_axis
from coupled_dob.sim.fly import fly
from coupled_dob.sim.record import write_bag
from coupled_dob.sim.scenario import TRAINING
from coupled_dob.training.pieces import cut_pieces
from coupled_dob.vehicle.flight_phase import FlightPhase
from coupled_dob.vehicle.nominal import Vehicle
from coupled_dob.vehicle.sync import Sample, Synchroniser


@pytest.fixture(scope="module")
def samples(outcome):
    return logs.telemetry(outcome)[::2]


@pytest.fixture(scope="module")
def clean(samples, tmp_path_factory):
    return read_flight(
        logs.write_ros_bag(tmp_path_factory.mktemp("ros") / "bag", samples, "mavros")
    )


@pytest.fixture
def read_csv(tmp_path):
    def save_and_read(content, **options):
        text = logs.csv_text(content) if isinstance(content, np.ndarray) else content
        (tmp_path / "log.csv").write_text(text)
        return read_flight(tmp_path / "log.csv", LogOptions(**options))

    return save_and_read


def edited_bag(path, samples, edit):
    """A MAVROS bag, with edit(sample, messages) giving each step's messages."""
    return logs.write_ros_bag(path, samples, "mavros", edit=edit)


@pytest.mark.parametrize("idle", [0.0, 0.12])
def test_floor_rows_of_a_csv_are_not_flight(outcome, read_csv, idle):
    table = logs.csv_table(outcome)
    floor = np.tile([0, 0, 0, 0, 1, 0, 0, 0, idle], (3000, 1))
    rows = np.vstack([floor, table, floor])
    rows[:, 0] = 0.01 * np.arange(len(rows))
    flight = read_csv(rows)
    assert fit_hover_thrust([flight]) == approx(fit_hover_thrust([read_csv(table)]), rel=0.005)
    assert flight.left_out["not airborne"] == approx(60, abs=0.5)


def test_bouncing_on_the_floor_at_idle_is_not_flight(outcome, read_csv):
    table = logs.csv_table(outcome)
    floor = np.tile([0, 0.5, 0, 0, 1, 0, 0, 0, 0.25], (150, 1))
    floor[:, 3] = 0.5 * np.sin(np.arange(150) / 4)
    rows = np.vstack([table, floor])
    rows[:, 0] = 0.01 * np.arange(len(rows))
    assert read_csv(rows).left_out["not airborne"] == approx(1.5, abs=0.1)


def test_lying_after_a_crash_is_not_flight_whatever_the_flags_say(samples, clean, tmp_path):
    """The velocity estimate wanders on, and the land detector never fires."""
    flying = [s for s in samples if s.odometry.t < 40]
    wreck = [
        s._replace(
            thrust=(0, 0, -1e-3),
            odometry=s.odometry._replace(t=40 + 0.02 * i, velocity=(0.5, 0, 0.6)),
        )
        for i, s in enumerate([flying[-1]] * 2000)
    ]
    flight = read_flight(logs.write_ros_bag(tmp_path / "bag", flying + wreck, "mavros"))
    assert fit_hover_thrust([flight]) == approx(fit_hover_thrust([clean]), rel=0.01)


def test_flight_is_found_again_after_a_false_ground_contact(samples, clean, tmp_path):
    flagged = [s._replace(landed=s.landed or 10 < s.odometry.t < 11) for s in samples]
    flight = read_flight(logs.write_ros_bag(tmp_path / "bag", flagged, "mavros"))
    assert flight.usable_s == approx(clean.usable_s - 2, abs=0.2)


def test_the_node_finds_a_take_off_at_far_less_thrust_than_it_was_told():
    detector, flying = FlightPhase(0.5), []
    for t in np.arange(0, 20, 0.01):
        sample = Sample(t, (0, 0, -0.6 * (2 < t < 5)), (0, 0, -0.2 * (t > 1.5)), 0.0, "")
        flying.append(detector.update(sample, t < 1))
    assert not any(flying[:200])
    assert all(flying[400:])


def test_saturation_is_named_and_teaches_nothing(samples, clean, tmp_path, cli):
    def full(sample):
        return sample._replace(thrust=np.divide(sample.thrust, np.linalg.norm(sample.thrust)))

    def write(name, start, end):
        rows = [full(s) if start < s.odometry.t < end else s for s in samples]
        return logs.write_ros_bag(tmp_path / name, rows, "mavros")

    flight = read_flight(write("partly", 20, 30))
    assert "saturated for 19%" in flight.warnings[0]
    assert flight.usable_s == approx(clean.usable_s - 10, abs=0.1)
    assert fit_hover_thrust([flight]) == approx(fit_hover_thrust([clean]), rel=0.01)
    for piece in cut_pieces([flight], Vehicle("px4", 0.66)):
        assert np.abs(piece.target[piece.scored]).max() < 3
    code, _, err = cli("train", write("mostly", 8, 54), "-o", tmp_path / "model.yaml")
    assert (code, "saturated for 8" in err) == (1, True)


def test_a_steep_bank_passes_the_physics_check(read_csv):
    t, rate, speed = np.arange(0, 20, 0.01), 2.2, 12.0
    velocity = speed * np.column_stack([np.cos(rate * t), np.sin(rate * t), 0 * t])
    thrust = np.cross((0, 0, rate), velocity) - (0, 0, 9.81)
    attitude = [attitude_from_down(down_axis(row)) for row in thrust]
    flight = read_csv(np.column_stack([t, velocity, attitude, np.linalg.norm(thrust, axis=1)]))
    assert (flight.usable_s, fit_hover_thrust([flight])) == approx((20, 9.81), abs=0.05)


@pytest.mark.parametrize("mask", [64, 128])
def test_a_void_attitude_target_is_left_out_by_name(samples, tmp_path, mask):
    def edit(sample, messages):
        messages[-1][2]["type_mask"] = mask * (sample.odometry.t > 30)
        return messages

    flight = read_flight(edited_bag(tmp_path / "bag", samples, edit))
    assert flight.t[flight.stretches[-1]][-1] < 30.1
    assert "IGNORE_ATTITUDE or IGNORE_THRUST" in flight.warnings[0]


def test_the_thrust_setpoint_takes_over_where_the_attitude_setpoint_stops():
    inputs, used = Synchroniser(), []
    for t in np.arange(0, 3, 0.01):
        sample = hovering(t)
        if not 1 < t < 2:
            inputs.add_thrust(t, sample.thrust)
        inputs.add_thrust(t, (0, 0, -np.linalg.norm(sample.thrust)), in_body=True)
        joined = inputs.add_odometry(sample.odometry)
        used.append(inputs.is_in_body)
        assert t == 0 or (joined.fault, joined.thrust) == (None, approx(sample.thrust, abs=1e-4))
    assert (used[50], used[150], used[250]) == (False, True, False)


def test_a_second_publisher_s_zeros_are_dropped_and_a_real_cut_is_not(samples, clean, tmp_path):
    def edit(sample, messages):
        topic, kind, fields = logs.ros_messages(
            sample._replace(odometry=sample.odometry._replace(t=sample.odometry.t + 0.005)),
            "mavros",
        )[-1]
        return [*messages, (topic, kind, {**fields, "thrust": 0.0})]

    flight = read_flight(edited_bag(tmp_path / "bag", samples, edit))
    assert "second publisher" in flight.warnings[0]
    assert np.allclose(
        flight.thrust[clean.stretches[0]][:-100], clean.thrust[clean.stretches[0]][:-100]
    )
    inputs = Synchroniser()
    for t in np.arange(0, 1.3, 0.01):
        inputs.add_thrust(t, (0, 0, -HOVER_THRUST * (t < 1)))
        joined = inputs.add_odometry(hovering(t).odometry)
    assert (joined.thrust, joined.fault) == ((0, 0, 0), None)


def test_the_attitude_lag_comes_from_the_log(tmp_path):
    """PX4 1.17's attitude gain, in a bag with the thrust setpoint and no attitude setpoint."""
    outcome = fly(replace(TRAINING, duration_s=30.0, airframe=Airframe(attitude_gain=4.0)), 0)
    write_bag(outcome, tmp_path / "whole")
    whole = read_flight(tmp_path / "whole")
    bare = read_flight(
        logs.with_thrust_setpoint_alone(tmp_path / "whole", tmp_path / "bare", outcome)
    )
    lags = [study([flight], Settings()).vehicle.attitude_lag_s for flight in (whole, bare)]
    assert lags == approx([0.25, 0.25], abs=0.025)
    rows = whole.stretches[0]
    default, led = (
        np.abs(f.thrust - whole.thrust)[rows].mean() for f in (bare, bare.led_by(lags[1]))
    )
    assert led < 0.7 * default


def as_mcap(path, messages, profile, encodings):
    """With a JSON channel, and one with no schema."""
    with path.open("wb") as file:
        writer = Writer(file)
        writer.start(profile)
        channels = {
            "/notes": writer.register_channel(
                "/notes", "json", writer.register_schema("Note", "jsonschema", b"{}")
            ),
            "/raw": writer.register_channel("/raw", "json", 0),
        }
        for topic, msgtype, definition, arrival, payload in messages:
            if topic not in channels:
                schema = writer.register_schema(msgtype, encodings[0], definition.encode())
                channels[topic] = writer.register_channel(topic, encodings[1], schema)
            writer.add_message(channels[topic], arrival, payload, arrival)
        for topic in ("/notes", "/raw"):
            writer.add_message(channels[topic], 0, b"{}", 0)
        writer.finish()
    return path


@pytest.mark.parametrize("profile", ["ros2", ""])
def test_an_mcap_with_other_channels_is_whole(bag, flight, tmp_path, profile):
    read = read_flight(
        as_mcap(tmp_path / "a.mcap", logs.read_messages(bag), profile, ("ros2msg", "cdr"))
    )
    assert (read.warnings, read.usable_s) == ([], flight.usable_s)


def test_a_ros_1_bag_converted_to_mcap(samples, clean, tmp_path):
    with rosbag1.Reader(
        logs.write_ros_bag(tmp_path / "a.bag", samples, "mavros", "ROS1")
    ) as reader:
        messages = [
            (c.topic, c.msgtype.replace("/msg/", "/"), c.msgdef.data, t, bytes(data))
            for c, t, data in reader.messages()
        ]
    flight = read_flight(as_mcap(tmp_path / "a.mcap", messages, "ros1", ("ros1msg", "ros1")))
    assert (flight.warnings, flight.usable_s) == ([], clean.usable_s)


@pytest.mark.parametrize("name", ["velocity_local", "velocity"])
def test_mavros_pose_and_velocity_in_place_of_odom(samples, clean, tmp_path, name):
    def edit(sample, messages):
        *_, odometry = messages.pop(2)
        header, twist = (
            odometry["header"],
            dict(zip("xyz", logs.NED_TO_ENU.apply(sample.odometry.velocity), strict=True)),
        )
        return [
            *messages[:2],
            (
                f"/mavros/local_position/{name}",
                "geometry_msgs/msg/TwistStamped",
                {"header": header, "twist": {"linear": twist}},
            ),
            (
                "/mavros/local_position/pose",
                "geometry_msgs/msg/PoseStamped",
                {"header": header, **odometry["pose"]},
            ),
            messages[2],
        ]

    flight = read_flight(edited_bag(tmp_path / "bag", samples, edit))
    assert flight.usable_s == clean.usable_s
    assert np.allclose(flight.velocity, clean.velocity, atol=1e-4)
    assert np.allclose(flight.position, clean.position)


def test_a_sparse_csv_is_joined(outcome, read_csv):
    table = logs.csv_table(outcome)
    lines = ["t,vx,vy,vz,qw,qx,qy,qz,thrust"]
    for index, (t, vx, vy, vz, qw, qx, qy, qz, thrust) in enumerate(table):
        lines += [f"{t - 0.002},,,,{qw},{qx},{qy},{qz},", f"{t - 0.001},,,,,,,,{thrust}"]
        lines += [f"{t},{vx},{vy},{vz},,,,,"] * (index % 5 == 0)
    assert np.allclose(read_csv("\n".join(lines)).thrust, read_csv(table[::5]).thrust, atol=1e-5)


def test_a_row_of_units_is_passed_over_and_checked(outcome, read_csv):
    header, rows = logs.csv_text(logs.csv_table(outcome)).split("\n", 1)
    assert read_csv(f"{header}\ns,m/s,m/s,m/s,-,-,-,-,N\n{rows}").usable_s > 30
    with pytest.raises(LogError, match="--time-unit ms"):
        read_csv(f"{header}\n[ms],m/s,m/s,m/s,1,1,1,1,\n{rows}")


@pytest.mark.parametrize(
    ("name", "content", "remedy"),
    [
        (
            "log_vehicle_local_position_0.csv",
            b"timestamp,timestamp_sample,x\n1,1,0\n",
            "give the .ulg",
        ),
        (
            "00000012.BIN",
            b"\xa3\x95\x80\x80\x59FMT" + bytes(100),
            "no PSCN|not a readable DataFlash",
        ),
    ],
)
def test_formats_that_are_not_read_are_named(tmp_path, name, content, remedy):
    (tmp_path / name).write_bytes(content)
    for path in (tmp_path / name, tmp_path)[: 1 + name.endswith("csv")]:
        with pytest.raises(LogError, match=remedy):
            read_flight(path)


def test_zero_thrust_is_named(samples, tmp_path):
    zeroed = [s._replace(thrust=(0.0, 0.0, 0.0)) for s in samples]
    with pytest.raises(LogError, match="thrust is zero"):
        read_flight(logs.write_ros_bag(tmp_path / "bag", zeroed, "mavros"))


@pytest.mark.parametrize("rows", [40, 70])
def test_an_attitude_that_lags_the_velocity_is_named(outcome, read_csv, rows):
    table = logs.csv_table(outcome)
    with pytest.raises(LogError, match=r"lags its velocity by about 0\.[3-7]"):
        read_csv(np.hstack([table[rows:, :4], table[:-rows, 4:]]))


def test_a_clean_log_has_no_break_and_one_figure_for_usable_flight(
    outcome, read_csv, cli, tmp_path
):
    flight = read_csv(logs.csv_table(outcome)[:700])
    code, out, err = cli("inspect", tmp_path / "log.csv")
    assert "gap" not in out
    assert f"{flight.usable_s:.1f} s usable" in out
    assert f"only {flight.usable_s:.1f} s" in err


def test_a_bag_whose_own_stamps_are_zero(bag, flight, tmp_path, cli):
    path = logs.write_messages(
        tmp_path / "bag", [[*m[:3], 0, m[4]] for m in logs.read_messages(bag)], "SQLITE3"
    )
    facts = json.loads(cli("inspect", path, "--json")[1])
    assert facts["usable_s"] == approx(flight.usable_s, abs=0.1)
    assert facts["topics"][0]["rate_hz"] == approx(100, rel=0.01)


@pytest.mark.parametrize(
    ("name", "least_s", "options"),
    [
        ("mavros_pose_velocity", 30, {}),
        ("ros1_converted.mcap", 30, {}),
        ("hover_false_contact.ulg", 35, {}),
        ("body_rate_offboard.ulg", 55, {}),
        ("fast_circle.csv", 29, {}),
        ("sparse.csv", 55, {"controller": "px4"}),
        (
            "ground_rows.csv",
            30,
            {"frame": "enu", "columns": {"thrust": "pid_controller_cmd_thrust"}},
        ),
    ],
)
def test_recorded_examples_are_read(recordings, name, least_s, options):
    flight = read_flight(recordings / "field" / name, LogOptions(**options))
    assert (flight.usable_s > least_s, flight.warnings) == (True, [])


@pytest.mark.parametrize(
    "name", ["positions_only", "zero_derivatives", "mavros_position_setpoints"]
)
def test_the_expected_error_is_for_what_the_planner_sent(recordings, name):
    model = load_model(Path(__file__).parents[1] / "fixtures/model_v2.yaml")
    prediction = predict(model, read_flight(recordings / "field" / name))
    path = prediction.tasks[PATH]
    assert (path.without_m, path.flown.error_m) == pytest.approx((1.0, 1.0), abs=0.15)
    assert prediction.followed_m < 0.1
    assert "sent positions; with follow_path" in prediction.lines()[-1]
