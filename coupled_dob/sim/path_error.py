"""The distance from a path, for a vehicle that may fly it late."""

from typing import NamedTuple

import numpy as np

from coupled_dob.arrays import Array, resample

_LONGEST_S, _FINE_S = 1.5, 0.05


class Delayed(NamedTuple):
    error_m: float
    delay_s: float


def best_delay(position: Array, wanted: Array, step_s: float) -> Delayed:
    """The least mean distance, over the delays up to 1.5 s. Rows are `step_s` apart."""
    t = step_s * np.arange(len(wanted))
    scored = t > min(_LONGEST_S, t[-1] / 2)

    def late_by(delay_s: float) -> Delayed:
        errors = position[scored] - resample(t[scored] - delay_s, t, wanted)
        return Delayed(float(np.linalg.norm(errors, axis=1).mean()), float(delay_s))

    near_s = min(map(late_by, np.linspace(0.0, _LONGEST_S, 31))).delay_s
    return min(map(late_by, near_s + np.linspace(-_FINE_S, _FINE_S, 51)))
