"""The polynomial observer on the tracking error of one axis, and the command that cancels it.

With (p, v) the vehicle's motion less the reference's, and w what is added to the setpoint beyond
the learned feedforward, the cascade's command departs from the reference's by

    u = w - Kv (Kp p + v) - Kd F v',   and   v' = gain G u - drag v + e.

e (m/s^2) is all that is left: gusts, what Θ missed, and PX4's integrator. It is a polynomial of
first degree in time, to which the integrator's known steps are added.
"""

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

from coupled_dob.arrays import is_given
from coupled_dob.vehicle.cascade import AxisGains, filtered_acceleration
from coupled_dob.vehicle.dynamics import Dynamics, Lag

_LARGEST_ERROR_M = 0.5  # fed back; beyond it PX4's own position loop does the rest
_GLIDING, _GLIDE_S = 0.08, 0.1  # m/s over this time: twice that is no noise or bias of the velocity
_LARGEST_LOAD = 15.0  # m/s^2


class FeedbackTuning(NamedTuple):
    """The observer's poles (a pair and a real one), and the gains of `ErrorObserver.demand`."""

    bandwidth: float  # rad/s
    damping: float
    slope_bandwidth: float  # rad/s
    acceleration_gain: float
    jerk_gain: float  # s
    velocity_gain: float = 0.0  # 1/s
    position_gain: float = 0.0  # 1/s^2
    drift_bandwidth: float = 0.0  # rad/s


@lru_cache(1024)
def observer_gain(tuning: FeedbackTuning, dt: float) -> tuple[float, float, float]:
    """Γ for (v, e, e'), which puts the error's poles exactly at exp(pole dt)."""
    spread = cmath.sqrt(tuning.damping**2 - 1)
    one, two = (
        1 - cmath.exp(-dt * tuning.bandwidth * (tuning.damping + s)) for s in (spread, -spread)
    )
    total, product = (one + two).real, (one * two).real
    third = -math.expm1(-dt * tuning.slope_bandwidth)
    return (
        1 - (1 - total + product) * (1 - third),
        (product + third * (total - 1.5 * product)) / dt,
        product * third / (dt * dt),
    )


class ErrorObserver:
    def __init__(self, gains: AxisGains, dynamics: Dynamics) -> None:
        self._gains, self.gain, self._drag = gains, dynamics.gain, dynamics.drag
        self._lag = Lag(dynamics)
        self._tuning: FeedbackTuning | None = None
        self._dt, self._gamma = 0.0, (0.0, 0.0, 0.0)
        self.load = 0.0  # e
        self.surprise = 0.0  # the last step's measured e, in units of the command
        self.anchor()

    def anchor(self) -> None:
        """Start again with no error, in balance with the load that is known."""
        self.position = self.velocity = self._speed = self._acceleration = 0.0
        self._slope = self._drift = self._gliding = 0.0
        self.lag_m = 0.0  # the position error, or without one the velocity error's recent sum
        self._lag.value, self._lag.rate = -self.load / self.gain, 0.0

    def shift(self, velocity: float) -> None:
        """The reference's velocity was raised by this much."""
        self.velocity -= velocity
        self._speed -= velocity

    def carry(self, command: float) -> None:
        """The learned feedforward was raised by this much, which counts in e and not in w."""
        self.load += self.gain * command
        self._lag.value -= command

    def glide(self, dt: float, position: float, velocity: float) -> float:
        """How far the estimate has just jumped or glided (m), with no velocity to show for it.

        The vehicle was not pushed, so this is PX4's to answer, as a step of the setpoint is.
        """
        slip = position - self.position - dt * (0.5 * (velocity + self.velocity) + self._drift)
        self._gliding += (slip - dt * self._gliding) / (dt + _GLIDE_S)
        return slip * min(max(abs(self._gliding) / _GLIDING - 1, 0.0), 1.0)

    def step(
        self,
        dt: float,
        tuning: FeedbackTuning,
        position: float,
        velocity: float,
        added: float,
        handed: float,
        is_controlled: bool,
    ) -> None:
        """Takes the errors now, and the step's mean w and velocity offset.

        `position` is NaN without a position setpoint. `is_controlled` is false with no feedback.
        """
        gains = self._gains
        change, speed = velocity - self.velocity, 0.5 * (velocity + self.velocity)
        error = -speed
        if is_given(position):
            error = gains.error(-0.5 * (position + self.position), -speed)
            # A position estimate that moves against the velocity estimate shows the latter's bias.
            slip = position - self.position - dt * (speed + self._drift)
            self._drift += slip * tuning.drift_bandwidth / (1 + dt * tuning.drift_bandwidth)
            self.position = self.lag_m = position
        else:
            self.position = self._drift = 0.0
            self.lag_m += dt * (speed * is_controlled - self.lag_m)
        self.velocity = velocity
        self._acceleration = filtered_acceleration(self._acceleration, dt, change)
        if is_controlled:
            command = added + gains.feedback(error, 0.0, self._acceleration)
            known = self.gain * self._lag.step(dt, command) - self._drag * speed
            integrated = self.gain * gains.velocity_i * dt * (error + handed)
        else:
            known, integrated = self.gain * self._lag.step(dt, added), 0.0
        self.surprise = (change / dt - known) / self.gain
        if tuning is not self._tuning or abs(dt - self._dt) > 1e-4:
            self._tuning, self._dt = tuning, dt
            self._gamma = observer_gain(tuning, round(dt, 4))
        to_speed, to_load, to_slope = self._gamma
        innovation = velocity - self._speed - dt * (known + self.load + 0.5 * dt * self._slope)
        self._speed = velocity - (1 - to_speed) * innovation
        self.load += dt * self._slope + to_load * innovation + integrated
        self._slope += to_slope * innovation
        if abs(self.load) > _LARGEST_LOAD:
            self.load, self._slope = math.copysign(_LARGEST_LOAD, self.load), 0.0

    def demand(self, tuning: FeedbackTuning) -> float:
        """w = -e / gain - k_a v' - k_j v'' - k_v (v + b) - k_p p - Kv b, in m/s^2.

        v' and v'' are the model's, and b is the bias of the velocity estimate.
        """
        gain, lag, position = self.gain, self._lag, self.position
        if abs(position) > _LARGEST_ERROR_M:
            position = math.copysign(_LARGEST_ERROR_M, position)
        return -(
            self.load / gain
            + tuning.acceleration_gain * (gain * lag.value + self.load)
            + tuning.jerk_gain * (gain * lag.rate + self._slope)
            + tuning.velocity_gain * (self._speed + self._drift)
            + tuning.position_gain * position
            + self._gains.velocity_p * self._drift
        )
