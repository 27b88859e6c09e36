"""Abrupt and awkward things that planners ask of a hovering vehicle. Each is an offset (NED)."""

import math
from collections.abc import Callable
from typing import NamedTuple

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.vehicle.cascade import Setpoint

HEIGHT_M = 2.5  # of the hover
CORNERS = ((0, 0), (1, 0), (1, 1), (0, 1))
STOP_AT_M, WAYPOINT_M = 8.0, 5.0
LEG_S = 4.0

_SPEED, _RADIUS_M, _LEG_SPEED = 2.0, 2.0, 1.5
_DASH_M, _DASH_S, _PAUSE_S = 40.0, 9.0, 2.0  # up to 8.3 m/s
_YAW_STEP, _YAW_EVERY_S = 3.0, 6.0

Plan = Callable[[float], Setpoint]


class Move(NamedTuple):
    duration_s: float
    plan: Plan
    yaw: Callable[[float], float] | None = None


def blend(t: float, length: float) -> Vector:
    """A step from 0 to 1 with continuous acceleration, and its two derivatives."""
    if not 0 < t < length:
        return float(t > 0), 0.0, 0.0
    s = t / length
    return (
        s**3 * (10 - 15 * s + 6 * s * s),
        30 * (s * (1 - s)) ** 2 / length,
        60 * s * (1 - s) * (1 - 2 * s) / length**2,
    )


def descent(speed: float, below_m: float) -> Plan:
    """To this far under the floor. Near the ground the spot moves 10 cm, so it lands off it."""

    def plan(t: float) -> Setpoint:
        down, end = speed * max(t - 0.5, 0.5 * min(t, 1.0) ** 2), HEIGHT_M + below_m
        aside = 0.1 * min(max((down - HEIGHT_M) / 0.1, 0.0), 1.0)
        sink = speed * min(t, 1.0) if down < end else 0.0
        return Setpoint((aside, 0.0, min(down, end)), (0.0, 0.0, sink), (0.0, 0.0, speed * (t < 1)))

    return plan


def _abrupt_circle(t: float) -> Setpoint:
    """Two laps, at full speed from the first moment to the last."""
    angle, inwards = _SPEED / _RADIUS_M * t, _SPEED**2 / _RADIUS_M
    if angle > 2 * math.tau:
        return Setpoint(ZERO, ZERO, ZERO)
    sine, cosine = math.sin(angle), math.cos(angle)
    return Setpoint(
        (_RADIUS_M * sine, _RADIUS_M * (1 - cosine), 0.0),
        (_SPEED * cosine, _SPEED * sine, 0.0),
        (-inwards * sine, inwards * cosine, 0.0),
    )


def _constant_legs(t: float) -> Setpoint:
    """Once round a square, with no slowing at the corners."""
    leg, into = divmod(t, LEG_S)
    if leg >= len(CORNERS):
        return Setpoint(ZERO, ZERO, ZERO)
    start, end = (CORNERS[(int(leg) + ahead) % len(CORNERS)] for ahead in (0, 1))
    velocity = [_LEG_SPEED * (b - a) for a, b in zip(start, end, strict=True)]
    position = [_LEG_SPEED * LEG_S * a + into * v for a, v in zip(start, velocity, strict=True)]
    return Setpoint((*position, 0.0), (*velocity, 0.0), ZERO)


def _abrupt_stop(t: float) -> Setpoint:
    is_moving = _SPEED * t < STOP_AT_M
    return Setpoint((min(_SPEED * t, STOP_AT_M), 0.0, 0.0), (_SPEED * is_moving, 0.0, 0.0), ZERO)


def _out_and_back(t: float) -> Setpoint:
    """North and back, twice."""
    leg, into = divmod(t, _DASH_S + _PAUSE_S)
    done, rate, bend = (_DASH_M * x for x in blend(into, _DASH_S))
    motion = (_DASH_M - done, -rate, -bend) if leg % 2 else (done, rate, bend)
    return Setpoint(*((x, 0.0, 0.0) for x in motion))


def _quarter_turn(t: float) -> float:
    """In the pause before the second way out."""
    return 0.5 * math.pi * blend(t - 2 * _DASH_S - _PAUSE_S, _PAUSE_S)[0]


MOVES = {
    "out_and_back": Move(4 * (_DASH_S + _PAUSE_S), _out_and_back, _quarter_turn),
    "abrupt_circle": Move(18.0, _abrupt_circle),
    "constant_legs": Move(20.0, _constant_legs),
    "abrupt_stop": Move(12.0, _abrupt_stop),
    "waypoint_step": Move(14.0, lambda t: Setpoint((WAYPOINT_M, 0.0, 0.0), ZERO, ZERO)),
    "yaw_steps": Move(
        4 * _YAW_EVERY_S,
        lambda t: Setpoint(ZERO, ZERO, ZERO),
        lambda t: _YAW_STEP * (t % (2 * _YAW_EVERY_S) < _YAW_EVERY_S),
    ),
    "soft_landing": Move(13.0, descent(0.3, 2.0)),
    "slow_landing": Move(22.0, descent(0.15, 2.0)),
}
