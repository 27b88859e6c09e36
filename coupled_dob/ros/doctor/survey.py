"""What the doctor has heard, and what it finds. No ROS."""

from dataclasses import dataclass, field
from typing import NamedTuple

from coupled_dob.ros.doctor.gain_survey import Event
from coupled_dob.vehicle.planner import Planner

FINE, NOTE, FAULT = "ok", "note", "FAULT"


class Endpoint(NamedTuple):
    node: str
    reliable: bool = False
    latched: bool = False


class Finding(NamedTuple):
    level: str
    check: str
    text: str


@dataclass
class Survey:
    """`topics` are the node's, by role. Samples are (arrival, stamp, x, y, z).

    `events` are the odometry, thrust and sent setpoints, with their arrivals. `planner` has what
    the node was sent, and `sent` what the autopilot was.
    """

    topics: dict[str, str] = field(default_factory=dict)
    publishers: dict[str, list[Endpoint]] = field(default_factory=dict)
    subscribers: dict[str, list[Endpoint]] = field(default_factory=dict)
    odometry: list[tuple[float, ...]] = field(default_factory=list)
    thrust: list[tuple[float, ...]] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    planner: Planner = field(default_factory=Planner)
    sent: Planner = field(default_factory=Planner)
    armed: bool | None = None
    offboard: bool = False
    landed: bool | None = None
    ended: float = 0.0
    problem: str = ""
    autopilot: str = ""
    parameters: dict[str, float] = field(default_factory=dict)  # ArduPilot's
    mismatch: str = ""  # of px4_msgs and the firmware
    diagnostics: dict[str, str] = field(default_factory=dict)  # the node's; empty if none runs
