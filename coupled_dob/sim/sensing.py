"""The error of the simulated state estimate."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from coupled_dob.arrays import Array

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


class _Lag:
    """A first-order filter that keeps its state from batch to batch."""

    def __init__(self, dt: float, time_s: float, rms: float | None = None) -> None:
        """With `rms` it turns unit white noise into a wander of that size; else its gain is 1."""
        kept = math.exp(-dt / time_s)
        self._filter = [1 - kept if rms is None else rms * math.sqrt(1 - kept**2)], [1, -kept]
        self._state = np.zeros((1, 3))

    def __call__(self, rows: Array) -> Array:
        filtered, self._state = lfilter(*self._filter, rows, axis=0, zi=self._state)
        return np.asarray(filtered)


class EstimationError:
    def __init__(self, sensing: Sensing, scale: float, dt: float, seed: int) -> None:
        self._sensing, self._scale = sensing, scale
        self._streams = [np.random.default_rng([seed, stream]) for stream in (2, 3)]
        wanders = (
            sensing.position_wander,
            sensing.velocity_wander,
            sensing.position_drift,
            sensing.tilt_wander,
        )
        self._wanders = [_Lag(dt, time_s, rms) for rms, time_s in wanders]
        self._smooth = _Lag(dt, _DRIFT_SMOOTHING_S)
        self._rows = deque[list[list[float]]]()

    def next(self) -> list[list[float]]:
        """The errors in position, velocity, tilt and body rates, and the drift within the first."""
        if not self._rows:
            draws = [self._scale * r.standard_normal((_BATCH, 9)) for r in self._streams]
            white = np.split(np.hstack(draws), 6, axis=1)
            position, velocity, drift, tilt = (
                wander(white[i]) for wander, i in zip(self._wanders, (0, 1, 3, 4), strict=True)
            )
            drift = self._smooth(drift)
            velocity += self._sensing.velocity_jitter * white[2]
            errors = position + drift, velocity, tilt, self._sensing.rate_jitter * white[5], drift
            self._rows.extend(np.stack(errors, axis=1).tolist())
        return self._rows.popleft()
