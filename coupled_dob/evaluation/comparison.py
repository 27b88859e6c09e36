"""Tracking with and without compensation, over the part of the path that both flights flew."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

from coupled_dob.arrays import Array, resample
from coupled_dob.errors import LogError
from coupled_dob.logs.flight import Flight

_STEP_S, _SMOOTHING_S = 0.05, 0.3
_MOVING, _ALIKE, _ALIKE_SHARE = 0.1, 0.1, 0.15  # m/s, m/s, and a share of the speed
_LEAST_S = 3.0


class Comparison(NamedTuple):
    """Each flight's distances from its position setpoint (m), a row every 50 ms."""

    compensated: Array
    baseline: Array
    is_same_path: bool

    @property
    def seconds(self) -> float:
        return _STEP_S * len(self.compensated)


def compare(compensated: Flight, baseline: Flight) -> Comparison:
    """The paths are lined up by their setpoints' velocity. Stops along the way count."""
    (ours, our_speed), (theirs, their_speed) = map(_followed, (compensated, baseline))
    overlap = fftconvolve(np.nan_to_num(our_speed), np.nan_to_num(their_speed)[::-1], axes=0).sum(
        axis=1
    )
    rows = np.arange(len(ours))
    others = rows - (int(overlap.argmax()) - len(theirs) + 1)
    inside = (others >= 0) & (others < len(theirs))
    rows, others = rows[inside], others[inside]
    speed = np.linalg.norm(our_speed[rows], axis=1)
    apart = np.linalg.norm(our_speed[rows] - their_speed[others], axis=1)
    shared = (speed > _MOVING) & (apart < _ALIKE + _ALIKE_SHARE * speed)
    moving = [int((np.linalg.norm(v, axis=1) > _MOVING).sum()) for v in (our_speed, their_speed)]
    if shared.sum() > max(_LEAST_S / _STEP_S, min(moving) / 2):
        is_along = np.maximum.accumulate(shared) & np.maximum.accumulate(shared[::-1])[::-1]
        shared = is_along & (apart < _ALIKE + _ALIKE_SHARE * speed)
        return Comparison(ours[rows[shared]], theirs[others[shared]], True)
    both_hover = max(moving) < _LEAST_S / _STEP_S
    return Comparison(ours[np.isfinite(ours)], theirs[np.isfinite(theirs)], both_hover)


def _followed(flight: Flight) -> tuple[Array, Array]:
    """On an even grid, the error and the setpoint's velocity; NaN outside steady flight."""
    elapsed, errors = flight.elapsed_s, flight.setpoint_distance
    steady = flight.airborne & np.isfinite(errors)
    if flight.wanted is None or not steady.any():
        raise LogError(
            f"{flight.name} holds no position setpoints to compare; record the planner's topic"
        )
    steady &= flight.is_under_way
    grid = np.arange(0, elapsed[-1], _STEP_S)
    error = np.interp(grid, elapsed, np.where(steady, errors, np.nan))
    if np.isfinite(error).sum() < _LEAST_S / _STEP_S:
        raise LogError(
            f"{flight.name} holds too little beyond take-off and landing to compare; fly for longer"
        )
    wanted = resample(grid, elapsed, flight.wanted)
    speed = (
        gaussian_filter1d(wanted, _SMOOTHING_S / _STEP_S, axis=0, order=1, mode="nearest") / _STEP_S
    )
    speed[~np.isfinite(error)] = np.nan
    return error, speed
