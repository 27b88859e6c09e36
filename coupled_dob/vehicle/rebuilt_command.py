"""The command that the cascade made of a setpoint, where no commanded thrust shows it."""

import math

from coupled_dob.arrays import ZERO, Vector, is_given, or_zero
from coupled_dob.vehicle.cascade import CascadeGains, Limits, Setpoint, filtered_acceleration
from coupled_dob.vehicle.dynamics import GRAVITY

_LONGEST_S = 0.5
_SPARE_SPEED = 2.0  # m/s: whoever plans beyond PX4's usual limit will have raised it
_LEAST_LIFT, _MOST_LIFT = 0.2, 2.0  # shares of hover thrust


class CommandRebuilder:
    """The cascade's u within PX4's limits (NED, m/s^2).

    The integrator and the hover thrust estimate are not known, so they count as disturbance.
    """

    def __init__(self, gains: CascadeGains) -> None:
        self._gains, self._limits = gains.per_axis, gains.limits or Limits()
        self.most_tilt, self._knows_limits = self._limits.sideways, bool(gains.limits)
        self._t = math.nan
        self._velocity: Vector = ZERO
        self._accelerations = [0.0, 0.0, 0.0]
        self.error = 0j  # m/s, north + j east: what the integrator sums
        self.sink = 0.0  # m/s: the descent that the cascade asks for

    def step(self, t: float, position: Vector, velocity: Vector, acting: Setpoint) -> Vector:
        """The step's mean command; NaN on an axis whose position is needed and unknown."""
        dt, self._t = t - self._t, t
        before, self._velocity = self._velocity, velocity
        if not 0 < dt < _LONGEST_S or not math.isfinite(sum(before) + sum(self._accelerations)):
            dt, before, self._accelerations = 0.0, velocity, [0.0, 0.0, 0.0]
        places, speeds, pushes = acting
        mean, wanted, command = [], [], []
        for axis, gains in enumerate(self._gains):
            mean.append(0.5 * (velocity[axis] + before[axis]))
            place, speed = places[axis], speeds[axis]
            off = place - position[axis] + 0.5 * dt * mean[axis] if is_given(place) else 0.0
            wanted.append(gains.error(off, or_zero(speed)))
        fastest = self._limits.speed
        if not self._knows_limits and math.hypot(*mean[:2]) > fastest - _SPARE_SPEED:
            fastest = max(fastest, math.hypot(*speeds[:2]) + _SPARE_SPEED)  # NaN loses
        wanted[:2] = _within(wanted[0], wanted[1], fastest)
        self.error = complex(wanted[0] - mean[0], wanted[1] - mean[1])
        self.sink = wanted[2] = min(max(wanted[2], -self._limits.climb), self._limits.descent)
        for axis, gains in enumerate(self._gains):
            acceleration = self._accelerations[axis] = filtered_acceleration(
                self._accelerations[axis], dt, velocity[axis] - before[axis]
            )
            total = or_zero(pushes[axis])
            if is_given(places[axis]) or is_given(speeds[axis]):
                total += gains.feedback(wanted[axis] - mean[axis], 0.0, acceleration)
            command.append(total)
        lift = min(max(1 - command[2] / GRAVITY, _LEAST_LIFT), _MOST_LIFT)
        north, east = _within(command[0], command[1], self.most_tilt)
        excess = complex(command[0] - north, command[1] - east)
        self.error -= 2 / self._gains[0].velocity_p * excess  # PX4's anti-windup
        return north, east, GRAVITY * (1 - lift)


def _within(north: float, east: float, limit: float) -> tuple[float, float]:
    size = math.hypot(north, east)
    return (north * limit / size, east * limit / size) if size > limit else (north, east)
