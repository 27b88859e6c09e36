"""The node's memory over an hour's messages. Needs ROS: source scripts/environment.sh first.

The real node publishes over DDS. Its inputs are handed straight to its callbacks, and its clock
is the flight's, so that the hour passes in minutes.
"""

from __future__ import annotations

import os
from pathlib import Path
from types import SimpleNamespace

import rclpy
from node_load import MODEL, recorded_steps
from rclpy.serialization import serialize_message

from coupled_dob.ros.onboard import observer_node

STEPS = 360_000


def resident_mib() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def main() -> None:
    os.environ.setdefault("ROS_DOMAIN_ID", "94")
    rclpy.init(
        args=[
            "--ros-args",
            "-p",
            f"model:={MODEL}",
            "-p",
            "compensate:=true",
            "--log-level",
            "error",
        ]
    )
    now = 0.0
    observer_node.time = SimpleNamespace(monotonic=lambda: now, time=lambda: now)
    node = observer_node.ObserverNode()
    inputs = {s.msg_type.__name__: s for s in node.subscriptions}
    (watchdog,) = node.timers
    steps = recorded_steps()
    for index in range(STEPS + 1):
        now = 0.01 * index
        for name, message in steps[index % len(steps)]:  # each wrap is a clock jump to survive
            inputs[name].callback(serialize_message(message) if inputs[name].raw else message)
        if index % 5 == 0:
            watchdog.callback()
        if index % (STEPS // 6) == 0:
            print(f"{now / 60:3.0f} min: {resident_mib():.1f} MiB", flush=True)
    rclpy.shutdown()


if __name__ == "__main__":
    main()
