"""Without a reference, the controller's own command is led by the vehicle's lag."""

from coupled_dob.arrays import Vector
from coupled_dob.vehicle.dynamics import Dynamics


def lead_weights(dynamics: Dynamics, delay_s: float, bandwidth: float) -> Vector:
    """Of the command and its two derivatives, as they leave three lags at `bandwidth` (rad/s).

    To second order they undo those lags, the link's `delay_s`, and the vehicle's gain and lag.
    """
    first, second = (lag / dynamics.gain for lag in dynamics.lumped)
    steady = 1 / dynamics.gain - 1 + dynamics.drag * (first + delay_s / dynamics.gain)
    late = delay_s + 3 / bandwidth
    later = 0.5 * delay_s**2 + 3 * delay_s / bandwidth + 3 / bandwidth**2
    return steady, first + steady * late, second + first * late + steady * later


class Lead:
    """One axis. With a `bandwidth` of 0 it only cancels the drag."""

    def __init__(self, dynamics: Dynamics, delay_s: float, bandwidth: float) -> None:
        self._bandwidth, self._drag = bandwidth, dynamics.drag / dynamics.gain
        self._weights = lead_weights(dynamics, delay_s, bandwidth) if bandwidth else (0.0,) * 3
        self.start(0.0)

    def start(self, command: float) -> None:
        self._stages = command, command, command

    def step(self, dt: float, command: float, velocity: float) -> float:
        """What to add to the command (m/s^2)."""
        (one, two, three), w, weights = self._stages, self._bandwidth, self._weights
        share = w * dt / (1 + w * dt)
        one += share * (command - one)
        two += share * (one - two)
        three += share * (two - three)
        self._stages = one, two, three
        led = weights[1] * w * (two - three) + weights[2] * w * w * (one - 2 * two + three)
        return weights[0] * three + led + self._drag * velocity
