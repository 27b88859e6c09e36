"""Such a flight as the bag that a real one would leave."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from coupled_dob.arrays import Vector
from coupled_dob.logs.bag_writer import BagWriter
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.own.flight import Step
from coupled_dob.vehicle.frames import rotate, swap_attitude, swap_body, swap_world

TOPICS = {
    "/odom": ("Odometry", "nav_msgs"),
    "/thrust": ("Vector3Stamped", "geometry_msgs"),
    "/reference": ("MultiDOFJointTrajectory", "trajectory_msgs"),
    "/coupled_dob/feedforward": ("AccelStamped", "geometry_msgs"),
}
APART_NS = 10_000  # between the messages of one step


def enu(ned: Vector) -> dict[str, float]:
    return dict(zip("xyz", map(float, swap_world(ned)), strict=True))


def ros_fields(step: Step) -> dict[str, dict[str, Any]]:
    """For each of TOPICS, in their order."""
    odometry, (position, velocity, acceleration) = step.odometry, step.reference
    seconds, nanoseconds = divmod(round(odometry.t * 1e9), 10**9)
    header = {"header": {"stamp": {"sec": seconds, "nanosec": nanoseconds}}}
    w, x, y, z = odometry.attitude
    twist = dict(zip("xyz", swap_body(rotate((w, -x, -y, -z), odometry.velocity)), strict=True))
    orientation = dict(zip("wxyz", swap_attitude(odometry.attitude), strict=True))
    pose = {"position": enu(odometry.position), "orientation": orientation}
    point = {
        "transforms": [{"translation": enu(position)}],
        "velocities": [{"linear": enu(velocity)}],
        "accelerations": [{"linear": enu(acceleration)}],
    }
    bodies: list[dict[str, Any]] = [
        {"pose": {"pose": pose}, "twist": {"twist": {"linear": twist}}},
        {"vector": enu(step.thrust)},
        {"points": [point]},
        {"accel": {"linear": enu(step.feedforward)}},
    ]
    return {topic: header | body for topic, body in zip(TOPICS, bodies, strict=True)}


def write_own_bag(steps: Sequence[Step], path: Path) -> None:
    with BagWriter(path) as bag:
        for topic, (message, package) in TOPICS.items():
            bag.add_topic(topic, message, "", package)
        for index, step in enumerate(steps, start=1):
            for order, (topic, fields) in enumerate(ros_fields(step).items()):
                bag.write_ros(topic, round(index * STEP_S * 1e9) + order * APART_NS, fields)
