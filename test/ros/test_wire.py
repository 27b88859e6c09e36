"""Messages as bytes, against rclpy's own serialiser."""

import struct

import numpy as np
import pytest
from geometry_msgs.msg import AccelStamped, WrenchStamped
from px4_msgs import msg
from rclpy.serialization import deserialize_message, serialize_message
from support.graph import xyz

from coupled_dob.logs.layouts import PX4_MESSAGES
from coupled_dob.ros.onboard.runtime import fill
from coupled_dob.ros.onboard.wire import FlatFields, StampedVector


@pytest.mark.parametrize("name", PX4_MESSAGES)
def test_every_field_is_read_as_rclpy_wrote_it(name):
    kind = getattr(msg, name)
    names = list(kind.get_fields_and_field_types())
    message = fill(kind(), {field: index + 1 for index, field in enumerate(names)})
    fields, payload = FlatFields(kind, *names), serialize_message(message)
    expected = {field: np.array(getattr(message, field)).tolist() for field in names}
    for some in (names, names[::-1], [names[-1], names[0]]):
        read = FlatFields(kind, *some).read(fields.accept(payload))
        assert [np.array(value).tolist() for value in read] == [expected[field] for field in some]
    assert fields.accept(payload[:-4]) is None


def test_a_setpoint_changes_only_where_it_is_told():
    planned = fill(msg.TrajectorySetpoint(), {"position": 1, "velocity": 2, "jerk": 3, "yaw": 4})
    fields = FlatFields(type(planned), "velocity", "acceleration")
    changed = fields.replace(serialize_message(planned), "velocity", (5, 6, 7))
    changed = fields.replace(changed, "acceleration", (1, 1e39, 1))
    assert deserialize_message(changed, type(planned)) == fill(planned, {"velocity": (5, 6, 7)})


def test_a_big_endian_sender_is_understood():
    fields = FlatFields(msg.VehicleThrustSetpoint, "timestamp", "xyz")
    payload = struct.pack(">4xQQ3f", 7, 0, 0, 0, -0.5)
    assert fields.read(fields.accept(payload)) == (7, (0, 0, -0.5))


@pytest.mark.parametrize("frame_id", ["", "map", "px4_1/odom"])
def test_outputs(frame_id):
    accel, wrench = (
        deserialize_message(StampedVector(kind, frame_id).pack(12.25, 1, -2, 3), kind)
        for kind in (AccelStamped, WrenchStamped)
    )
    assert xyz(accel.accel.linear) == xyz(wrench.wrench.force) == (1, -2, 3)
    assert xyz(accel.accel.angular) == xyz(wrench.wrench.torque) == (0, 0, 0)
    stamp = accel.header.stamp
    assert (stamp.sec, stamp.nanosec, accel.header.frame_id) == (12, 250_000_000, frame_id)
