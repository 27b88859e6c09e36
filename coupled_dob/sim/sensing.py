"""The error of the simulated state estimate."""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coupled_dob.arrays import ZERO, Vector

_BATCH = 1000


@dataclass(frozen=True, kw_only=True)
class Sensing:
    """Each wander is (RMS, correlation time in s). The defaults are motion capture's."""

    position_wander: tuple[float, float] = (0.0015, 3.0)  # m
    velocity_wander: tuple[float, float] = (0.005, 0.2)  # m/s
    velocity_jitter: float = 0.001  # m/s, white
    position_drift: tuple[float, float] = (0.0, 8.0)  # m, and smooth
    tilt_wander: tuple[float, float] = (0.0, 2.0)  # rad
    rate_jitter: float = 0.0  # rad/s, white


class Shift(NamedTuple):
    """The position estimate moves while the vehicle does not. All at once, it is a reset."""

    offset: Vector = ZERO  # m, NED
    at_s: float = math.inf
    over_s: float = 0.0

    def at(self, t: float) -> Vector:
        share = min((t - self.at_s) / self.over_s, 1.0) if self.over_s else 1.0
        return [share * part for part in self.offset] if t >= self.at_s else ZERO

    def resets(self, t: float) -> int:
        return int(t >= self.at_s and not self.over_s)


SENSING = {
    "motion_capture": Sensing(tilt_wander=(0.002, 2.0), rate_jitter=0.005),
    "gps": Sensing(
        velocity_wander=(0.025, 0.8),
        position_drift=(0.05, 8.0),
        tilt_wander=(0.008, 2.0),
        rate_jitter=0.02,
    ),
    "vibration": Sensing(
        position_wander=(0.004, 1.0),
        velocity_wander=(0.03, 0.2),
        velocity_jitter=0.005,
        tilt_wander=(0.006, 0.5),
        rate_jitter=0.08,
    ),
}
_DRIFT_SMOOTHING_S = 1.0


class EstimationError:
    def __init__(self, sensing: Sensing, scale: float, dt: float, seed: int) -> None:
        self._sensing, self._scale = sensing, scale
        self._streams = [np.random.default_rng([seed, stream]) for stream in (2, 3)]
        sizes, times_s = np.transpose(
            [
                sensing.position_wander,
                sensing.velocity_wander,
                sensing.position_drift,
                sensing.tilt_wander,
            ]
        )
        kept = np.exp(-dt / np.append(times_s, _DRIFT_SMOOTHING_S))
        # The four wanders, and then the drift once more, smoothed.
        self._transition, self._state = np.diag(kept), np.zeros((5, 3))
        self._transition[4, 2] = 1 - kept[4]
        self._drive = (np.append(sizes, 0.0) * np.sqrt(1 - kept**2))[:, None]
        self._rows = deque[list[list[float]]]()

    def next(self) -> list[list[float]]:
        """The errors in position, velocity, tilt and body rates, and the drift within the first."""
        if not self._rows:
            draws = [self._scale * r.standard_normal((_BATCH, 9)) for r in self._streams]
            white = np.hstack(draws).reshape(_BATCH, 6, 3)
            wanders = self._drive * white[:, [0, 1, 3, 4, 4]]
            for row in wanders:
                row += self._transition @ self._state
                self._state = row
            position, velocity, _, tilt, drift = wanders.swapaxes(0, 1)
            velocity = velocity + self._sensing.velocity_jitter * white[:, 2]
            errors = (
                position + drift,
                velocity,
                tilt,
                self._sensing.rate_jitter * white[:, 5],
                drift,
            )
            self._rows.extend(np.stack(errors, axis=1).tolist())
        return self._rows.popleft()
