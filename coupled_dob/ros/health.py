"""What the observer node reports on /diagnostics. No ROS."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from coupled_dob.core.estimator import WARMING_UP
from coupled_dob.vehicle import compensator as states
from coupled_dob.vehicle import sync
from coupled_dob.vehicle.guard import SHADOW

OK, WARN, ERROR = 0, 1, 2

THRUST_REMEDY = {
    "px4": "stock PX4 exports none: add vehicle_attitude_setpoint to dds_topics.yaml and rebuild,"
    " or use interface:=mavros",
    "mavros": "have PX4 stream ATTITUDE_TARGET (message 83)",
    "odometry": "publish the commanded thrust as a geometry_msgs/Vector3Stamped",
}
_EXPECTED = ("", SHADOW, WARMING_UP, states.DISARMED, states.ON_GROUND, states.NOT_OFFBOARD)


class Health(NamedTuple):
    level: int
    message: str


def assess(compensator: states.Compensator, interface: str, topics: Mapping[str, str]) -> Health:
    fault, withheld = compensator.input_fault, compensator.estimate.reason
    if fault in (states.NO_ODOMETRY, states.STALE_ODOMETRY):
        return Health(ERROR, f"{fault} on {topics['odometry']}; run 'coupled-dob doctor'")
    if fault == sync.NO_THRUST:
        return Health(ERROR, f"{fault} on {topics['thrust']}; {THRUST_REMEDY[interface]}")
    for reason in (fault, compensator.guard.reason, withheld):
        if reason not in _EXPECTED:
            return Health(WARN, reason)
    return Health(OK, compensator.guard.reason or "compensating")
