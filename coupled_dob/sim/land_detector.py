"""PX4's land detector for multirotors, at its default parameters. It never sees the true height."""

import math

from coupled_dob.arrays import Vector
from coupled_dob.vehicle.cascade import Setpoint

_STAGE_S = 1 / 3
_LOW, _LEAST = 0.6, 0.1  # shares of the way from the least thrust to the hover thrust
_STILL, _STILL_SIDEWAYS = 0.25, 1.5  # m/s
_DESCENT = 1.1 * _STILL


class LandDetector:
    """Ground contact, maybe landed and landed follow each other, a third of a second apart."""

    def __init__(self) -> None:
        self._held_s = 3 * _STAGE_S

    @property
    def has_contact(self) -> bool:
        return self._held_s >= _STAGE_S

    @property
    def is_landed(self) -> bool:
        return self._held_s >= 3 * _STAGE_S

    def take_off(self) -> None:
        self._held_s = 0.0

    def land(self) -> None:
        self._held_s = 3 * _STAGE_S

    def update(self, dt: float, lift: float, setpoint: Setpoint, velocity: Vector) -> None:
        """`lift` is that share of the way for the thrust. A position below it is no descent."""
        is_asked = setpoint.velocity[2] >= _DESCENT or self._held_s >= 2 * _STAGE_S
        is_still = abs(velocity[2]) < _STILL and math.hypot(*velocity[:2]) < _STILL_SIDEWAYS
        is_low = lift <= (_LEAST if self._held_s > _STAGE_S + 2 * dt else _LOW)
        holds = self.is_landed or (is_asked and is_still and is_low)
        self._held_s = self._held_s + dt if holds else 0.0
