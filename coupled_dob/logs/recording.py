"""A log's streams, in NED and SI but not yet joined. Every reader produces one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from coupled_dob.arrays import Array, resample
from coupled_dob.vehicle.cascade import CascadeGains

_CHUNK_ROWS = 20_000
_BURST_S = 0.1
_SAME_INSTANT_S, _RARE_S = 5e-4, 0.015


class Stream(NamedTuple):
    """Rows of values, with the time in seconds at which each reached the recorder."""

    arrival: Array
    rows: Array

    def at(self, arrival: Array, before: float, max_age_s: float = np.inf) -> Array:
        """The newest row at each time; `before` where there is none that is fresh."""
        order = np.argsort(self.arrival, kind="stable")
        index = np.searchsorted(self.arrival[order], arrival, side="right") - 1
        newest = order[np.maximum(index, 0)]
        rows: Array = self.rows[newest].astype(float)
        rows[(index < 0) | (arrival - self.arrival[newest] > max_age_s)] = before
        return rows

    def joined(self, other: "Stream") -> "Stream":
        arrival = np.concatenate([self.arrival, other.arrival])
        order = np.argsort(arrival, kind="stable")
        return Stream(arrival[order], np.vstack([self.rows, other.rows])[order])


def in_chunks(*arrays: Array) -> Iterator[tuple]:
    """Rows as Python numbers, which are fast to step on, without converting a long log at once."""
    for start in range(0, len(arrays[0]), _CHUNK_ROWS):
        yield from zip(*(a[start : start + _CHUNK_ROWS].tolist() for a in arrays), strict=True)


class Topic(NamedTuple):
    """A topic that was used."""

    role: str
    name: str
    messages: int
    rate_hz: float


Choice = tuple[str, str]  # a role, and a topic that could play it


class NodeState(NamedTuple):
    """What the observer node said on /diagnostics. `weight` is the least of those of its axes."""

    arrival: float
    message: str
    is_switched_on: bool
    weight: float
    parameters: Mapping[str, float] = {}  # ArduPilot's


def describe_topic(role: str, name: str, arrival: Array) -> Topic:
    """Messages that came in one burst, as at a start, have no rate."""
    span = float(np.ptp(arrival)) if len(arrival) else 0.0
    return Topic(role, name, len(arrival), (len(arrival) - 1) / span if span > _BURST_S else 0.0)


# Columns of Recording.odometry.rows
TIME, RESET_COUNTER = 0, 11
VELOCITY, ATTITUDE, RATES, POSITION = slice(1, 4), slice(4, 8), slice(8, 11), slice(12, 15)


@dataclass
class Recording:
    """`thrust` rows are (t, x, y, z) in NED, and `body_thrust` rows the same in FRD, with any
    commanded body rates. `mode` rows are (armed, offboard), and `landed` rows one flag.

    `reference` is the planner's setpoint and `sent` the one that the autopilot got, where that was
    recorded apart. Their rows are position, velocity and acceleration.
    """

    controller: str
    odometry: Stream
    thrust: Stream | None
    body_thrust: Stream | None = None
    attitude: Stream | None = None  # quaternions, where they came apart from the odometry
    attitude_lag_s: float | None = None
    full_thrust: float = 1.0  # PX4's
    void_target: Stream | None = None  # a flag: MAVROS's attitude target does not hold
    mode: Stream | None = None
    landed: Stream | None = None
    reference: Stream | None = None
    sent: Stream | None = None
    feedforward: Stream | None = None  # the node's, as the user's own controller got it (NED)
    has_own_controller: bool = False  # whose law makes the thrust of the reference, unseen by PX4
    gains: CascadeGains | None = None
    is_onboard: bool = False  # logged by the autopilot, so with no link in its timing
    unsupported: str = ""  # a setting of the autopilot that no model fits
    is_ros: bool = False  # MAVROS's or plain ROS topics, to which some options apply
    known_airborne: Array | None = None
    topics: list[Topic] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    other_topics: list[Choice] = field(default_factory=list)
    node_states: list[NodeState] = field(default_factory=list)
    truth: Stream | None = None

    @property
    def has_thrust(self) -> bool:
        return self.thrust is not None or self.body_thrust is not None


def interpolate(at: Array, t: Array, values: Array) -> Array:
    """As `resample`, but along a spline where samples are so rare that lines would cut peaks."""
    newest = np.maximum.accumulate(np.nan_to_num(t, nan=-np.inf))
    usable = np.isfinite(values).all(axis=1) & (np.diff(newest, prepend=-np.inf) > _SAME_INSTANT_S)
    t, values = t[usable], values[usable]
    if len(t) < 4:
        return np.full((len(at), values.shape[1]), np.nan)
    if np.median(np.diff(t)) < _RARE_S:
        return resample(at, t, values)
    return np.asarray(CubicSpline(t, values)(np.clip(at, t[0], t[-1])))
