"""A real ROS graph: the package's nodes as processes, and this process as vehicle and planner."""

import contextlib
import math
import os
import signal
import subprocess
import time
from collections import defaultdict, namedtuple

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import AccelStamped
from px4_msgs.msg import TrajectorySetpoint
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy

from coupled_dob.ros.launching.plans import NodeSpec
from coupled_dob.ros.onboard.runtime import fill, message_class, px4_topic
from coupled_dob.sim.px4_messages import TelemetryEncoder
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.conventions import px4_setpoint_fields
from support.clock import PacedClock
from support.hover import HOVER_THRUST, hovering
from support.logs import ros_messages

BEST_EFFORT = QoSProfile(depth=500, reliability=ReliabilityPolicy.BEST_EFFORT)
HOLD = Setpoint((0.0, 0.0, -2.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
QUICK_RIVAL = {
    "method": "ndo",
    "bandwidth": 8,
    "hover_thrust": HOVER_THRUST,
    "ramp_in_s": [0.5] * 3,
}
_LAG_STEPS, _PATIENCE_S = 3, 5.0

Program = namedtuple("Program", "name command")


def assign(message, values):
    for name, value in values.items():
        if isinstance(value, dict):
            assign(getattr(message, name), value)
        else:
            setattr(message, name, value)
    return message


def xyz(vector):
    return vector.x, vector.y, vector.z


class Graph:
    def __init__(self, folder):
        self.context = rclpy.Context()
        rclpy.init(context=self.context)
        self.node = rclpy.create_node("test", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.heard = defaultdict(list)
        self.t = 100.0
        self._folder, self._processes, self._publishers = folder, {}, {}
        self._encoder, self.clock = TelemetryEncoder(), PacedClock(folder)
        self._unanswered, self.expects_answers = 0, True

    def close(self):
        for process in self._processes.values():
            process.send_signal(signal.SIGINT)
        for name, process in self._processes.items():
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(10)
            process.kill()
            print(self.output(name))
        self.clock.stop()
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()

    def start(self, program):
        with (self._folder / f"{program.name}.txt").open("w") as log:
            process = subprocess.Popen(
                program.command,
                stdout=log,
                stderr=log,
                cwd=self._folder,
                env=os.environ | self.clock.environment,
            )
        self._processes[program.name] = process
        return process

    def output(self, name):
        return (self._folder / f"{name}.txt").read_text()

    def start_observer(self, program=None, doing=None, **parameters):
        process = self.start(program or NodeSpec("observer", parameters))
        self.listen("disturbance", AccelStamped, "/coupled_dob/disturbance")
        self.listen("feedforward", AccelStamped, "/coupled_dob/feedforward")
        self.listen("diagnostics", DiagnosticArray, "/diagnostics")
        if parameters.get("interface", "px4") == "px4":
            self.listen("forwarded", TrajectorySetpoint, "/fmu/in/trajectory_setpoint")
        self.wait(lambda: self.heard["diagnostics"], doing=doing)
        return process

    def listen(self, name, kind, topic):
        self.node.create_subscription(kind, topic, self.heard[name].append, BEST_EFFORT)

    def publish(self, topic, message):
        if topic not in self._publishers:
            # Best effort, as PX4 publishes: a reliable subscriber would get nothing.
            self._publishers[topic] = self.node.create_publisher(type(message), topic, BEST_EFFORT)
        self._publishers[topic].publish(message)

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.executor.spin_once(left)

    def _step(self, seconds, is_answered):
        """A node that has fallen behind the odometry is waited for, with its clock held."""
        answers, observer = self.heard["feedforward"], self._processes.get("observer")
        before = len(answers)
        self.spin(seconds)
        is_behind = is_answered and self.expects_answers and len(answers) == before > 0
        self._unanswered = self._unanswered + 1 if is_behind else 0
        if self._unanswered == _LAG_STEPS:
            self.clock.limit, end = self.clock.now, time.monotonic() + _PATIENCE_S
            while len(answers) == before and observer.poll() is None and time.monotonic() < end:
                self.spin(0.002)
            self.clock.limit = math.inf

    def wait(self, condition, seconds=30, doing=None):
        end = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < end, "the graph never reached the awaited state"
            (doing or self.spin)(0.05)

    def call(self, kind, service, request, doing):
        client = self.node.create_client(kind, service)
        self.wait(client.service_is_ready, doing=doing)
        future = client.call_async(request)
        self.wait(future.done, doing=doing)
        return future.result()

    @property
    def status(self):
        return self.heard["diagnostics"][-1].status[0].message

    def last(self, name):
        """In ENU."""
        return xyz(self.heard[name][-1].accel.linear) if self.heard[name] else (0.0, 0.0, 0.0)

    def hover(self, seconds, keep=lambda name: True, **changes):
        """Be PX4 and the planner. `keep` decides, by message name, what is sent."""
        for _ in range(round(seconds / 0.01)):
            self.t += 0.01
            has_odometry = False
            for name, values in self._encoder.encode(hovering(self.t, **changes)):
                kind, topic = px4_topic(name)
                if keep(name):
                    has_odometry |= name == "VehicleOdometry"
                    self.publish(topic, fill(kind(), values))
            if keep("TrajectorySetpoint"):
                values = {
                    **px4_setpoint_fields(HOLD),
                    "yaw": 0.25,
                    "timestamp": round(self.t * 1e6),
                }
                self.publish("/coupled_dob/setpoint", fill(TrajectorySetpoint(), values))
            self._step(0.01, has_odometry)

    def reboot(self):
        self.t, self._encoder = 1.0, TelemetryEncoder()

    def hover_in_ros(self, seconds, interface, also=lambda: None):
        for _ in range(round(seconds / 0.02)):
            self.t += 0.02
            sample = hovering(self.t, "px4" if interface == "mavros" else "force_vector")
            for topic, msgtype, values in ros_messages(sample, interface):
                package, _, name = msgtype.split("/")
                self.publish(topic, assign(message_class(package, name)(), values))
            also()
            self._step(0.02, True)
