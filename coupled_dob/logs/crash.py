"""Finds where a flight ended in a crash, since the autopilot may call the wreck airborne."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from coupled_dob.arrays import Array
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.flying import STILL
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.frames import rotate

_SMOOTHING_S = 0.08
# Acceleration that the thrust does not explain (m/s^2), beyond this much drag (1/s).
_UNSOUND, _IMPACT, _DRAG = 5.0, 8.0, 0.5
_SOUND_S, _AFTER_S, _BEFORE_S = 2.0, 0.5, 0.3
_HIT = 1.0  # m/s


def wreck_rows(flight: Flight, attitude: Array) -> Array:
    """From just before each impact after which it does not fly again, until it next takes off.

    An impact counts only after sound flight, so a log that is misread throughout has none.
    """
    wreck, elapsed = np.zeros(len(flight.t), bool), flight.elapsed_s
    flying = np.flatnonzero(flight.airborne & (flight.fault == 0))
    if len(flying) < 20:
        return wreck
    speed = np.linalg.norm(flight.velocity, axis=1)
    excess = _unexplained(flight, attitude, flying) - _DRAG * speed
    is_unsound, hits = (
        excess > _UNSOUND,
        np.diff(excess > _IMPACT, prepend=False) & (excess > _IMPACT),
    )
    for hit in np.flatnonzero(hits).tolist():
        lost = hit - int(np.argmin(is_unsound[hit::-1]))  # it may have tumbled on the way down
        since, first, after = np.searchsorted(
            elapsed, (elapsed[lost] - _SOUND_S, elapsed[lost] - _BEFORE_S, elapsed[hit] + _AFTER_S)
        )
        if (
            wreck[hit]
            or not flight.airborne[since : first + 1].any()
            or is_unsound[since:lost].any()
            or since == 0
        ):
            continue
        takes_off = np.flatnonzero(np.diff(flight.airborne[after:].astype(int)) > 0) + after + 1
        ends = [row for row in takes_off.tolist() if not is_unsound[row : row + lost - since].any()]
        end = min(ends, default=len(wreck))
        known = np.flatnonzero(np.isfinite(excess[after:end])) + after
        if len(known) and (
            is_unsound[known].mean() > 0.5
            or (
                np.nanmax(speed[first : hit + 1]) > _HIT and np.percentile(speed[known], 90) < STILL
            )
        ):
            wreck[first:end] = True
    return wreck


def _unexplained(flight: Flight, attitude: Array, flying: Array) -> Array:
    """By the logged thrust along the measured attitude; a rebuilt one counts as the weight.

    Rotors that have failed give less than is asked, and yet may carry the vehicle.
    """
    size, period_s = np.linalg.norm(flight.thrust, axis=1), float(np.median(np.diff(flight.t)))
    effort = (
        size / np.median(size[flying[: round(2 * _SOUND_S / period_s) + 1]])
        if flight.has_thrust
        else 1.0
    )
    along = np.column_stack(rotate(attitude.T, (0.0, 0.0, -1.0)))
    along = np.where(np.isfinite(along), along, flight.thrust / size[:, None])
    effort = np.reshape(np.nan_to_num(effort, nan=1.0), (-1, 1))
    expected = GRAVITY * (along * effort + (0.0, 0.0, 1.0))
    steps = np.maximum(np.diff(flight.elapsed_s, prepend=-period_s), 0.5 * period_s)
    left = np.diff(flight.velocity, axis=0, prepend=flight.velocity[:1]) / steps[:, None] - expected
    is_known = np.isfinite(left).all(axis=1)
    smooth = gaussian_filter1d(
        np.where(is_known[:, None], left, 0.0), _SMOOTHING_S / period_s, axis=0
    )
    lacking = -np.sum(smooth * along, axis=1, keepdims=True)
    smooth += along * np.clip(lacking, 0.0, GRAVITY * np.maximum(effort - 1, 0.0))
    return np.where(is_known, np.linalg.norm(smooth, axis=1), np.nan)
