"""The simulator's telemetry as PX4 message fields, for a bag or for live topics."""

import math
from collections.abc import Iterator
from typing import Any

from coupled_dob.sim.airframe import attitude_from_down, down_axis
from coupled_dob.sim.autopilot import ARM, LAND, OFFBOARD, Telemetry
from coupled_dob.vehicle.conventions import PX4_FRAME_NED

Fields = dict[str, Any]

COMMANDS: dict[str, Fields] = {
    ARM: {"command": 400, "param1": 1.0},
    OFFBOARD: {"command": 176, "param1": 1.0, "param2": 6.0},
    LAND: {"command": 21},
}
_STATUS_PERIOD_S = 0.5


class TelemetryEncoder:
    """Sends mode and land state as PX4 does: on change, and otherwise twice a second."""

    def __init__(self, with_thrust: bool = True, with_land_detector: bool = True) -> None:
        self._with_thrust, self._with_land_detector = with_thrust, with_land_detector
        self._status: tuple[bool, ...] = ()
        self._status_at = self._t = -math.inf

    def encode(self, telemetry: Telemetry) -> Iterator[tuple[str, Fields]]:
        odometry = telemetry.odometry
        if odometry.t == self._t:
            return
        self._t, stamp = odometry.t, round(odometry.t * 1e6)
        status = telemetry.armed, telemetry.offboard, telemetry.landed
        if status != self._status or odometry.t - self._status_at >= _STATUS_PERIOD_S:
            self._status, self._status_at = status, odometry.t
            mode = {"flag_armed": status[0], "flag_control_offboard_enabled": status[1]}
            yield "VehicleControlMode", {"timestamp": stamp, **mode}
            if self._with_land_detector:
                yield "VehicleLandDetected", {"timestamp": stamp, "landed": status[2]}
        yield (
            "VehicleOdometry",
            {
                "timestamp": stamp,
                "timestamp_sample": stamp,
                "pose_frame": PX4_FRAME_NED,
                "velocity_frame": PX4_FRAME_NED,
                "position": telemetry.position,
                "q": odometry.attitude,
                "velocity": odometry.velocity,
                "angular_velocity": odometry.rates,
                "reset_counter": int(odometry.reset_counter),
            },
        )
        if not self._with_thrust:
            return
        yield (
            "VehicleAttitudeSetpoint",
            {
                "timestamp": round(telemetry.thrust_t * 1e6),
                "q_d": attitude_from_down(down_axis(telemetry.thrust)),
                "thrust_body": (0.0, 0.0, -math.hypot(*telemetry.thrust)),
            },
        )
