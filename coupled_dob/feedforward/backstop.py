"""The node's copy of PX4 and of the plan can be wrong. Two comparisons show that, whatever the cause.

Horizontal vectors are complex numbers, north + j east.
"""

from typing import Any

from coupled_dob.arrays import Vector, is_given, or_zero
from coupled_dob.feedforward.trained import FeedforwardModel
from coupled_dob.vehicle.cascade import AxisGains, filtered_acceleration
from coupled_dob.vehicle.dynamics import Dynamics, Lag
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.frames import is_unit
from coupled_dob.vehicle.thrust import tilt_acceleration

_RISE_S, _LONGEST_RISE_S, _RELAPSE, _FORGIVEN_S = 1.0, 60.0, 3.0, 5.0

_MISFIT, _MISFIT_SHARE = 0.9, 0.15  # m/s^2, and of what the tilt is asked to do
_STEADY_S = 1.0  # a slower misfit is PX4's integrator
_FALL_S = 0.1

_MEMORY_S, _FARTHEST_M = 1.5, 0.1  # one moment counts for no more than this distance
_WORSE, _WORSE_M = 1.03, 0.005
_YIELD_S = 1.0


class Share:
    """What remains of the feedforward. It falls quickly, and returns more slowly after a relapse."""

    def __init__(self, fall_s: float) -> None:
        self.value, self._fall_s, self._rise_s = 1.0, fall_s, _RISE_S

    def step(self, dt: float, is_wrong: bool) -> None:
        if is_wrong:
            lost = min(dt / self._fall_s, self.value)
            self.value -= lost
            self._rise_s = min(self._rise_s * _RELAPSE**lost, _LONGEST_RISE_S)
        elif self.value < 1:
            self.value = min(self.value + dt / self._rise_s, 1.0)
        else:
            self._rise_s = max(self._rise_s * (1 - dt / _FORGIVEN_S), _RISE_S)


class TiltCheck:
    """Whether the tilt does what the cascade's law asks of it. No outside force changes that.

    It does not at a limit that the model was not told, short of torque, or under a load that slows
    the attitude loop. `share` is what may then remain of the horizontal feedforward.
    """

    def __init__(self, model: FeedforwardModel) -> None:
        self._dynamics, self._integral_gain = model.horizontal.dynamics, model.gains.horizontal[2]
        self.share = Share(_FALL_S)
        self.restart()

    def restart(self) -> None:
        self._lag: Any = None
        self.misfit = 0.0

    def step(self, dt: float, attitude: Vector, command: complex, error: complex, has_stalled: bool) -> None:
        """`command` lacks the integrator, and `error` (m/s) is what that sums."""
        if not (is_unit(attitude) and is_given(abs(command + error))):
            self.restart()
            return
        tilt = complex(*tilt_acceleration(attitude))
        if self._lag is None:
            self._lag = Lag(self._dynamics)
            self._lag.value = self._usual = tilt
            self._integral, self._activity = tilt - command, 0.0
        self._lag.step(dt, command + self._integral)
        misfit, share = tilt - self._lag.value, dt / (dt + _STEADY_S)
        self._integral += dt * self._integral_gain * error + share * misfit
        self._usual += share * (self._lag.value - self._usual)
        self._activity = max(abs(self._lag.value - self._usual), (1 - share) * self._activity)
        self.misfit = abs(misfit) / (_MISFIT + _MISFIT_SHARE * self._activity)
        self.share.step(dt, self.misfit > 1 + has_stalled)


class _Effect:
    """How far the node's own push has moved the vehicle, by the cascade's law."""

    def __init__(self, gains: AxisGains, dynamics: Dynamics) -> None:
        self._gains, self._dynamics, self._lag = gains, dynamics, Lag(dynamics)
        self.position: Any = 0.0
        self._velocity = self._summed = self._acceleration = self.position

    def step(self, dt: float, acceleration: Any, velocity: Any) -> None:
        speed = self._velocity + 0.5 * dt * self._acceleration
        error = self._gains.error(-self.position - 0.5 * dt * speed, velocity - speed)
        command = acceleration + self._gains.feedback(error, self._summed, self._acceleration)
        change = dt * (self._dynamics.gain * self._lag.step(dt, command) - self._dynamics.drag * speed)
        self._acceleration = filtered_acceleration(self._acceleration, dt, change)
        self._summed += dt * error
        self.position += dt * (self._velocity + 0.5 * change)
        self._velocity += change


class BenefitCheck:
    """Whether the vehicle is further from the planner's position than it would be without the node.

    The node's push is known, and so is what the cascade makes of it. `share` is as for TiltCheck.
    """

    def __init__(self, model: FeedforwardModel) -> None:
        self._parts = model.gains.horizontal, model.horizontal.dynamics
        self.share, self._harm_m = Share(_YIELD_S), 0.0
        self.restart()

    def restart(self) -> None:
        self._effect = _Effect(*self._parts)

    def step(
        self, dt: float, off: complex, aimed: complex, acceleration: complex, velocity: complex
    ) -> None:
        """The vehicle is `off` the setpoint, and the node's reference is `aimed` off it.

        `acceleration` and `velocity` are what the node added.
        """
        self._effect.step(dt, acceleration, velocity)
        ours = self.share.value * abs(off) + (1 - self.share.value) * abs(aimed)
        harm_m = or_zero(ours - _WORSE * abs(off - self._effect.position))
        harm_m = min(max(harm_m, -_FARTHEST_M), _FARTHEST_M)
        self._harm_m += (harm_m - self._harm_m) * dt / (dt + _MEMORY_S)
        self.share.step(dt, self._harm_m > _WORSE_M)
