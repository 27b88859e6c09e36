"""Shakes a hovering vehicle gently, so that its log shows how it answers where the loop rings."""

import math
from enum import Enum

from coupled_dob.arrays import UNKNOWN, ZERO, Vector, is_given, or_zero
from coupled_dob.onboard.probe_room import Room
from coupled_dob.onboard.probe_signal import FULL_RADIUS_M, ProbeSignal
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.sync import Odometry
from coupled_dob.vehicle.timing import Stopwatch

DURATION_S = 38.0
STILL_S = 2.0

_RAMP_S = 2.0
_MOVED_M, _MOVING = 0.05, 0.02  # m; m/s and m/s^2
_HOVERING = 0.25  # m/s
_EASING_S, _RECOVERY_S, _LEAST_SCALE = 2.0, 15.0, 0.25
_NOTABLE_SCALE = 0.8


class Stage(Enum):
    """It only moves down this list. Switching the probe on again starts from WAITING."""

    OFF = "off"
    WAITING = "waiting"
    RUNNING = "running"
    DONE = "done"
    ENDED = "ended early"


_RUNNING, _ACTIVE = Stage.RUNNING, (Stage.WAITING, Stage.RUNNING)  # asked on every sample


class Probe:
    """`reason` is what it waits for, why it has eased off, or why it ended early.

    `by_acceleration` is for the user's own controller, which gets only the motion's acceleration.
    It may have no integrator and show no reference, so the vehicle is probed where it hovers.
    """

    def __init__(
        self,
        radius_m: float = FULL_RADIUS_M,
        *,
        enabled: bool = False,
        by_acceleration: bool = False,
        jerk: float = math.inf,
    ) -> None:
        self._jerk = jerk
        self._radius_m, self.by_acceleration, self._speed = radius_m, by_acceleration, 0.0
        self.stage, self.reason, self.scale = Stage.OFF, "", 1.0
        self._held: Setpoint | None = None
        self._t, self._in_stage = math.nan, Stopwatch()
        self.enabled = enabled

    @property
    def enabled(self) -> bool:
        return self.stage is not Stage.OFF

    @enabled.setter
    def enabled(self, enabled: bool) -> None:
        if enabled != self.enabled:
            self.stage, self.reason = Stage.WAITING, Fact.NO_SETPOINT.value
            if not enabled:
                self.stage, self.reason = Stage.OFF, ""
            self.scale, self._held, self._room = 1.0, None, Room(self._radius_m)
            self._centre: Vector = UNKNOWN
            self._signal = ProbeSignal(self._radius_m, self._jerk)

    @property
    def is_running(self) -> bool:
        return self.stage is _RUNNING

    @property
    def is_active(self) -> bool:
        return self.stage in _ACTIVE

    @property
    def status(self) -> str:
        return f"{self.stage.value}: {self.reason}" if self.reason else self.stage.value

    def on_odometry(self, odometry: Odometry, is_saturated: bool) -> None:
        """Takes sound samples only."""
        dt, self._t = odometry.t - self._t, odometry.t
        self._speed = math.hypot(*odometry.velocity)
        if self._held is None or not dt > 0:
            return
        if not self.is_running:  # an axis with a velocity alone is held where the probe finds it
            held = UNKNOWN if self.by_acceleration else self._held.position
            pairs = zip(held, odometry.position, strict=True)
            self._centre = [wanted if is_given(wanted) else found for wanted, found in pairs]
        self._room.update(dt, odometry, self._centre, is_saturated)
        if self.is_running and self._room.shortage:
            self.reason = f"eased off, since the vehicle is {self._room.shortage}"
            self.scale = max(self.scale * math.exp(-dt / _EASING_S), _LEAST_SCALE)
        else:
            self.scale = min(self.scale + dt / _RECOVERY_S, 1.0)
            if self.is_running and self.scale == 1:
                self.reason = ""

    def advance(self, now: float, planned: Setpoint | None, obstacle: str) -> None:
        """`obstacle` says why the vehicle may not be probed now."""
        if not self.is_active:
            return
        if self.by_acceleration and planned is None:
            planned = Setpoint(UNKNOWN, ZERO, ZERO)
        obstacle = obstacle or self._planner_obstacle(planned)
        if obstacle and not self.is_running:  # a take-off says nothing of the hover
            self._room = Room(self._radius_m)
        obstacle = obstacle or self._room.breach
        is_unsettled = self._room.is_tight or (self.by_acceleration and self._speed > _HOVERING)
        if not (obstacle or self.is_running) and is_unsettled:
            obstacle = "for the vehicle to settle"
        if self.is_running and obstacle:
            self.stage, self.reason = Stage.ENDED, obstacle
        elif self.is_running and self._in_stage.elapsed(now) >= DURATION_S:
            self.stage, self.reason = Stage.DONE, self.reason if self.scale < _NOTABLE_SCALE else ""
        elif self.stage is Stage.WAITING:
            if obstacle or self._held is None:
                self._held = planned
                self._in_stage.restart(now)
            self.reason = obstacle or f"for {STILL_S:g} s of still hover"
            if self._in_stage.elapsed(now) >= STILL_S:
                self.stage, self.reason = Stage.RUNNING, ""
                self._in_stage.restart(now)
                self._room.start_shaking()

    def motion(self, now: float) -> list[list[float]]:
        """Position, velocity and acceleration."""
        elapsed = self._in_stage.elapsed(now)
        edge = min(max(min(elapsed, DURATION_S - elapsed) / _RAMP_S, 0.0), 1.0)
        return self._signal.at(elapsed, self.scale * edge * edge * (3 - 2 * edge))

    def added_to(self, now: float, planned: Setpoint) -> Setpoint:
        """A position that is not controlled stays so. A missing velocity counts as zero."""
        motion = self.motion(now)
        position = [p + offset for p, offset in zip(planned.position, motion[0], strict=True)]
        velocity, acceleration = (
            [or_zero(x) + offset for x, offset in zip(given, added, strict=True)]
            for given, added in zip(planned[1:], motion[1:], strict=True)
        )
        return Setpoint(position, velocity, acceleration)

    def _planner_obstacle(self, planned: Setpoint | None) -> str:
        if planned is None:
            return Fact.NO_SETPOINT.value
        if not all(is_given(p) or is_given(v) for p, v in zip(*planned[:2], strict=True)):
            return "the planner must hold a position or a zero velocity on every axis"
        places = zip(planned.position, (self._held or planned).position, strict=True)
        has_moved = any(abs(a - b) > _MOVED_M or (is_given(a)) != (is_given(b)) for a, b in places)
        if has_moved or any(abs(x) > _MOVING for x in (*planned.velocity, *planned.acceleration)):
            return "the planner is moving"
        return ""
