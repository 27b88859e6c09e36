"""What kind of setpoints a planner sends."""

import math
from enum import Enum

from coupled_dob.arrays import Vector, is_given, or_zero
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.timing import Stopwatch

MOVING = 0.1  # m/s

_PACE_SPAN_S, _PACE_MEMORY_S = 0.25, 1.0


class Kind(Enum):
    NONE = "nothing"
    TRAJECTORY = "a whole trajectory"
    POSITIONS_AND_VELOCITIES = "positions and velocities"
    POSITIONS = "positions"
    VELOCITIES = "velocities"
    ACCELERATIONS = "accelerations"

    @property
    def is_partial(self) -> bool:
        """Whether it is a path that lacks derivatives, which `follow_path` can make."""
        return self in (Kind.POSITIONS_AND_VELOCITIES, Kind.POSITIONS, Kind.VELOCITIES)


class Planner:
    """A field that is left untouched holds zeros, so zeros count as missing once they are belied.

    `pace` is the speed of the positions (m/s, horizontal and vertical), lately and without steps.
    It is zero where velocities are given.
    """

    def __init__(self) -> None:
        self.kind, self._since_anchor = Kind.NONE, Stopwatch()
        self.forget()

    def forget(self) -> None:
        """All that earlier setpoints have shown."""
        self._last: Setpoint | None = None
        self._lacks_velocity = self._lacks_acceleration = self._has_moved = False
        self._anchor: Vector = (math.nan,) * 3
        self.pace = self._speeds = 0.0, 0.0

    @property
    def would_gain(self) -> bool:
        """From `follow_path`: it lacks derivatives, and sends more than waypoints."""
        return self._has_moved and self.kind.is_partial

    @property
    def advice(self) -> str:
        if not self.would_gain:
            return ""
        sent = f"the planner sends {self.kind.value}"
        return f"{sent}, so PX4 trails its path; follow_path would track it"

    def take(self, now: float, setpoint: Setpoint) -> None:
        last, self._last = self._last or setpoint, setpoint
        position, velocity, acceleration = setpoint
        if self.kind is Kind.TRAJECTORY and abs(velocity[0] * acceleration[0]) > 0:
            return  # as on nearly every message of such a planner
        if not _is_blank(velocity):
            self._lacks_velocity, self._has_moved = False, True
        elif _is_blank(last.velocity) and _differ(position, last.position):
            self._lacks_velocity = True
        if not _is_blank(acceleration):
            self._lacks_acceleration = False
        elif _is_blank(last.acceleration) and _differ(velocity, last.velocity):
            self._lacks_acceleration = True
        before, self.kind = self.kind, self._kind(setpoint)
        self._has_moved &= self.kind is before or not _is_blank(velocity)
        if self.kind is Kind.POSITIONS:
            self._time(now, position)
        else:
            self.pace = 0.0, 0.0

    def _kind(self, setpoint: Setpoint) -> Kind:
        """By north, which goes with east; or else by the vertical."""
        (p, _, z), (v, _, vz), (a, _, az) = setpoint
        if not (is_given(p) or is_given(v) or is_given(a)):
            p, v, a = z, vz, az
        has_velocity = is_given(v) and not self._lacks_velocity
        if has_velocity and is_given(a) and not self._lacks_acceleration:
            return Kind.TRAJECTORY
        if is_given(p):
            return Kind.POSITIONS_AND_VELOCITIES if has_velocity else Kind.POSITIONS
        return Kind.VELOCITIES if is_given(v) else Kind.ACCELERATIONS if is_given(a) else Kind.NONE

    def _time(self, now: float, position: Vector) -> None:
        span_s = self._since_anchor.elapsed(now)
        if 0 <= span_s < _PACE_SPAN_S:
            return
        x, y, z = (or_zero(a - b) for a, b in zip(position, self._anchor, strict=True))
        before, self._speeds = self._speeds, (math.hypot(x, y) / abs(span_s), abs(z / span_s))
        kept = math.exp(-abs(span_s) / _PACE_MEMORY_S)
        horizontal, vertical = (
            max(min(speeds), kept * pace)  # a step is over within one span
            for *speeds, pace in zip(before, self._speeds, self.pace, strict=True)
        )
        self.pace, self._anchor = (horizontal, vertical), position
        self._since_anchor.restart(now)
        self._has_moved |= max(self.pace) > MOVING


def _is_blank(vector: Vector) -> bool:
    x, y, z = vector
    return not (abs(x) > 0 or abs(y) > 0 or abs(z) > 0)


def _differ(one: Vector, other: Vector) -> bool:
    return abs(one[0] - other[0]) > 0 or abs(one[1] - other[1]) > 0 or abs(one[2] - other[2]) > 0
