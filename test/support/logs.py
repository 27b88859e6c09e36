"""Writes one simulated flight in each log format, and damages the copies."""

import sqlite3
import struct
from contextlib import closing
from functools import cache

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from coupled_dob.logs import layouts
from coupled_dob.logs.px4_cdr import LITTLE_ENDIAN_CDR, record_type
from coupled_dob.sim.airframe import attitude_from_down, down_axis

NED_TO_ENU = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
FLU_TO_FRD = Rotation.from_matrix(np.diag([1, -1, -1]))
_TO_ENU = NED_TO_ENU.as_matrix()


def telemetry(outcome):
    return [sample for sample, _ in outcome.messages[1:]]


def read_messages(path):
    """[topic, type, definition, arrival, payload] for each message."""
    with rosbag2.Reader(path) as reader:
        return [
            [c.topic, c.msgtype, c.msgdef.data, t, bytes(data)] for c, t, data in reader.messages()
        ]


def write_messages(path, messages, storage="MCAP", compression=None):
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for topic, msgtype, definition, arrival, payload in messages:
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    topic, msgtype, msgdef=definition, rihs01="RIHS01_" + "0" * 64
                )
            writer.write(connections[topic], arrival, payload)
    return path


def with_thrust_setpoint_alone(source, path, outcome):
    """A PX4 bag with vehicle_thrust_setpoint in place of the attitude setpoint."""
    definition, messages = layouts.px4_layout("VehicleThrustSetpoint", "1.17")[1], []
    commands = iter({sample.odometry.t: sample for sample, _ in outcome.messages}.values())
    for topic, msgtype, text, arrival, payload in read_messages(source):
        if "attitude_setpoint" in topic:
            sample, record = next(commands), np.zeros((), record_type(definition))
            record["timestamp"], record["xyz"][2] = (
                1e6 * sample.thrust_t,
                -np.linalg.norm(sample.thrust),
            )
            topic, msgtype = (
                "/fmu/out/vehicle_thrust_setpoint",
                "px4_msgs/msg/VehicleThrustSetpoint",
            )
            text, payload = definition, LITTLE_ENDIAN_CDR + record.tobytes()
        messages.append([topic, msgtype, text, arrival, payload])
    return write_messages(path, messages)


def as_humble(path):
    """Take the definitions out of a sqlite3 bag."""
    with closing(sqlite3.connect(next(path.glob("*.db3")))) as database:
        database.execute("DROP TABLE message_definitions")
    return path


def cut(path, share):
    data = path.read_bytes()
    path.write_bytes(data[: int(share * len(data))])


def csv_table(outcome):
    """The airborne rows, as t, vx, vy, vz, qw, qx, qy, qz, thrust."""
    samples = [s for s in telemetry(outcome) if s.position[2] < -0.5]
    return np.array(
        [
            [s.odometry.t, *s.odometry.velocity, *s.odometry.attitude, np.linalg.norm(s.thrust)]
            for s in samples
        ]
    )


def csv_text(table, header="t,vx,vy,vz,qw,qx,qy,qz,thrust"):
    return "\n".join([header, *(",".join(f"{value:.6f}" for value in row) for row in table)]) + "\n"


def write_ulog(
    path,
    outcome,
    *,
    every=10,
    mav_type=2,
    thrust_topic="vehicle_attitude_setpoint",
    valid=True,
    parameters=None,
    change=(np.inf, "", 0),
):
    """A ULog like PX4's default, with velocity at 10 Hz. `change` is (when, name, value)."""
    command_formats = {
        "vehicle_attitude_setpoint": ("float[4] q_d;float[3] thrust_body", "7f"),
        "actuator_controls_0": ("float[4] control", "4f"),
    }
    formats = {
        "vehicle_local_position": (
            "float x;float y;float z;float vx;float vy;float vz;bool v_xy_valid;bool v_z_valid;"
            "uint8_t vxy_reset_counter",
            "6f3B",
        ),
        "vehicle_attitude": ("float[4] q", "4f"),
        "vehicle_land_detected": ("bool landed", "B"),
        thrust_topic: command_formats[thrust_topic],
    }
    parts = [b"ULog\x01\x12\x35\x01" + bytes(8)]

    def record(kind, body):
        parts.append(struct.pack("<HB", len(body), ord(kind)) + body)

    def parameter(name, value):
        key = f"float {name}".encode()
        record("P", bytes([len(key)]) + key + struct.pack("<f", value))

    for name, (fields, _) in formats.items():
        record("F", f"{name}:uint64_t timestamp;{fields};".encode())
    record("P", bytes([16]) + b"int32_t MAV_TYPE" + struct.pack("<i", mav_type))
    for name, value in (parameters or {}).items():
        parameter(name, value)
    for index, name in enumerate(formats):
        record("A", struct.pack("<BH", 0, index) + name.encode())
    for s in telemetry(outcome)[::every]:
        if change[0] < s.odometry.t:
            parameter(*change[1:])
            change = np.inf, "", 0
        size = np.linalg.norm(s.thrust)
        command = (*attitude_from_down(down_axis(s.thrust)), 0, 0, -size)
        values = (
            (*s.position, *s.odometry.velocity, valid, True, 0),
            s.odometry.attitude,
            (s.landed,),
            command if thrust_topic == "vehicle_attitude_setpoint" else (0, 0, 0, size),
        )
        for index, ((_, packing), row) in enumerate(zip(formats.values(), values, strict=True)):
            record("D", struct.pack(f"<HQ{packing}", index, round(s.odometry.t * 1e6), *row))
    if change[1]:
        parameter(*change[1:])
    path.write_bytes(b"".join(parts))
    return path


def xyz(vector):
    return dict(zip("xyzw", map(float, vector), strict=False))


@cache
def _ros_attitude(w, x, y, z):
    """By SciPy, so that the package's own frame conversions are checked against another's."""
    attitude = NED_TO_ENU * Rotation.from_quat([x, y, z, w]) * FLU_TO_FRD
    return attitude.as_quat(), attitude.as_matrix()


def ros_messages(sample, interface):
    """(topic, type, nested fields) as MAVROS or a plain ROS controller would send them."""

    def header(t):
        sec, micro = divmod(round(t * 1e6), 10**6)
        return {"header": {"stamp": {"sec": sec, "nanosec": 1000 * micro}}}

    now, later = header(sample.odometry.t), header(sample.thrust_t)
    attitude, matrix = _ros_attitude(*sample.odometry.attitude)
    twist = matrix.T @ _TO_ENU @ sample.odometry.velocity
    odometry = {
        **now,
        "pose": {
            "pose": {
                "position": xyz(_TO_ENU @ sample.position),
                "orientation": xyz(attitude),
            }
        },
        "twist": {"twist": {"linear": xyz(twist)}},
    }
    if interface == "odometry":
        thrust = {**later, "vector": xyz(_TO_ENU @ sample.thrust)}
        return [
            ("/odom", "nav_msgs/msg/Odometry", odometry),
            ("/thrust", "geometry_msgs/msg/Vector3Stamped", thrust),
        ]
    commanded, _ = _ros_attitude(*attitude_from_down(down_axis(sample.thrust)))
    target = {
        **later,
        "orientation": xyz(commanded),
        "thrust": float(np.linalg.norm(sample.thrust)),
    }
    state = {
        "connected": True,
        "armed": sample.armed,
        "mode": "OFFBOARD" if sample.offboard else "POSCTL",
    }
    return [
        ("/mavros/state", "mavros_msgs/msg/State", state),
        (
            "/mavros/extended_state",
            "mavros_msgs/msg/ExtendedState",
            {"landed_state": 1 if sample.landed else 2},
        ),
        ("/mavros/local_position/odom", "nav_msgs/msg/Odometry", odometry),
        ("/mavros/setpoint_raw/target_attitude", "mavros_msgs/msg/AttitudeTarget", target),
    ]


def _build(store, msgtype, values):
    fields = {}
    for name, (node, detail) in store.fielddefs[msgtype][1]:
        if node == Nodetype.NAME:
            fields[name] = _build(store, detail, values.get(name, {}))
        elif node == Nodetype.ARRAY:
            fields[name] = np.zeros(detail[1])
        else:
            fields[name] = values.get(name, "" if detail[0] == "string" else 0)
    return store.types[msgtype](**fields)


def write_ros_bag(path, samples, interface, storage="MCAP", edit=lambda sample, messages: messages):
    """`storage` may also be ROS1."""
    ros1 = storage == "ROS1"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for name in layouts.MAVROS_MESSAGES:
        store.register(get_types_from_msg(layouts.mavros_layout(name), f"mavros_msgs/msg/{name}"))
    if ros1:
        writer, serialise = rosbag1.Writer(path), store.serialize_ros1
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
        serialise = store.serialize_cdr
    connections = {}
    with writer:
        for sample in samples:
            messages = edit(sample, ros_messages(sample, interface))
            for order, (topic, msgtype, values) in enumerate(messages):
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, msgtype, typestore=store)
                arrival = round(sample.odometry.t * 1e9) + 1000 * order
                writer.write(
                    connections[topic], arrival, serialise(_build(store, msgtype, values), msgtype)
                )
    return path
