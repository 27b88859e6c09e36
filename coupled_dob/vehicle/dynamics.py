"""How the vehicle answers an acceleration command u, on one axis:

v' = gain G u - drag v,    G(s) = exp(-delay s) / (1 + lag s + shape lag² s²)
"""

from typing import NamedTuple

import numpy as np

from coupled_dob.arrays import Array

GRAVITY = 9.80665  # m/s^2


class Dynamics(NamedTuple):
    gain: float
    lag_s: float
    shape: float  # 0 is a first-order lag, and 0.25 a critically damped one
    delay_s: float
    drag: float  # 1/s

    def response(self, s: Array) -> Array:
        """G(s), without the gain."""
        lag = self.lag_s * s
        return np.asarray(np.exp(-self.delay_s * s) / (1 + lag + self.shape * lag * lag))

    @property
    def lumped(self) -> tuple[float, float]:
        """(a1, a2) of 1 / (1 + a1 s + a2 s²), which agrees with G to second order."""
        lag, delay = self.lag_s, self.delay_s
        return lag + delay, self.shape * lag * lag + lag * delay + 0.5 * delay * delay


class Lag:
    """The lumped G, stepped by the trapezoidal rule, which is stable at any rate."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._first, self._second = dynamics.lumped
        self.value = self.rate = 0.0

    def step(self, dt: float, command: float) -> float:
        """Takes the step's mean command, and gives the step's mean output."""
        half = 0.5 * dt
        mean_rate = (self._second * self.rate + half * (command - self.value)) / (
            self._second + half * (self._first + half)
        )
        self.rate = 2 * mean_rate - self.rate
        self.value += dt * mean_rate
        return self.value - half * mean_rate


class Uncertainty(NamedTuple):
    """How far each figure may be from a model's, either way, for its margin to hold."""

    position_p: float = 0.0
    velocity_p: float = 0.0
    velocity_d: float = 0.0
    lag_s: float = 0.0
    link_delay_s: float = 0.0
