"""The interface that the learned observer and its rivals share, with the checks that all need."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.vehicle.facts import Fact

MAX_STEP_S = 0.5
MAX_DISTURBANCE = 50.0  # m/s^2: an estimate past this has diverged
WARM_UP_S = 1.0
HORIZON_S = 0.2  # an estimate stands for the mean disturbance over this coming time
WARMING_UP = Fact.WARMING_UP.value

_MIN_STEP_S = 1e-5
_MAX_INPUT = 1e3


class Estimate(NamedTuple):
    """d in dv/dt = u + d (NED, m/s^2). Zero, with the reason, unless valid.

    `to_cancel` is d as tuned for closing the loop: the one to subtract from a setpoint.
    """

    disturbance: Vector
    to_cancel: Vector
    valid: bool
    reason: str = ""


def withheld(reason: str) -> Estimate:
    return Estimate(ZERO, ZERO, False, reason)


class Estimator(ABC):
    """Steps on samples at any rate, even or not. Subclasses see only sound, ordered input."""

    warm_up_s = WARM_UP_S

    def __init__(self) -> None:
        self._t = self._started = math.nan
        self._nominal = ZERO

    def reset(self) -> None:
        """Forget everything, as on the ground."""
        self.interrupt()
        self._clear()

    def interrupt(self) -> None:
        """The next sample does not continue the last. What is known of the disturbance stays."""
        self._t = math.nan

    def step(self, t: float, velocity: Vector, nominal: Vector) -> Estimate:
        """Take the time (s), the velocity (NED, m/s) and the nominal acceleration (NED, m/s^2)."""
        if not (math.hypot(*velocity, *nominal) < _MAX_INPUT and math.isfinite(t)):
            self.interrupt()
            return withheld("invalid input")
        dt, before = t - self._t, self._nominal
        self._t, self._nominal = t, tuple(nominal)
        if not 0 <= dt <= MAX_STEP_S:
            self._started = t
            self._anchor(tuple(velocity), self._nominal)
            return withheld(WARMING_UP)
        (x, y, z), (old_x, old_y, old_z) = nominal, before
        mean_nominal = 0.5 * (old_x + x), 0.5 * (old_y + y), 0.5 * (old_z + z)
        disturbance = self._advance(max(dt, _MIN_STEP_S), tuple(velocity), mean_nominal)
        if disturbance is None:
            return withheld("observability rank lost")
        if not math.hypot(*disturbance) < MAX_DISTURBANCE:
            self.reset()
            return withheld("estimate diverged")
        if t - self._started < self.warm_up_s:
            return withheld(WARMING_UP)
        return Estimate(disturbance[:3], disturbance[-3:], True)

    @abstractmethod
    def _clear(self) -> None:
        """Return to the prior."""

    @abstractmethod
    def _anchor(self, velocity: Vector, nominal: Vector) -> None:
        """Start again from this sample, without differentiating up to it."""

    @abstractmethod
    def _advance(self, dt: float, velocity: Vector, mean_nominal: Vector) -> Vector | None:
        """The estimate, then `to_cancel` where that differs. None where no gain exists."""
