"""The outside force and the wind that the node publishes. No loop closes on them.

Vectors are complex numbers, north + j east. Whatever else pushes sideways, as a line does, passes
for wind.
"""

import math
from typing import NamedTuple

from coupled_dob.vehicle.drag import KnownDrag
from coupled_dob.vehicle.outside_force import ForceMeter, Mounting
from coupled_dob.vehicle.sync import Odometry
from coupled_dob.vehicle.timing import Decimator

WIND_STEP_S = 0.1

_UNKNOWN = complex(math.nan, math.nan)
_FORCE_S, _WIND_S, _SCATTER_S = 0.2, 2.0, 6.0  # time constants
_SCATTER = 0.65  # on each axis: a half, and more for gusts that have not been met yet


class Wind(NamedTuple):
    """The air's velocity (m/s), and its covariance: north², north east, and east²."""

    velocity: complex = _UNKNOWN
    covariance: tuple[float, float, float] = (math.nan, math.nan, math.nan)

    @property
    def sigma(self) -> float:
        """The RMS of the error's length."""
        return math.sqrt(self.covariance[0] + self.covariance[2])


class AirMeter:
    """`force` (m/s^2) has its steady part. Both it and `wind` are NaN while unknown."""

    def __init__(self, mounting: Mounting, drag: KnownDrag | None) -> None:
        self._meter, self._drag, self._steps = ForceMeter(mounting), drag, Decimator(WIND_STEP_S)
        self.interrupt()

    def interrupt(self) -> None:
        self.force, self._t, self._seen_s = _UNKNOWN, math.nan, 0.0
        self._force = self._velocity = self._wind = self._airspeed = 0j
        self._heading, self._scatter = 1 + 0j, 0.0

    def step(self, odometry: Odometry) -> None:
        """Takes a sample of free flight that continues the last."""
        dt, self._t = odometry.t - self._t, odometry.t
        meter = self._meter
        if (force := meter.step(dt if dt > 0 else 0.0, odometry)) is None:
            self.force, self._seen_s = _UNKNOWN, 0.0
            return
        self._seen_s += dt
        share = dt / min(self._seen_s, dt + _FORCE_S)
        self._force += share * (force - self._force)
        # What the air does along the rotors' axis is not in the force, and so not in this.
        across = meter.velocity + odometry.velocity[2] * meter.slope
        self._velocity += share * (across - self._velocity)
        if self._seen_s > _FORCE_S:
            self.force = self._force
            if self._drag and (dt := self._steps.tick(dt)):
                self._follow_wind(dt, self._drag, odometry)

    @property
    def wind(self) -> Wind:
        """Its mean over the last seconds. The covariance is about the wind of this moment."""
        if not (self._drag and self._seen_s > _WIND_S):
            return Wind()
        heading, everywhere = self._heading, _SCATTER * self._scatter
        errors = [heading * error for error in self._drag.errors(self._airspeed / heading)]
        covariance = (
            everywhere + sum(error.real**2 for error in errors),
            sum(error.real * error.imag for error in errors),
            everywhere + sum(error.imag**2 for error in errors),
        )
        return Wind(self._wind, covariance)

    def _follow_wind(self, dt: float, drag: KnownDrag, odometry: Odometry) -> None:
        w, x, y, z = odometry.attitude
        nose = complex(1 - 2 * (y * y + z * z), 2 * (x * y + w * z))
        self._heading = nose / abs(nose)
        airspeed = self._heading * drag.likely.airspeed(self._force / self._heading)
        wind, since_s = self._velocity - airspeed, self._seen_s - _FORCE_S
        share = min(dt / min(since_s, _WIND_S), 1.0)
        self._wind += share * (wind - self._wind)
        self._airspeed += share * (airspeed - self._airspeed)
        share = min(dt / min(since_s, _SCATTER_S), 1.0)
        self._scatter += share * (abs(wind - self._wind) ** 2 - self._scatter)
