"""The simulator's telemetry and setpoints as MAVROS's message fields, under ArduPilot."""

import math
from typing import Any

from coupled_dob.arrays import Vector
from coupled_dob.sim.autopilot import Telemetry
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.conventions import MAVROS_LOCAL_FRAME, MAVROS_NO_YAW, MAVROS_NO_YAW_RATE
from coupled_dob.vehicle.frames import rotate, swap_attitude, swap_body, swap_world
from coupled_dob.vehicle.sync import Odometry

Fields = dict[str, Any]


def odometry_fields(odometry: Odometry) -> Fields:
    (w, x, y, z), (sec, micro) = odometry.attitude, divmod(round(odometry.t * 1e6), 10**6)
    pose = {
        "position": _xyz(swap_world(odometry.position)),
        "orientation": dict(zip("wxyz", swap_attitude(odometry.attitude), strict=True)),
    }
    return {
        "header": {"stamp": {"sec": sec, "nanosec": 1000 * micro}},
        "pose": {"pose": pose},
        "twist": {"twist": {"linear": _xyz(swap_body(rotate((w, -x, -y, -z), odometry.velocity)))}},
    }


def state_fields(telemetry: Telemetry) -> tuple[Fields, Fields]:
    """Of State, and of ExtendedState."""
    mode = "GUIDED" if telemetry.offboard else "LAND"
    return {"connected": True, "armed": telemetry.armed, "mode": mode}, {
        "landed_state": 1 if telemetry.landed else 2
    }


def target_fields(setpoint: Setpoint) -> Fields:
    fields: Fields = {"coordinate_frame": MAVROS_LOCAL_FRAME}
    mask = MAVROS_NO_YAW | MAVROS_NO_YAW_RATE
    for group, name in enumerate(("position", "velocity", "acceleration_or_force")):
        if math.isfinite(sum(setpoint[group])):
            fields[name] = _xyz(swap_world(setpoint[group]))
        else:
            mask |= 0b111 << 3 * group
    return fields | {"type_mask": mask}


def _xyz(vector: Vector) -> Fields:
    return dict(zip("xyz", map(float, vector), strict=True))
