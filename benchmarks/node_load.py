"""CPU and latency of the compensating node, against nodes that only relay the same topics.

The plain relay is rclpy as it comes. The lean one is the same code on the observer node's executor
and handlers. The bare one also passes bytes, and skips an unheard topic, as the node does.
Takes a quarter of an hour on an idle machine.
Needs ROS: source scripts/environment.sh first.
"""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rclpy
from geometry_msgs.msg import AccelStamped
from rclpy.executors import SingleThreadedExecutor

from coupled_dob.ros.launching.plans import NodeSpec
from coupled_dob.ros.onboard.runtime import (
    BEST_EFFORT,
    RELIABLE,
    BaseNode,
    LeanNode,
    fill,
    planner_topic,
    px4_topic,
    run,
)
from coupled_dob.ros.onboard.wire import FlatFields, StampedVector
from coupled_dob.sim.fly import fly
from coupled_dob.sim.px4_messages import TelemetryEncoder
from coupled_dob.sim.scenario import SCENARIOS
from coupled_dob.vehicle.conventions import px4_setpoint_fields
from coupled_dob.vehicle.px4_topics import TELEMETRY

MODEL = Path(__file__).parents[1] / "test/fixtures/model_v2.yaml"
PLANNED = ("TrajectorySetpoint", "OffboardControlMode")
TOPICS = {name: px4_topic(name) for name in TELEMETRY} | {n: planner_topic(n) for n in PLANNED}
OUTPUTS = ("feedforward", "disturbance")  # the model knows no mass, so there is no wrench
WARM_UP_STEPS, ROUNDS = 500, 3
Steps = list[list[tuple[str, Any]]]


class Load(NamedTuple):
    """The feedforward always has a listener, which times it. `heard` are the others."""

    is_stock: bool  # no thrust comes, and each setpoint has a heartbeat
    heard: list[tuple[Any, str]]


TO_PX4 = [px4_topic(name) for name in PLANNED]
LOADS = {
    "with thrust": Load(False, []),
    "with thrust, every output heard": Load(
        False, [*TO_PX4, (AccelStamped, "/coupled_dob/disturbance")]
    ),
    "stock firmware, PX4 listening": Load(True, TO_PX4),
}


def ignore(message: Any) -> None:
    pass


def forwarders(node: BaseNode) -> dict[str, Callable[[Any], None]]:
    publishers = {name: node.create_publisher(*px4_topic(name), RELIABLE) for name in PLANNED}
    return {name: lambda m, to=publisher: to.publish(m) for name, publisher in publishers.items()}


class Relay(BaseNode):
    def __init__(self) -> None:
        super().__init__("coupled_dob")
        self._outputs = [
            self.create_publisher(AccelStamped, f"~/{name}", RELIABLE) for name in OUTPUTS
        ]
        self._message = AccelStamped()
        callbacks = {"VehicleOdometry": self._on_odometry, **forwarders(self)}
        for name, topic in TOPICS.items():
            self.create_subscription(*topic, callbacks.get(name, ignore), BEST_EFFORT)

    def _on_odometry(self, odometry: Any) -> None:
        stamp, vector = self._message.header.stamp, self._message.accel.linear
        stamp.sec, stamp.nanosec = divmod(odometry.timestamp_sample * 1000, 10**9)
        vector.x, vector.y, vector.z = odometry.velocity.tolist()
        for output in self._outputs:
            output.publish(self._message)


class LeanRelay(Relay, LeanNode):
    pass


class BareRelay(LeanNode):
    def __init__(self) -> None:
        super().__init__("coupled_dob")
        feedforward, disturbance = (
            self.create_publisher(AccelStamped, f"~/{name}", RELIABLE) for name in OUTPUTS
        )
        fields = FlatFields(TOPICS["VehicleOdometry"][0], "timestamp_sample", "velocity")
        message = StampedVector(AccelStamped, "odom")

        def on_odometry(payload: bytes) -> None:
            stamp, velocity = fields.read(payload)
            feedforward.publish(message.pack(stamp * 1e-6, *velocity))
            if disturbance.get_subscription_count():
                disturbance.publish(message.pack(stamp * 1e-6, *velocity))

        callbacks = {"VehicleOdometry": on_odometry, **forwarders(self)}
        for name, topic in TOPICS.items():
            self.create_subscription(*topic, callbacks.get(name, ignore), BEST_EFFORT, raw=True)


RELAYS = {"plain": Relay, "lean": LeanRelay, "bare": BareRelay}


def recorded_steps(is_stock: bool = False) -> Steps:
    """The messages of each 10 ms of a circle in wind."""
    encoder, steps = TelemetryEncoder(with_thrust=not is_stock), []
    for telemetry, setpoint in fly(SCENARIOS["circle_payload_wind"], 0).messages[-2000:]:
        fields = [*encoder.encode(telemetry), ("TrajectorySetpoint", px4_setpoint_fields(setpoint))]
        if is_stock:
            fields.append(("OffboardControlMode", {"position": True}))
        steps.append([(name, fill(px4_topic(name)[0](), values)) for name, values in fields])
    return steps


def cpu_seconds(pid: int) -> float:
    return (
        sum(
            int((task / "schedstat").read_text().split()[0])
            for task in Path(f"/proc/{pid}/task").iterdir()
        )
        / 1e9
    )


def measure(
    command: list[str], steps: Steps, heard: list[tuple[Any, str]]
) -> tuple[float, list[float]]:
    """The share of a core, and each delay from sending odometry to receiving its feedforward."""
    feeder, executor, sent, delays = rclpy.create_node("feeder"), SingleThreadedExecutor(), {}, []
    executor.add_node(feeder)
    publishers = {
        name: feeder.create_publisher(*topic, BEST_EFFORT) for name, topic in TOPICS.items()
    }

    def receive(message: Any) -> None:
        stamp = message.header.stamp.sec * 10**6 + message.header.stamp.nanosec // 1000
        if stamp in sent and message.accel.linear.x:  # not zero: the node is really compensating
            delays.append(time.perf_counter() - sent.pop(stamp))

    feeder.create_subscription(AccelStamped, "/coupled_dob/feedforward", receive, BEST_EFFORT)
    for topic in heard:
        feeder.create_subscription(*topic, ignore, BEST_EFFORT, raw=True)
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as node:
        try:
            time.sleep(3)
            start = time.perf_counter()
            for index, step in enumerate(steps):
                if index == WARM_UP_STEPS:
                    cpu, began = cpu_seconds(node.pid), time.perf_counter()
                    delays.clear()
                for name, message in step:
                    if name == "VehicleOdometry":
                        sent[message.timestamp_sample] = time.perf_counter()
                    publishers[name].publish(message)
                while (left := start + 0.01 * (index + 1) - time.perf_counter()) > 0:
                    executor.spin_once(left)
            share = (cpu_seconds(node.pid) - cpu) / (time.perf_counter() - began)
        finally:
            node.terminate()
    feeder.destroy_node()
    if len(delays) < 0.95 * (len(steps) - WARM_UP_STEPS):
        sys.exit(f"only {len(delays)} steps were answered")
    return share, delays


def report(rounds: list[dict[str, tuple[float, list[float]]]]) -> None:
    shares = {name: np.array([r[name][0] for r in rounds]) for name in rounds[0]}
    for name, share in shares.items():
        median, tail = 1e3 * np.percentile(np.concatenate([r[name][1] for r in rounds]), (50, 99))
        print(
            f"  {name}: {share.mean():.1%} of a core; latency {median:.2f} ms median,"
            f" {tail:.2f} ms at the 99th percentile"
        )
    for name in RELAYS:
        ours, theirs = shares["observer"], shares[f"{name} relay"]
        print(
            f"  observer / {name} relay: {ours.sum() / theirs.sum():.2f}"
            f" ({min(ours / theirs):.2f} to {max(ours / theirs):.2f} by round)",
            flush=True,
        )


def main() -> None:
    os.environ.setdefault("ROS_DOMAIN_ID", "93")
    commands = {
        **{f"{name} relay": [sys.executable, __file__, name] for name in RELAYS},
        "observer": NodeSpec("observer", {"model": str(MODEL), "compensate": True}).command,
    }
    rclpy.init()
    for title, load in LOADS.items():
        print(title)
        steps = recorded_steps(load.is_stock)
        report(
            [
                {name: measure(command, steps, load.heard) for name, command in commands.items()}
                for _ in range(ROUNDS)
            ]
        )
    rclpy.shutdown()


if __name__ == "__main__":
    sys.exit(run(RELAYS[sys.argv[1]], [])) if sys.argv[1:] else main()
