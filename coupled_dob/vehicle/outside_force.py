"""The horizontal force on the vehicle that is not its rotors', from velocity and attitude alone.

Rotors push along their axis, so what v' - g has across that axis comes from outside. Forces are per
unit of mass, and vectors are complex numbers, north + j east.
"""

from typing import NamedTuple

from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.frames import is_measured
from coupled_dob.vehicle.sync import Odometry

_LEAST_UPRIGHT = 0.5  # the cosine of the tilt


class Mounting(NamedTuple):
    """How the odometry's velocity differs from that of the centre of gravity."""

    arm_m: float = 0.0  # it is of a point so far above
    late_s: float = 0.0  # and so much older than its attitude


class ForceMeter:
    """`slope` is tan(tilt), towards where the rotors push. `velocity` is the step's mean."""

    def __init__(self, mounting: Mounting) -> None:
        self._mounting = mounting
        self.slope = self.velocity = 0j
        self._sample: tuple[complex, float, complex, complex] | None = None
        self._middle: tuple[float, complex, float, complex] | None = None

    def step(self, dt: float, odometry: Odometry) -> complex | None:
        """The force (m/s^2) at the sample before. A `dt` of 0 starts again, and takes two more."""
        (w, x, y, z), (north, east, down) = odometry.attitude, odometry.velocity
        upright = 1 - 2 * (x * x + y * y)
        if not (is_measured(odometry.attitude) and upright > _LEAST_UPRIGHT):
            self._sample = self._middle = None
            return None
        lean = complex(-2 * (x * z + w * y), 2 * (w * x - y * z))
        velocity, self.slope = complex(north, east), lean / upright
        sample, self._sample = self._sample, (velocity, down, lean, self.slope)
        middle, self._middle = self._middle, None
        if sample is None or dt <= 0:
            return None
        # All are taken at the middle of the step, where the rate of the lean is known.
        self.velocity, sink = 0.5 * (velocity + sample[0]), 0.5 * (down + sample[1])
        slope, (arm_m, late_s) = 0.5 * (self.slope + sample[3]), self._mounting
        central = self.velocity + late_s * GRAVITY * slope - arm_m * (lean - sample[2]) / dt
        self._middle = dt, central, sink, slope
        if middle is None:
            return None
        span_s = 0.5 * (dt + middle[0])
        lift = GRAVITY - (sink - middle[2]) / span_s
        return (central - middle[1]) / span_s - lift * 0.5 * (slope + middle[3])
