"""Whether a log's sources agree: one vehicle, one world frame, and a twist that fits the positions.

Each check gives the cause and the remedy, or nothing. Horizontal vectors are north + j east.
"""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from coupled_dob.arrays import Array, resample
from coupled_dob.logs import recording as columns
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.recording import Recording
from coupled_dob.vehicle.dynamics import GRAVITY

_STEP_S, _LEAST_ROWS = 0.05, 100
_APART_M, _FASTEST, _INTERLEAVED = 0.2, 30.0, 0.05  # m and m/s between messages; their share
_WINDOW_STEPS, _MOVING = 10, 0.25  # m/s
_SLIP = 0.5  # m/s: a poor estimator's corrections move its position by less
_TILTING, _SLOW_S, _LONGEST_TILT_LAG_S = 0.15, 2.0, 0.5  # m/s^2 RMS; s; s
_TURNED, _CONVINCING, _CLEARLY_BETTER = math.radians(12), 0.75, 0.5
_FOLLOWS, _LONGEST_LAG_S = 0.7, 1.5  # a correlation; s


def second_vehicle(recording: Recording) -> str:
    """Two on one topic make the position jump away and back, message by message."""
    arrival, rows = recording.odometry
    position = rows[:, columns.POSITION]
    if len(position) < _LEAST_ROWS:
        return ""
    steps = np.diff(position, axis=0)
    least_m = _APART_M + _FASTEST * np.clip(np.diff(arrival), 0, 0.02)
    jumps = steps[np.linalg.norm(steps, axis=1) > least_m]
    returns = np.sum(np.sum(jumps[1:] * jumps[:-1], axis=1) < 0)
    if returns < _INTERLEAVED * len(steps):
        return ""
    return (
        f"a second vehicle publishes on the same topics: the position jumps away and back {returns}"
        " times; give each autopilot a namespace or a domain of its own"
    )


def twist_misfit(flight: Flight) -> str:
    """Over half seconds, so that neither noise nor a reset counts."""
    if flight.position is None or len(flight.t) < _LEAST_ROWS:
        return ""
    grid = np.arange(0, flight.elapsed_s[-1], _STEP_S)
    position, velocity = (
        resample(grid, flight.elapsed_s, x) for x in (flight.position, flight.velocity)
    )
    windows = (len(grid) - 1) // _WINDOW_STEPS
    moved = np.diff(position[::_WINDOW_STEPS], axis=0)[:windows] / (_WINDOW_STEPS * _STEP_S)
    told = 0.5 * (velocity[1:] + velocity[:-1])[: windows * _WINDOW_STEPS]
    told = told.reshape(windows, _WINDOW_STEPS, 3).mean(axis=1)
    speeds, stated, misses = (np.linalg.norm(x, axis=1) for x in (moved, told, moved - told))
    is_moving = (speeds > _MOVING) & np.isfinite(misses)
    if flight.airborne.any():  # a wreck's estimate may do anything
        is_moving &= np.interp(grid, flight.elapsed_s, flight.airborne)[::_WINDOW_STEPS][1:] == 1
    if is_moving.sum() < 10:
        return ""
    speeds, stated, misses = speeds[is_moving], stated[is_moving], misses[is_moving]
    is_zero = np.median(stated / speeds) < 0.02
    if not is_zero and np.median(misses / np.maximum(0.5 * speeds, _SLIP)) < 1:
        return ""
    return (
        f"the odometry's twist (its velocity) {'is zero' if is_zero else 'does not fit'} while its"
        " position moves; record odometry that has both, in one frame and in SI units"
    )


def turned_world(flight: Flight) -> str:
    """The measured tilt follows the commanded one, late but not turned about the vertical."""
    if flight.tilt is None or not flight.has_thrust:
        return ""
    part = max(flight.stretches, key=lambda part: part.stop - part.start)
    thrust, t = flight.thrust[part], flight.t[part]
    asked = (
        GRAVITY
        * thrust[:, :2]
        / np.maximum(-thrust[:, 2:], 0.3 * np.linalg.norm(thrust, axis=1).mean())
    )
    grid = np.arange(t[0], t[-1], _STEP_S)
    asked, tilt = (
        resample(grid, t, np.nan_to_num(x)) @ (1, 1j) for x in (asked, flight.tilt[part])
    )
    asked, tilt = (x - gaussian_filter1d(x, _SLOW_S / _STEP_S) for x in (asked, tilt))
    if len(grid) < _LEAST_ROWS or min(asked.std(), tilt.std()) < _TILTING:
        return ""
    alike = _correlations(asked, tilt, _LONGEST_TILT_LAG_S)
    best = alike[np.abs(alike).argmax()]
    is_better = 1 - abs(best) < _CLEARLY_BETTER * (1 - alike.real.max())
    if not (abs(best) > _CONVINCING and is_better and abs(np.angle(best)) > _TURNED):
        return ""
    return (
        f"the odometry's world is turned by {abs(np.angle(best, deg=True)):.0f} degrees of yaw from"
        " that of the commanded attitude; record the autopilot's own odometry, or align the two"
    )


def unfollowed_setpoints(flight: Flight) -> str:
    """The velocity follows the planner's own, or the change of its positions.

    The probe's motion does not count: it is in the right frame, and gusts or drift can drown it.
    """
    guidance = flight.guidance
    if guidance is None or guidance.was_probed:
        return ""
    grid = np.arange(guidance.arrival[0], guidance.arrival[-1], _STEP_S)
    if len(grid) < _LEAST_ROWS:
        return ""
    rows = guidance.planned.at(grid, np.nan)
    velocity = resample(grid, guidance.arrival, flight.velocity[:, :2])
    # Both alike, or a vehicle that rings after a quick path would seem to ignore it.
    places, paced = (gaussian_filter1d(x, 0.5 / _STEP_S, axis=0) for x in (rows[:, :2], velocity))
    pace, is_placed = np.gradient(places, _STEP_S, axis=0), np.isfinite(rows[:, :2])
    is_jump = np.linalg.norm(np.diff(rows[:, :2], axis=0, prepend=rows[:1, :2]), axis=1) > 1.0
    asked = np.where(is_placed, pace, rows[:, 3:5]) @ (1, 1j)
    flown = np.where(is_placed, paced, velocity) @ (1, 1j)
    counts = np.interp(grid, guidance.arrival, guidance.followed & flight.airborne) == 1
    counts &= np.isfinite(asked + flown)
    if is_jump[counts].any() or np.sum(np.abs(asked[counts]) > _MOVING) < _LEAST_ROWS:
        return ""
    alike = _correlations(np.where(counts, asked, 0), np.where(counts, flown, 0), _LONGEST_LAG_S)
    if alike.real.max() > _FOLLOWS:
        return ""
    return (
        "the motion does not follow the setpoints, which may be in the body frame or in another"
        " world frame; send them in the odometry's frame, or train on the autopilot's ULog"
    )


def _correlations(cause: Array, effect: Array, longest_s: float) -> Array:
    """For each lag. The angle is how far the effect is turned."""
    lags = round(longest_s / _STEP_S)
    cause, effects = cause[:-lags], [effect[lag : lag - lags] for lag in range(lags)]
    size = np.linalg.norm(cause)
    return np.array([np.vdot(cause, e) / (size * np.linalg.norm(e) + 1e-12) for e in effects])
