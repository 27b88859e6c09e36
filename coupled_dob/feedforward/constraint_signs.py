"""Tells a constraint from a disturbance: a wall, a line or friction does not yield to more effort.

A disturbance first pushes the vehicle away, and then gives way. At a constraint the vehicle stops,
or never starts, and the error stays while the effort rises.

Vectors are complex numbers, north + j east, or real ones for the vertical. Each sign's `barred`
gives the direction in which the vehicle cannot go, or 0. Efforts are in m/s^2.
"""

import math

from coupled_dob.vehicle.timing import Hysteresis

_STUCK_M = 0.02
_RISE = 0.7  # m/s^2

_STOPPED, _PACE_S = 0.4, 0.3  # a share of the mean velocity over this time

_LEAST_ERROR_M = 0.025
_PUSHED_M = 0.007  # lately moved away by this much, it met a disturbance
_RISE_WITH_SPEED = 1.0  # 1/s: at speed, drag and lag ask for effort across the path

_LEAST_ASKED, _HEADWAY_S = 0.005, 0.4  # m/s; stuck, it makes less way than is asked in this time
# A disturbance that comes at once is met within one such step, or two that it falls between.
_STEP, _STEP_S, _STEPS = 0.3, 0.5, 3  # m/s^2 of effort, and the least time for it
_TAIL = 0.3  # of the step before: less is only the end of that one
_SMOOTHING_S = 0.2


def along(vector: complex, direction: complex) -> float:
    return (vector * direction.conjugate()).real


class SuddenStop:
    """It was moving at over `slowest` (m/s) and is asked to go on, but has stopped."""

    def __init__(self, slowest: float) -> None:
        self._slowest = slowest
        self.forget()

    def forget(self) -> None:
        self._pace: complex = 0.0

    def barred(self, dt: float, velocity: complex, asked: complex) -> complex:
        pace = self._pace = self._pace + (velocity - self._pace) * (dt / (dt + _PACE_S))
        speed = abs(pace)
        if not (speed > self._slowest and along(velocity, pace) < _STOPPED * speed * speed):
            return 0.0
        course = pace / speed
        expected = min(speed, along(asked, course))
        is_stopped = expected > self._slowest and along(velocity, course) < _STOPPED * expected
        return course if is_stopped else 0.0


class QuickRise:
    """It is stuck for `stuck_s` with a clear error, and the effort is well above its usual.

    Position and effort count as usual over `pushed_s` and `rise_s`.
    """

    def __init__(self, stuck_s: float, pushed_s: float, rise_s: float) -> None:
        self._stuck, self._pushed_s, self._rise_s = Hysteresis(on_s=stuck_s), pushed_s, rise_s
        self.usual_effort: complex = 0.0
        self._usual_position: complex = 0.0
        self.forget()

    def forget(self) -> None:
        self._stuck_position: complex = math.nan
        self._is_new = True

    def barred(
        self, dt: float, position: complex, speed: float, error: complex, effort: complex
    ) -> complex:
        if self._is_new:
            self._usual_position, self.usual_effort, self._is_new = position, effort, False
        self._usual_position += (position - self._usual_position) * (dt / (dt + self._pushed_s))
        self.usual_effort += (effort - self.usual_effort) * (dt / (dt + self._rise_s))
        if not abs(error) > _LEAST_ERROR_M:
            self._stuck_position = math.nan
            return 0.0
        way = -error / abs(error)
        if not abs(along(position - self._stuck_position, way)) < _STUCK_M:
            self._stuck_position = position
            self._stuck.reset()
        is_held = (
            self._stuck.update(dt)
            and along(position - self._usual_position, way) > -_PUSHED_M
            and along(effort - self.usual_effort, way) > _RISE + _RISE_WITH_SPEED * speed
        )
        return way if is_held else 0.0


class SlowRise:
    """The effort goes on rising while it stays where it is, however small the error."""

    def __init__(self) -> None:
        self._effort: complex = 0.0
        self._last_effort: complex = 0.0
        self._stuck_position: complex = 0.0
        self._way: complex = 0.0
        self._step_is_over, self._steps, self._needed = Hysteresis(on_s=_STEP_S), 0, _STEP

    def barred(self, dt: float, position: complex, asked: complex, effort: complex) -> complex:
        """`effort` includes PX4's integrator."""
        self._effort += (effort - self._effort) * (dt / (dt + _SMOOTHING_S))
        speed = along(asked, self._way)
        moved = abs(along(position - self._stuck_position, self._way))
        rise = along(self._effort - self._last_effort, self._way)
        if not (speed > _LEAST_ASKED and moved < min(_STUCK_M, _HEADWAY_S * speed)):
            self._stuck_position, self._last_effort = position, self._effort
            self._steps, self._needed = 0, _STEP
            self._step_is_over.reset()
        elif self._step_is_over.update(dt) and rise > self._needed:
            self._last_effort, self._needed = self._effort, max(_STEP, _TAIL * rise)
            self._steps += 1
            self._step_is_over.reset()
        self._way = asked / abs(asked) if asked else 0.0
        return self._way if self._steps >= _STEPS else 0.0
