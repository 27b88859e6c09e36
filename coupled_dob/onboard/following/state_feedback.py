"""Notices a planner that computes its setpoints from the vehicle's state.

A vehicle trails an independent path by a time, so its distance from the setpoint changes with the
speed. A setpoint that keeps its place to the vehicle while the speed changes is not independent.
"""

import math
from collections import deque

import numpy as np

from coupled_dob.arrays import Array, Vector, resample
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.timing import Stopwatch

LEADS = "the planner leads the vehicle by a fixed distance"
FEEDS_BACK = "the planner's setpoints depend on the vehicle's position"

_STEP_S, _EVERY_S = 0.1, 0.25
_SHORT, _LONG, _SECANT = 14, 30, 5  # steps
_PLANNER_LAG_S = 0.15  # a planner answers its odometry sooner than this
_SHARE_OF_DELAY = 0.4
_UNEXPLAINED = 0.12  # of a velocity's scatter: an independent stop leaves more
_LEAST_CHANGE, _LEAST_SCATTER = 0.2, 0.04  # m/s: of the speed's range, and RMS
_LEAST_SHARE = (
    0.15  # of the speed: at 14 m/s a gust changes the lag by more than a small range does
)
_AHEAD = 0.5  # the cosine from the course to a lead: a gust can keep the distance by turning it
_LEAST_LEAD_M, _LEAST_SLOPE = 0.15, 0.2
_MOST_SLOPE = 1.5  # a lead has 1; a path that sets off ahead of the vehicle has far more


class StateFeedbackWatch:
    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        self._rows: deque[tuple[float, ...]] = deque()
        self._since_judged = Stopwatch()

    def restart(self) -> None:
        self._rows.clear()

    def judge(self, now: float, setpoint: Setpoint, position: Vector) -> str:
        """Takes each setpoint, with the newest position. Gives the reason, if any."""
        rows = self._rows
        rows.append((now, *position, *setpoint.position, *setpoint.velocity))
        while len(rows) > 2 and rows[1][0] < now - _LONG * _STEP_S:
            rows.popleft()
        count = min(int((now - rows[0][0]) / _STEP_S), _LONG)
        if count < _SHORT or 0 <= self._since_judged.elapsed(now) < _EVERY_S:
            return ""
        self._since_judged.restart(now)
        table = np.array(rows)
        even = resample(now - _STEP_S * np.arange(count)[::-1], table[:, 0], table[:, 1:])
        flown, places, speeds = np.hsplit(even, 3)
        is_known = np.isfinite(flown).all(axis=0)
        is_placed = np.isfinite(places).all(axis=0) & is_known
        is_driven = np.isfinite(speeds).all(axis=0) & is_known & ~is_placed
        for last in (slice(-length, None) for length in range(_SHORT, count + 1, 4)):
            if reason := self._of_positions(places[last, is_placed], flown[last, is_placed]):
                return reason
            if _follow_from(speeds[last, is_driven], flown[last, is_driven]):
                return FEEDS_BACK
        return ""

    def _of_positions(self, places: Array, flown: Array) -> str:
        velocities, middles = _secants(places)
        speeds, apart = np.linalg.norm(velocities, axis=1), places - flown
        leads = np.linalg.norm(apart, axis=1)
        if not np.ptp(speeds) > max(_LEAST_CHANGE, _LEAST_SHARE * speeds.max()):
            return ""
        # With little delay the vehicle is on any setpoint, so only a lead beyond that one tells.
        is_ahead = leads.min() > self._delay_s * speeds.max() + _LEAST_LEAD_M
        most_s = min(_PLANNER_LAG_S, math.inf if is_ahead else _SHARE_OF_DELAY * self._delay_s)
        # Taking over can lengthen the lag just as a path slows. Only a runaway is judged early.
        is_due = speeds[-1] > speeds[0] or len(places) == _LONG
        is_behind = (
            (apart[middles] * velocities).sum(axis=1) > _AHEAD * speeds * leads[middles]
        ).all()
        if is_due and is_behind and np.ptp(leads) < most_s * np.ptp(speeds):
            return LEADS
        (slope, left), (_, scatter) = _fit(places, flown), _fit(velocities, flown[middles])
        is_tied = abs(slope) > _LEAST_SLOPE and scatter > _LEAST_SCATTER and left < most_s * scatter
        return FEEDS_BACK if is_tied and slope < _MOST_SLOPE else ""


def _follow_from(speeds: Array, flown: Array) -> bool:
    """Whether the position explains these velocity setpoints far better than the time does."""
    if not speeds.size:
        return False
    slope, left = _fit(speeds, flown)
    t = np.arange(len(speeds))
    by_time = speeds - np.vander(t, 2) @ np.polyfit(t, speeds, 1)
    velocities, middles = _secants(flown)
    scatter = min(_rms(by_time), _fit(velocities, flown[middles])[1])
    return slope < -_LEAST_SLOPE and scatter > _LEAST_SCATTER and left < _UNEXPLAINED * scatter


def _secants(places: Array) -> tuple[Array, slice]:
    """Velocities, and the rows that they belong to."""
    velocities = (places[_SECANT:] - places[:-_SECANT]) / (_SECANT * _STEP_S)
    return velocities, slice(_SECANT // 2, _SECANT // 2 + len(velocities))


def _fit(values: Array, positions: Array) -> tuple[float, float]:
    """values = slope positions + offset, with one slope for all axes. Gives it and the RMS left."""
    values, positions = values - values.mean(axis=0), positions - positions.mean(axis=0)
    slope = float((values * positions).sum() / ((positions * positions).sum() + 1e-9))
    return slope, _rms(values - slope * positions)


def _rms(vectors: Array) -> float:
    return math.sqrt((vectors * vectors).sum() / len(vectors))
