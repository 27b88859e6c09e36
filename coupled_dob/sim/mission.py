"""A test flight: arm, take off, fly a path, land. The simulator and the flight node share it."""

import math
from collections.abc import Sequence

from coupled_dob.arrays import Vector
from coupled_dob.errors import unknown_name
from coupled_dob.sim.autopilot import ARM, LAND, OFFBOARD
from coupled_dob.sim.moves import CORNERS, HEIGHT_M, MOVES, blend
from coupled_dob.sim.scenario import LAP_S
from coupled_dob.vehicle.cascade import Setpoint

PATHS = ("hover", "circle", "figure_eight", "legs", "training", "smooth", "probe", *MOVES)
CLIMB_S = 5.0
PROBE_HOVER_S = 32.0  # scored; with the hover before and after it, the node's probe has its time

_STREAM_FIRST_S, _RETRY_S = 1.2, 0.5  # PX4 wants a second of setpoints before offboard
_BLEND_S = 4.0
_AIRBORNE_S, _GROUND_M, _FALLEN_M, _LOST_M = 8.0, 0.3, 1.0, 12.0
_LEG_S, _STOP_S = 3.0, 1.5
_SMOOTH = 2.5  # rad/s: an ordinary path holds nothing quicker

Wave = tuple[int, float, float, float]  # axis, metres, rad/s, phase


def _waves(path: str, radius: float, lap_s: float) -> list[Wave]:
    lap = 2 * math.pi / lap_s
    if path == "circle":
        return [(0, radius, lap, math.pi / 2), (1, radius, lap, 0.0)]
    if path == "figure_eight":
        return [(0, radius, lap, 0.0), (1, radius / 2, 2 * lap, 0.0)]
    if path in ("training", "smooth"):
        # Unrelated frequencies up to where the attitude lag shows, each with a like acceleration.
        frequencies = ((0.43, 1.13, 2.17, 4.3), (0.53, 1.31, 2.51, 5.3), (0.61, 1.47, 2.93, 6.1))
        return [
            (axis, radius * (0.6 if axis == 2 else 1) * min(0.55 / w**2, 0.9), w, 2.4 * (axis + w))
            for axis, row in enumerate(frequencies)
            for w in row
            if path == "training" or w < _SMOOTH
        ]
    if path in ("hover", "legs", "probe", *MOVES):
        return []
    raise unknown_name("path", path, PATHS)


def _legs(t: float, side: float) -> list[Vector]:
    """Round a square, with a stop at each corner: north and east, with their two derivatives."""
    leg, into = divmod(t, _LEG_S + _STOP_S)
    start, end = (CORNERS[(int(leg) + ahead) % len(CORNERS)] for ahead in (0, 1))
    done, rate, bend = blend(into, _LEG_S)
    return [
        (side * (a + (b - a) * done), side * (b - a) * rate, side * (b - a) * bend)
        for a, b in zip(start, end, strict=True)
    ]


class Mission:
    """Call `update` on each odometry sample, then send `setpoint` and `requests`."""

    def __init__(
        self,
        path: str,
        radius_m: float = 1.0,
        duration_s: float = 28.0,
        settle_s: float = 8.0,
        lap_s: float = LAP_S,
    ) -> None:
        self._waves = _waves(path, radius_m, lap_s)
        self._side_m = 2 * radius_m if path == "legs" else 0.0
        self._path_from = CLIMB_S + settle_s
        self._move = MOVES.get(path)
        self._scored_from = self._path_from + (0.0 if self._move else _BLEND_S)
        self._scored_to = self._scored_from + duration_s
        self._clock_s = self._flown_s = 0.0
        self._asked_at = -math.inf
        self._t = math.nan
        self._home: Vector | None = None
        self._error_sum, self._error_count = 0.0, 0
        self.setpoint: Setpoint | None = None
        self.yaw = 0.0 if self._move and self._move.yaw else math.nan
        self.requests: Sequence[str] = ()
        self.interrupted = self.finished = False
        self.failure = ""  # how the vehicle has left its path

    @property
    def is_scoring(self) -> bool:
        return self._scored_from <= self._flown_s < self._scored_to

    @property
    def has_scored(self) -> bool:
        return self._flown_s >= self._scored_to

    @property
    def has_started(self) -> bool:
        return self._home is not None

    @property
    def tracking_mae_m(self) -> float:
        return self._error_sum / self._error_count if self._error_count else math.nan

    def update(self, t: float, position: Vector, armed: bool, offboard: bool) -> None:
        step, self._t = t - self._t, t
        dt = step if 0 < step < 0.1 else 0.01  # a clock jump must not move the setpoint
        self._clock_s += dt
        self.requests = ()
        if self._home is None:
            self.setpoint = self._reference(position)
            if armed and offboard:
                self._home = tuple(position)
            elif self._clock_s > _STREAM_FIRST_S:
                self._ask(ARM if offboard else OFFBOARD)
        elif self._flown_s > self._scored_to + _BLEND_S:
            # PX4's landing uses the same setpoint slot as ours, so stay out of it.
            self.finished, self.setpoint = not armed, None
            if offboard:
                self._ask(LAND)
        elif not (armed and offboard):
            # The pilot or a failsafe took over: never take control back.
            has_landed = not armed and self.setpoint and self.setpoint.position[2] > self._home[2]
            self.interrupted, self.finished, self.setpoint = not has_landed, True, None
        else:
            self.failure = self.failure or self._failure(position, self._home)
            if self.is_scoring and self.setpoint:
                self._error_sum += math.dist(position, self.setpoint.position)
                self._error_count += 1
            self._flown_s += dt
            self.setpoint = self._reference(self._home)

    def _failure(self, position: Vector, home: Vector) -> str:
        if not self.setpoint or self._flown_s < _AIRBORNE_S:
            return ""
        wanted = self.setpoint.position
        if home[2] - position[2] < _GROUND_M and position[2] - wanted[2] > _FALLEN_M:
            return "the vehicle is on the ground in mid-path"
        off_m = math.dist(position, wanted)
        return f"the vehicle is {off_m:.0f} m off its path" if off_m > _LOST_M else ""

    def _ask(self, what: str) -> None:
        if self._clock_s - self._asked_at > _RETRY_S:
            self._asked_at, self.requests = self._clock_s, (what,)

    def _reference(self, home: Vector) -> Setpoint:
        t = self._flown_s
        climbed, rate, easing = blend(t, CLIMB_S)
        position = [home[0], home[1], home[2] - HEIGHT_M * climbed]
        velocity, acceleration = [0.0, 0.0, -HEIGHT_M * rate], [0.0, 0.0, -HEIGHT_M * easing]
        if t < self._scored_to:
            size, growth, bend = blend(t - self._path_from, _BLEND_S)
        else:
            size, growth, bend = blend(self._scored_to + _BLEND_S - t, _BLEND_S)
            growth = -growth
        for axis, metres, w, phase in self._waves:
            sine, cosine = metres * math.sin(w * t + phase), metres * math.cos(w * t + phase)
            position[axis] += size * sine
            velocity[axis] += growth * sine + size * w * cosine
            acceleration[axis] += (bend - size * w * w) * sine + 2 * growth * w * cosine
        if self._side_m:
            period_s = _LEG_S + _STOP_S
            last_s = period_s * math.ceil((self._scored_to - self._path_from) / period_s)
            flown_s = min(max(t - self._path_from, 0.0), last_s)
            for axis, motion in enumerate(_legs(flown_s, self._side_m)):
                position[axis] += motion[0]
                velocity[axis], acceleration[axis] = motion[1:]
        if self._move and t >= self._path_from:
            moved_s = min(t - self._path_from, self._move.duration_s - 0.01)
            offset, *rates = self._move.plan(moved_s)
            self.yaw = self._move.yaw(moved_s) if self._move.yaw else math.nan
            return Setpoint([a + b for a, b in zip(position, offset, strict=True)], *rates)
        return Setpoint(position, velocity, acceleration)
