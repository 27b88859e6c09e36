"""What the cascade's law says of things that are not measured. Vectors are north + j east."""

import math
from typing import Any

from coupled_dob.arrays import Vector, is_given
from coupled_dob.vehicle.cascade import AxisGains, filtered_acceleration
from coupled_dob.vehicle.dynamics import Dynamics, Lag
from coupled_dob.vehicle.frames import is_measured
from coupled_dob.vehicle.thrust import tilt_acceleration

# The misfit (m/s^2) that a sound model may have follows what is usual on this vehicle. So a swing
# that grows shows while it is small, and rough motors do not.
_LEAST_MISFIT, _MOST_MISFIT, _OF_USUAL = 0.3, 0.9, 3.0
_FIRST_MISFIT, _USUAL_S = 0.1, 10.0
_MISFIT_SHARE = 0.15  # of what the tilt is asked to do, beyond that floor
_STEADY_S = 1.0  # a slower misfit is PX4's integrator
_MOST_RELIEF, _DRAIN_S = 0.25, 0.2  # the share of the weight that lift at speed may carry
_LONGEST_STEP_S = 0.05  # stiff gains would make a longer one unstable


class TiltMisfit:
    """How far the tilt is from what the law asks of it. No outside force changes that.

    An unknown limit does, as do other gains, a lack of torque, and a load that slows the vehicle.
    """

    def __init__(self, gains: AxisGains, dynamics: Dynamics) -> None:
        self._gains, self._dynamics = gains, dynamics
        self._lag: Any = None
        self._usual_misfit = _FIRST_MISFIT
        self.integral, self._usual, self._activity = 0j, 0j, 0.0

    def step(self, dt: float, attitude: Vector, command: complex, error: complex) -> float:
        """The misfit, over a sound model's most. `command` lacks the integrator of `error`."""
        if not (is_measured(attitude) and is_given(abs(command + error))):
            self._lag = None
            return 0.0
        tilt = complex(*tilt_acceleration(attitude))
        if self._lag is None:
            self._lag, self.integral = Lag(self._dynamics), tilt - command
            self._lag.value = self._usual = tilt
        self._lag.step(dt, command + self.integral)
        misfit, share = tilt - self._lag.value, dt / (dt + _STEADY_S)
        self.integral += self._gains.feedback(summed=dt * error) + share * misfit
        self.integral -= dt * self._drain(command + self.integral, misfit)
        self._usual += share * (self._lag.value - self._usual)
        self._activity = max(abs(self._lag.value - self._usual), (1 - share) * self._activity)
        self._usual_misfit += (abs(misfit) - self._usual_misfit) * dt / _USUAL_S
        floor = min(math.hypot(_LEAST_MISFIT, _OF_USUAL * self._usual_misfit), _MOST_MISFIT)
        return float(abs(misfit) / (floor + _MISFIT_SHARE * self._activity))

    def _drain(self, command: complex, misfit: complex) -> complex:
        """As much of the misfit as PX4's anti-windup can explain (m/s^3).

        That takes any thrust below the hover thrust for a limit, and bleeds the integrator.
        """
        most = _MOST_RELIEF * 2 * self._gains.velocity_i / self._gains.velocity_p
        return command and command * min(max(-(misfit / command).real / _DRAIN_S, 0.0), most)


class Effect:
    """By how much the node's own push has changed the position, the velocity and the command."""

    def __init__(self, gains: AxisGains, dynamics: Dynamics) -> None:
        self._gains, self._dynamics, self._lag = gains, dynamics, Lag(dynamics)
        self.position: Any = 0j
        self.velocity = self.command = self._summed = self._acceleration = self.position

    def step(self, dt: float, acceleration: complex, velocity: complex, is_placed: bool) -> None:
        """Takes what was added to the setpoint, and whether that holds a position."""
        gains, dynamics, dt = self._gains, self._dynamics, min(dt, _LONGEST_STEP_S)
        speed = self.velocity + 0.5 * dt * self._acceleration
        error = gains.error(is_placed * (-self.position - 0.5 * dt * speed), velocity - speed)
        self.command = acceleration + gains.feedback(error, self._summed, self._acceleration)
        change = dt * (dynamics.gain * self._lag.step(dt, self.command) - dynamics.drag * speed)
        self._acceleration = filtered_acceleration(self._acceleration, dt, change)
        self._summed += dt * error
        self.position = is_placed * (self.position + dt * (self.velocity + 0.5 * change))
        self.velocity += change
