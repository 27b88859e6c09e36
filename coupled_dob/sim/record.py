"""A simulated flight as the bag that a real one would leave."""

from __future__ import annotations

from pathlib import Path

from coupled_dob.logs.bag_writer import Px4BagWriter
from coupled_dob.sim.fly import Outcome
from coupled_dob.sim.px4_messages import TELEMETRY_TOPICS, TelemetryEncoder, setpoint_fields
from coupled_dob.vehicle.layouts import px4_layout, version_suffix


def write_bag(outcome: Outcome, path: Path, release: str = "1.17") -> None:
    topics = {}
    with Px4BagWriter(path) as bag:
        for message, base in {
            **TELEMETRY_TOPICS,
            "TrajectorySetpoint": "coupled_dob/setpoint",
        }.items():
            version, definition = px4_layout(message, release)
            topics[message] = f"/{base}{version_suffix(version)}"
            bag.add_topic(topics[message], message, definition)
        encoder = TelemetryEncoder()
        for telemetry, setpoint in outcome.messages:
            messages = list(encoder.encode(telemetry))
            if messages and setpoint:
                messages.append(("TrajectorySetpoint", setpoint_fields(setpoint)))
            for order, (message, fields) in enumerate(messages):
                bag.write(
                    topics[message], round(telemetry.odometry.t * 1e9) + order * 100_000, fields
                )
