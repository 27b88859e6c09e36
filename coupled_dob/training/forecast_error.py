"""Forecast error: the estimate now, against the mean disturbance over the next 0.2 s.

It needs no ground truth, and neither lag nor smoothing can lower it.
"""

import numpy as np

from coupled_dob.arrays import Array, resample
from coupled_dob.vehicle.disturbance import HORIZON_S, WARM_UP_S


def unexplained_velocity(t: Array, velocity: Array, nominal: Array) -> Array:
    """v - ∫u dt over one unbroken stretch: the integral of the disturbance."""
    gained = np.cumsum(0.5 * (nominal[1:] + nominal[:-1]) * np.diff(t)[:, None], axis=0)
    return np.asarray(velocity - velocity[0] - np.vstack([np.zeros(3), gained]))


def coming_disturbance(t: Array, velocity: Array, nominal: Array) -> Array:
    """The target for each row of a stretch; NaN during warm-up and where the stretch ends first."""
    integral = unexplained_velocity(t, velocity, nominal)
    target = (resample(t + HORIZON_S, t, integral) - integral) / HORIZON_S
    target[(t < t[0] + WARM_UP_S) | (t + HORIZON_S > t[-1])] = np.nan
    return np.asarray(target)


def mean_norm(errors: Array) -> float:
    """Over the rows that have a target."""
    sizes = np.linalg.norm(errors, axis=1)
    scored = sizes[np.isfinite(sizes)]
    return float(scored.mean()) if len(scored) else float("nan")
