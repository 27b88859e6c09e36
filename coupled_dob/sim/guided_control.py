"""A position controller that behaves as ArduPilot Copter's does in GUIDED mode.

It spells the control law out for itself, because it judges the product's copy. Horizontal vectors
are north + j east.
"""

import math
from typing import Any

from coupled_dob.ardupilot.parameters import Parameters
from coupled_dob.arrays import ZERO, Vector
from coupled_dob.feedforward.constraint_signs import along
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.dynamics import GRAVITY

LEAST_THROTTLE = 0.02

_SUBSTEPS = 2
_THROTTLE_HZ, _ACCELERATION_HZ, _CLIMB_HZ = 2.0, 20.0, 5.0
_THROTTLE_P, _THROTTLE_I = 0.1, 0.2  # for each m/s^2, times the hover throttle: the usual tuning
_MOST_INTEGRAL = 10.0  # m/s^2


def _limited(value: Any, most: float) -> Any:
    return value if abs(value) <= most else value / abs(value) * most


def _leaned(asked: complex, velocity: complex, most: float) -> complex:
    """Within the lean limit, steering comes before speed."""
    if abs(asked) <= most or not velocity:
        return complex(_limited(asked, most))
    course = velocity / abs(velocity)
    across = _limited((asked / course).imag, most)
    room = math.sqrt(max(most**2 - across**2, 0.0))
    return course * complex(_limited((asked / course).real, room), across)


def _closing(error: Any, gain: float, braking: float) -> Any:
    if abs(error) <= braking / gain**2:
        return gain * error
    return error / abs(error) * math.sqrt(2 * braking * (abs(error) - braking / (2 * gain**2)))


def _share(dt: float, hz: float) -> float:
    return -math.expm1(-dt * math.tau * hz) if hz else 1.0


class _Path:
    """The target and the shaped path of one group of axes. `place` is None under velocities."""

    def __init__(self, jerk: float, most: float, speeds: tuple[float, float], pull: float) -> None:
        self._jerk, self._most, self._speeds, self._pull = jerk, most, speeds, pull
        self.place: Any = None
        self.speed: Any = 0.0
        self.push: Any = 0.0
        self.start(0.0, 0.0)

    def start(self, position: Any, velocity: Any) -> None:
        self.position, self.velocity, self.acceleration = position, velocity, 0 * velocity

    def step(self, dt: float, limit: complex = 0j, behind: Any = 0.0, slower: Any = 0.0) -> None:
        """While the lean is limited towards `limit`, it waits for a vehicle that trails it."""
        move = dt * (self.velocity + 0.5 * dt * self.acceleration)
        if not (limit and along(move, limit) > 0 < along(behind, limit)):
            self.position += move
        is_outrunning = limit and along(self.acceleration, limit) > 0 < along(slower, limit)
        if not (is_outrunning and along(self.velocity, limit) >= 0):
            self.velocity += dt * self.acceleration
        gain, wanted = self._jerk / self._most, self.speed
        self.speed += dt * self.push
        if self.place is not None:
            self.place += dt * (wanted + 0.5 * dt * self.push)
            off = self.place - self.position
            closing = _closing(off, self._pull * gain, self._pull * self._most)
            wanted = wanted + _limited(closing, self._speeds[off.real < 0])
        asked = _limited(_closing(wanted - self.velocity, gain, self._jerk), self._most) + self.push
        self.acceleration += _limited(asked - self.acceleration, self._jerk * dt)


class GuidedControl:
    """`pull` is the shaper's position gain over its velocity gain.

    `restarts` counts its own, and `command` is the acceleration that it logs (NED).
    """

    def __init__(
        self, parameters: Parameters, hover: float, attitude_gain: float, pull: float
    ) -> None:
        p = self._parameters = parameters
        self._hover, self._attitude_gain = hover, attitude_gain
        self._level = _Path(p.usable_jerk, p.acceleration, (p.speed, p.speed), pull)
        self._upright = _Path(p.vertical_jerk, p.vertical_acceleration, (p.descent, p.climb), pull)
        self._kind: tuple[bool, bool] | None = None
        self._age_s, self.restarts = 0.0, 0
        self._velocity: Vector = ZERO
        self.command: Vector = ZERO
        self.rest(ZERO)

    @property
    def shaped_position(self) -> complex:
        return complex(self._level.position)

    def rest(self, position: Vector) -> None:
        self._error = self._rate = self._integral = self._lean = self._limit = 0j
        self._climb_error = self._lift_error = self._lift_integral = self._sink = 0.0
        self.throttle = self._hover
        self._level.start(complex(*position[:2]), 0j)
        self._upright.start(position[2], 0.0)

    def take(self, setpoint: Setpoint, position: Vector, velocity: Vector) -> None:
        """A vector with an axis left out counts as not given."""
        places, speeds, pushes = (x if math.isfinite(sum(x)) else None for x in setpoint)
        if (kind := (places is not None, speeds is not None)) != self._kind:
            self._kind, self.restarts, self._integral = kind, self.restarts + 1, self._lean
            self._level.start(complex(*position[:2]), complex(*velocity[:2]))
            self._upright.start(position[2], velocity[2])
        speeds, pushes, level, upright = speeds or ZERO, pushes or ZERO, self._level, self._upright
        level.place, upright.place = (complex(*places[:2]), places[2]) if places else (None, None)
        level.speed, level.push = complex(*speeds[:2]), complex(*pushes[:2])
        upright.speed, upright.push, self._age_s = speeds[2], pushes[2], 0.0

    def step(self, dt: float, position: Vector, velocity: Vector, true_velocity: Vector) -> Vector:
        """The normalised thrust vector (NED). Its accelerometer feels the true motion."""
        p, level = self._parameters, self._level
        error = level.velocity - complex(*velocity[:2])
        behind = level.position - complex(*position[:2])
        error += _closing(behind, p.position_p, p.acceleration)
        change = _share(dt, p.error_hz) * (error - self._error)
        self._error += change
        self._rate += _share(dt, p.derivative_hz) * (change / dt - self._rate)
        throttle = self._lift(dt, position[2], velocity[2], true_velocity)
        for path in (level, self._upright):
            if self._age_s > max(p.timeout_s, 0.1):
                path.speed = path.push = 0 * path.speed
        for _ in range(_SUBSTEPS):
            level.step(dt / _SUBSTEPS, self._limit, behind, self._error)
            self._upright.step(dt / _SUBSTEPS)
        self._age_s += dt
        asked = level.acceleration + p.velocity_p * self._error + p.velocity_d * self._rate
        asked += self._integral
        most = GRAVITY * math.tan(math.radians(p.position_tilt or p.tilt))
        lean = _leaned(asked, level.velocity, most)
        self._limit = 0j if lean == asked else asked
        if lean == asked or along(self._error, asked) < 0:
            self._integral = _limited(
                self._integral + dt * p.velocity_i * self._error, _MOST_INTEGRAL
            )
        self.command = lean.real, lean.imag, self._sink
        # The attitude target trails that, and its rate is fed forward past the attitude loop's lag.
        turning = (lean - self._lean) / (p.input_s + 0.5 * dt)
        self._lean += dt * turning
        led = (self._lean + turning * (1 / self._attitude_gain - 0.5 * dt)) / GRAVITY
        size = min(throttle * math.hypot(1, abs(self._lean) / GRAVITY), 1.0) / math.hypot(
            1, abs(led)
        )
        return size * led.real, size * led.imag, -size

    def _lift(self, dt: float, down: float, sink: float, true_velocity: Vector) -> float:
        p, path = self._parameters, self._upright
        felt, self._velocity = (true_velocity[2] - self._velocity[2]) / dt, true_velocity
        wanted = path.velocity + _closing(path.position - down, p.height_p, p.vertical_acceleration)
        self._climb_error += _share(dt, _CLIMB_HZ) * (wanted - sink - self._climb_error)
        asked = self._sink = path.acceleration + p.climb_p * self._climb_error
        self._lift_error += _share(dt, _ACCELERATION_HZ) * (felt - asked - self._lift_error)
        throttle = self._hover * (1 + _THROTTLE_P * self._lift_error + self._lift_integral)
        if throttle < 1 if self._lift_error > 0 else throttle > LEAST_THROTTLE:
            self._lift_integral += dt * _THROTTLE_I * self._lift_error
        throttle = min(max(throttle, LEAST_THROTTLE), 1.0)
        self.throttle += _share(dt, _THROTTLE_HZ) * (throttle - self.throttle)
        return self.throttle
