import shutil
import struct
import tracemalloc

import numpy as np
import pytest
from support import logs

from coupled_dob import LogError, LogOptions, read_flight, replay
from coupled_dob.logs import layouts
from coupled_dob.sim.record import write_bag

ODOMETRY, ATTITUDE = "/fmu/out/vehicle_odometry", "/fmu/out/vehicle_attitude_setpoint_v1"
VELOCITY_AT, RESET_AT = 56, 116  # byte offsets in a serialised VehicleOdometry


@pytest.fixture
def messages(bag):
    return logs.read_messages(bag)


@pytest.fixture
def rewrite(tmp_path, messages):
    return lambda *args, **options: logs.write_messages(
        tmp_path / "bag", messages, *args, **options
    )


def assert_same(read, flight):
    assert np.array_equal(read.t, flight.t)
    assert read.stretches == flight.stretches
    assert np.allclose(read.velocity, flight.velocity, atol=1e-6)
    assert np.allclose(read.thrust, flight.thrust, atol=1e-6, equal_nan=True)


def test_only_the_flight_is_airborne(outcome, flight):
    height = -np.array([sample.position[2] for sample in logs.telemetry(outcome)])
    (stretch,) = flight.stretches
    assert 0.2 < height[stretch.start] < 0.5
    assert (height[stretch] < 0.005).sum() < 5
    assert height[stretch.stop] < 0.02


@pytest.mark.parametrize("release", layouts.RELEASES)
def test_each_release_reads_from_a_humble_bag(outcome, flight, tmp_path, release):
    write_bag(outcome, tmp_path / "source", release)
    humble = logs.write_messages(
        tmp_path / "bag", logs.read_messages(tmp_path / "source"), "SQLITE3"
    )
    assert_same(read_flight(logs.as_humble(humble)), flight)


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        ("MCAP", "FILE"),
        ("MCAP", "MESSAGE"),
        ("MCAP", "STORAGE"),
        ("SQLITE3", "FILE"),
        ("SQLITE3", "MESSAGE"),
    ],
)
def test_compressed_bags(rewrite, flight, storage, compression):
    assert_same(read_flight(rewrite(storage, compression)), flight)


@pytest.mark.parametrize(("storage", "suffix"), [("MCAP", "mcap"), ("SQLITE3", "db3")])
def test_split_and_bare_files_without_metadata(
    messages, rewrite, flight, tmp_path, storage, suffix
):
    assert_same(read_flight(next(rewrite(storage).glob(f"*.{suffix}"))), flight)
    (tmp_path / "split").mkdir()
    for index, start in enumerate(range(0, len(messages), len(messages) // 11)):
        part = logs.write_messages(
            tmp_path / f"p{index}", messages[start : start + len(messages) // 11], storage
        )
        shutil.move(next(part.glob(f"*.{suffix}")), tmp_path / "split" / f"bag_{index}.{suffix}")
    read = read_flight(tmp_path / "split")
    assert_same(read, flight)
    assert "no metadata.yaml" in read.warnings[0]


@pytest.mark.parametrize(
    ("storage", "compression"),
    [("MCAP", None), ("MCAP", "STORAGE"), ("MCAP", "FILE"), ("SQLITE3", None)],
)
def test_a_bag_cut_short_gives_what_is_there(rewrite, flight, storage, compression):
    folder = rewrite(storage, compression)
    (folder / "metadata.yaml").unlink()
    (file,) = folder.iterdir()
    logs.cut(file, 0.6)
    before = file.read_bytes()
    read = read_flight(folder)
    assert 0.4 * len(flight.t) < len(read.t) < 0.8 * len(flight.t)
    assert np.array_equal(read.velocity, flight.velocity[: len(read.t)])
    assert any("cut short" in warning for warning in read.warnings)
    assert [path.read_bytes() for path in folder.iterdir()] == [before]


def test_a_missing_part_of_a_split_bag_is_named(rewrite):
    metadata = rewrite() / "metadata.yaml"
    metadata.write_text(
        metadata.read_text().replace("relative_file_paths:", "relative_file_paths:\n  - bag_1.mcap")
    )
    assert read_flight(metadata).warnings == ["bag_1.mcap is missing from the bag"]


def test_several_vehicles_ask_which(messages, rewrite, flight):
    messages += [["/px4_1" + topic, *rest] for topic, *rest in messages[: len(messages) // 2]]
    messages.sort(key=lambda message: message[3])
    path = rewrite()
    with pytest.raises(LogError, match=r"several vehicles \(/, /px4_1\).*--namespace"):
        read_flight(path)
    assert_same(read_flight(path, LogOptions(namespace="/")), flight)
    assert len(read_flight(path, LogOptions(namespace="px4_1")).t) < 0.6 * len(flight.t)


def test_topics_can_be_chosen(messages, rewrite, flight):
    messages += [["/mocap", *rest] for topic, *rest in messages[:9000] if topic == ODOMETRY]
    messages.sort(key=lambda message: message[3])
    path = rewrite()
    assert_same(read_flight(path), flight)
    assert len(read_flight(path, LogOptions(topics={"odometry": "/mocap"})).t) < 0.6 * len(flight.t)
    with pytest.raises(LogError, match="cannot be the thrust"):
        read_flight(path, LogOptions(topics={"thrust": "/mocap"}))


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_camera_topics_are_not_loaded(messages, rewrite, flight, storage):
    frame = bytes(1 << 20)
    messages += [
        ["/camera", "sensor_msgs/msg/Image", "uint8[] data", m[3], frame] for m in messages[::150]
    ]
    messages.sort(key=lambda message: message[3])
    path = rewrite(storage)
    tracemalloc.start()
    read = read_flight(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_same(read, flight)
    assert peak < 30 << 20


@pytest.mark.parametrize(
    "change", [lambda data: data + bytes(8), lambda data: data[:12] + data[24:] + data[12:24]]
)
def test_a_layout_that_does_not_fit_is_refused(messages, rewrite, change):
    for message in messages:
        if message[0] == ATTITUDE:
            message[4] = change(message[4])
    with pytest.raises(LogError, match="fits no px4_msgs/msg/VehicleAttitudeSetpoint layout"):
        read_flight(logs.as_humble(rewrite("SQLITE3")))


def test_forward_thrust_is_a_fixed_wing(messages, rewrite):
    for message in messages:
        if message[0] == ATTITUDE:
            message[4] = message[4][:32] + struct.pack("<3f", 0.6, 0, 0)
    with pytest.raises(LogError, match="fixed-wing"):
        read_flight(rewrite())


def shift_stamps(message, microseconds):
    payload = bytearray(message[4])
    for offset in (4, 12) if message[0] == ODOMETRY else (4,):
        struct.pack_into(
            "<Q", payload, offset, struct.unpack_from("<Q", payload, offset)[0] + microseconds
        )
    message[4] = bytes(payload)


@pytest.mark.parametrize(
    "fault",
    ["forward", "back", "reboot", "outlier", "stall", "gap", "duplicates", "swaps", "reset"],
)
def test_timing_faults_leave_no_spike(messages, rewrite, flight, model, fault):
    later = [m for m in messages if m[3] > 30e9 and m[0] in (ODOMETRY, ATTITUDE)]
    odometry = [m for m in later if m[0] == ODOMETRY]
    if fault in ("forward", "back", "reboot"):
        for message in later:
            shift_stamps(
                message, {"forward": 320_000, "back": -200_000, "reboot": -29_000_000}[fault]
            )
    elif fault == "outlier":
        shift_stamps(odometry[0], 10**12)
    elif fault == "stall":
        for order, message in enumerate(later[:160]):
            message[3] = later[160][3] - 1000 + order
    elif fault == "gap":
        messages[:] = [m for m in messages if not 30e9 < m[3] < 30.4e9]
    elif fault == "duplicates":
        messages += odometry[::3]
    elif fault == "swaps":
        for first, second in zip(odometry[::20], odometry[1::20], strict=False):
            first[4], second[4] = second[4], first[4]
    else:
        for message in odometry[:1000]:
            payload = bytearray(message[4])
            struct.pack_into(
                "<f", payload, VELOCITY_AT, struct.unpack_from("<f", payload, VELOCITY_AT)[0] + 0.4
            )
            payload[RESET_AT] = 1
            message[4] = bytes(payload)
    messages.sort(key=lambda message: message[3])
    clean, result = replay(flight, model), replay(read_flight(rewrite()), model)
    assert result.flight.usable_s > flight.usable_s - 1
    for name in ("target", "disturbance", "to_cancel"):
        assert np.nanmax(np.abs(getattr(result, name))) < 1.1 * np.nanmax(
            np.abs(getattr(clean, name))
        )
    assert result.forecast_error < 1.05 * clean.forecast_error


@pytest.mark.parametrize(
    ("interface", "storage"),
    [("mavros", "ROS1"), ("mavros", "MCAP"), ("mavros", "SQLITE3"), ("odometry", "MCAP")],
)
def test_ros_conventions_give_the_same_flight(outcome, flight, tmp_path, interface, storage):
    path = tmp_path / ("log.bag" if storage == "ROS1" else "log")
    logs.write_ros_bag(path, logs.telemetry(outcome)[:2500], interface, storage)
    read = read_flight(logs.as_humble(path) if storage == "SQLITE3" else path)
    assert read.controller == {"mavros": "px4", "odometry": "force_vector"}[interface]
    assert np.allclose(read.velocity, flight.velocity[:2500], atol=1e-5)
    assert np.allclose(read.thrust[1:], flight.thrust[1:2500], atol=1e-5)
    assert read.stretches[0].start == pytest.approx(flight.stretches[0].start, abs=5)


@pytest.mark.parametrize(
    "name", ["x.mcap", "x.db3", "x.bag", "x.ulg", "x.csv", "x.db3.zstd", "x.png"]
)
def test_noise_under_any_name_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(np.random.default_rng(0).bytes(20_000))
    with pytest.raises(LogError, match=name):
        read_flight(tmp_path / name)


@pytest.mark.parametrize(
    "topic", ["/mavros/setpoint_velocity/cmd_vel", "/coupled_dob/setpoint_velocity"]
)
def test_mavros_velocity_setpoints_are_read(outcome, tmp_path, topic):
    twist = topic, "geometry_msgs/msg/TwistStamped", {"twist": {"linear": {"x": 1.0, "z": 0.5}}}
    samples = logs.telemetry(outcome)[:1500]
    bag = logs.write_ros_bag(tmp_path / "bag", samples, "mavros", edit=lambda _, m: [*m, twist])
    rows = read_flight(bag).guidance.setpoints.rows
    assert (rows[0, 3:6].tolist(), np.isnan(rows[:, :3]).all()) == ([0, 1, -0.5], True)
