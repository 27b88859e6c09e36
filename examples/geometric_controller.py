"""A geometric position controller that flies with the observer node.

    python geometric_controller.py --ros-args -p mass_kg:=1.0

It publishes the force that it wants. Your attitude controller, or an autopilot, must follow that.
All vectors are ENU.
"""

from contextlib import suppress

import numpy as np
import rclpy
from geometry_msgs.msg import AccelStamped, Vector3Stamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from trajectory_msgs.msg import MultiDOFJointTrajectory

STIFFNESS, DAMPING = np.array([4.0, 4.0, 8.0]), np.array([3.0, 3.0, 5.0])  # 1/s^2 and 1/s
GRAVITY = np.array([0.0, 0.0, 9.80665])
FEEDFORWARD_LIFE_S = 0.2


def xyz(vector) -> np.ndarray:
    return np.array([vector.x, vector.y, vector.z])


def seconds(message) -> float:
    return message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec


class GeometricController(Node):
    def __init__(self) -> None:
        super().__init__("geometric_controller")
        self._mass_kg = self.declare_parameter("mass_kg", 1.0).value
        self._latest = {}
        self._thrust = self.create_publisher(Vector3Stamped, "thrust", 10)
        self._keep(MultiDOFJointTrajectory, "reference")
        self._keep(AccelStamped, "coupled_dob/feedforward")
        self.create_subscription(Odometry, "odom", self._on_odometry, qos_profile_sensor_data)

    def _keep(self, kind, topic: str) -> None:
        def keep(message) -> None:
            self._latest[kind] = message

        self.create_subscription(kind, topic, keep, qos_profile_sensor_data)

    def _on_odometry(self, odometry: Odometry) -> None:
        if MultiDOFJointTrajectory not in self._latest:
            return
        wanted = self._latest[MultiDOFJointTrajectory].points[0]
        pose, twist = odometry.pose.pose, xyz(odometry.twist.twist.linear)
        axis, w = xyz(pose.orientation), pose.orientation.w
        velocity = twist + 2 * np.cross(axis, np.cross(axis, twist) + w * twist)  # body to world
        acceleration = (
            xyz(wanted.accelerations[0].linear)
            + STIFFNESS * (xyz(wanted.transforms[0].translation) - xyz(pose.position))
            + DAMPING * (xyz(wanted.velocities[0].linear) - velocity)
        )
        # The node's part: add the feedforward while it is fresh.
        feedforward = self._latest.get(AccelStamped)
        if feedforward and abs(seconds(odometry) - seconds(feedforward)) < FEEDFORWARD_LIFE_S:
            acceleration += xyz(feedforward.accel.linear)
        command = Vector3Stamped(header=odometry.header)
        force = command.vector
        force.x, force.y, force.z = (self._mass_kg * (acceleration + GRAVITY)).tolist()
        self._thrust.publish(command)


if __name__ == "__main__":
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(GeometricController())
