"""What the deployment guide tells users to type and to copy."""

import re
from pathlib import Path

import yaml

from coupled_dob.vehicle.px4_topics import MAVROS_SHORTHANDS, PX4_TOPICS, TELEMETRY

ROOT = Path(__file__).parents[2]
NEEDED = [
    *(PX4_TOPICS[name] for name in (*TELEMETRY, "VehicleThrustSetpoint", "TrajectorySetpoint")),
    "fmu/out/vehicle_attitude_setpoint_v1",
    "coupled_dob/setpoint",
    *(topic for pair in MAVROS_SHORTHANDS.values() for topic in pair),
    *(f"mavros/{name}" for name in ("state", "extended_state", "local_position/odom")),
    *(f"mavros/setpoint_raw/{name}" for name in ("local", "target_attitude")),
    "odom",
    "thrust",
]


def test_one_recording_command_covers_every_set_up():
    pattern = re.search(r"-e \\\n +'(.*)'", (ROOT / "docs/deployment.md").read_text())[1]
    assert all(re.search(pattern, f"{ns}/{topic}") for topic in NEEDED for ns in ("", "/px4_1"))
    assert re.search(pattern, "/diagnostics")
    assert not re.search(pattern, "/camera/image_raw")
    overridden = yaml.safe_load((ROOT / "config/record_qos.yaml").read_text())
    reliable = {"/mavros/state", "/mavros/extended_state"}
    assert set(overridden) == {f"/{topic}" for topic in NEEDED} - reliable


def test_px4_can_read_the_logger_s_list():
    lines = (ROOT / "config/logger_topics.txt").read_text().splitlines()
    entries = [line.split() for line in lines if line and not line.startswith("#")]
    assert max(map(len, lines)) < 79
    assert {len(entry) for entry in entries} == {3}  # with no instance, PX4 subscribes to ten
    assert len(entries) < 255
    assert {"sensor_combined", "estimator_status", "vehicle_gps_position"} < {e[0] for e in entries}
