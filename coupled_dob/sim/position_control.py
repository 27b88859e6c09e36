"""A position controller that behaves as PX4's does, or one that commands a force vector.

It spells the control law out for itself, because it judges the product's copy.
"""

import math

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.vehicle.cascade import DERIVATIVE_FILTER_S, CascadeGains, Limits, Setpoint
from coupled_dob.vehicle.dynamics import GRAVITY

_MIN_THRUST, _MAX_THRUST = 0.12, 1.0
LEAST_THRUST: Vector = (0.0, 0.0, -_MIN_THRUST)


class HoverThrustFilter:
    """PX4's one-state EKF on upward acceleration = g * thrust / hover - g."""

    _DRIFT, _NOISE, _RANGE, _GATE = 0.0036, 1.0, 0.2, 3.0

    def __init__(self, configured: float) -> None:
        self.hover = self._configured = configured
        self._variance = 0.1**2

    def update(self, dt: float, lift: float, upward_acceleration: float) -> None:
        self._variance += (self._DRIFT * dt) ** 2
        slope = -GRAVITY * lift / self.hover**2
        spread = slope * slope * self._variance + self._NOISE
        surprise = upward_acceleration - GRAVITY * (lift / self.hover - 1)
        if surprise * surprise < self._GATE**2 * spread:
            gain = self._variance * slope / spread
            offset = self.hover + gain * surprise - self._configured
            self.hover = self._configured + min(max(offset, -self._RANGE), self._RANGE)
            self._variance *= 1 - gain * slope


class PositionControl:
    def __init__(self, controller: str, gains: CascadeGains, configured_hover: float) -> None:
        self._is_px4, self.gains = controller == "px4", gains
        self._limits = limits = gains.limits or Limits()
        self.speed_limit = limits.speed
        self._hover = HoverThrustFilter(configured_hover)
        self._integral = [0.0, 0.0, 0.0]
        self._acceleration = [0.0, 0.0, 0.0]
        self._velocity: Vector = ZERO

    def lift_share(self, thrust: Vector) -> float:
        """How far the thrust is from the least towards the hover thrust."""
        return (math.hypot(*thrust) - _MIN_THRUST) / (self._hover.hover - _MIN_THRUST)

    def rest(self) -> None:
        self._integral = [0.0, 0.0, 0.0]

    def step(self, dt: float, setpoint: Setpoint, position: Vector, velocity: Vector) -> Vector:
        """The normalised thrust vector (NED)."""
        demand, errors, wanted = [], [], self._wanted(setpoint, position)
        for axis, gains in enumerate(self.gains.per_axis):
            change = (velocity[axis] - self._velocity[axis]) / dt - self._acceleration[axis]
            self._acceleration[axis] += change * dt / (dt + DERIVATIVE_FILTER_S)
            error = feedback = 0.0
            if math.isfinite(setpoint.position[axis]) or math.isfinite(setpoint.velocity[axis]):
                error = wanted[axis] - velocity[axis]
                damping = gains.velocity_d * self._acceleration[axis]
                feedback = gains.velocity_p * error + self._integral[axis] - damping
            demand.append(_or_zero(setpoint.acceleration[axis]) + feedback)
            errors.append(error)
        self._velocity = velocity
        thrust = self._allocate(demand)
        self._integrate(dt, errors, demand, thrust)
        if self._is_px4 and position[2] < -1.0:
            before = self._hover.hover
            self._hover.update(dt, -thrust[2], -self._acceleration[2])
            # The integrator takes up the change, so that thrust does not move.
            self._integral[2] += (demand[2] - GRAVITY) * (before / self._hover.hover - 1)
        return thrust

    def _wanted(self, setpoint: Setpoint, position: Vector) -> Vector:
        """The velocity that the position loop asks for, within the speed limits."""
        (x, y, z), (u, v, w), _ = setpoint
        level, upright = self.gains.horizontal.position_p, self.gains.vertical.position_p
        north = _or_zero(level * (x - position[0])) + _or_zero(u)
        east = _or_zero(level * (y - position[1])) + _or_zero(v)
        down = _or_zero(upright * (z - position[2])) + _or_zero(w)
        share = self.speed_limit / max(math.hypot(north, east), self.speed_limit)
        return (
            share * north,
            share * east,
            min(max(down, -self._limits.climb), self._limits.descent),
        )

    def _allocate(self, demand: Vector) -> Vector:
        lift = min(max(self._hover.hover * (1 - demand[2] / GRAVITY), _MIN_THRUST), _MAX_THRUST)
        # PX4 tilts by a / g alone; a force vector tilts by its own direction.
        per_acceleration = (lift if self._is_px4 else self._hover.hover) / GRAVITY
        sideways = per_acceleration * math.hypot(demand[0], demand[1])
        steepest = math.tan(math.radians(self._limits.tilt_deg))
        room = min(steepest * lift, math.sqrt(_MAX_THRUST**2 - lift**2))
        if sideways > room:
            per_acceleration *= room / sideways
        return per_acceleration * demand[0], per_acceleration * demand[1], -lift

    def _integrate(self, dt: float, errors: list[float], demand: Vector, thrust: Vector) -> None:
        produced = [part * GRAVITY / self._hover.hover for part in thrust[:2]]
        if math.hypot(*produced) < math.hypot(demand[0], demand[1]):
            for axis in (0, 1):
                errors[axis] -= (
                    2 / self.gains.horizontal.velocity_p * (demand[axis] - produced[axis])
                )
        if -thrust[2] == (_MIN_THRUST if errors[2] > 0 else _MAX_THRUST):
            errors[2] = 0.0
        for axis, gains in enumerate(self.gains.per_axis):
            self._integral[axis] += gains.velocity_i * errors[axis] * dt
        self._integral[2] = min(max(self._integral[2], -GRAVITY), GRAVITY)


def _or_zero(value: float) -> float:
    return value if math.isfinite(value) else 0.0
