"""Notices a wrong frame, quaternion order or thrust sign: the thrust must explain the motion."""

import itertools

import numpy as np
from scipy.ndimage import gaussian_filter1d

from coupled_dob.arrays import Array, resample
from coupled_dob.logs import recording as columns
from coupled_dob.logs.flight import Flight, fit_hover_thrust
from coupled_dob.logs.recording import Recording
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.frames import rotate, swap_world
from coupled_dob.vehicle.nominal import Vehicle

_PERIOD_S = 0.05
_MAX_ROWS = 60_000
_LEAST_MOTION = 0.05  # m/s^2: below this a flight cannot convict any reading
_CONVINCING, _CLEAR_LEAD = 0.75, 0.2  # correlations
_SHORTEST_LAG_S, _LONGEST_LAG_S = 0.125, 1.0
_TOLERABLE_LAG_S = 0.275
_MOSTLY_SATURATED = 0.3
_BETTER = 0.6  # of the misfit with no lag

_ORDER = "check the quaternion's order (w first), and map it with --column qw=NAME and so on"
_AT_SOURCE = "check the state estimate and the program that publishes it"


def physics_problem(flight: Flight, recording: Recording) -> str:
    """The cause and the remedy, or nothing where the data agree with their conventions.

    A lag that is too short to refuse the log for goes to its warnings.
    """
    if flight.saturated_share > _MOSTLY_SATURATED:
        return ""  # the vehicle did not do as it was told, which is named elsewhere
    is_csv = recording.known_airborne is not None

    def remedy(in_csv: str, in_ros: str = _AT_SOURCE) -> str:
        """An option is advised only for the formats that take it."""
        return in_csv if is_csv else in_ros if recording.is_ros else _AT_SOURCE

    hover = fit_hover_thrust([flight])
    longest = max(flight.stretches, key=lambda part: part.stop - part.start)
    part = slice(longest.start, min(longest.stop, longest.start + _MAX_ROWS))
    t, velocity, thrust = flight.t[part], flight.velocity[part], flight.thrust[part]
    rows = recording.odometry.rows
    attitude = rows[np.isin(rows[:, columns.TIME], t), columns.ATTITUDE]
    size = np.linalg.norm(thrust, axis=1)
    if not hover > 0.5 * size.mean() and not _is_agile(t, velocity, thrust, hover):
        upright = np.median(rotate(attitude.T, (0.0, 0.0, 1.0))[2]) > 0.5
        if upright and hover <= -0.5 * size.mean():
            sign = "check its sign (--thrust-scale -1)"
            return f"its thrust does not hold the vehicle up; {remedy(sign, sign)}"
        return f"its attitude has the vehicle upside down or far from level; {remedy(_ORDER)}"

    def agreement(v: Array, force: Array) -> tuple[float, float]:
        return _agreement(t, v, np.column_stack(Vehicle("force_vector", hover).nominal(force.T)))

    stated, scale = agreement(velocity, thrust)
    if stated > _CONVINCING and not 0.1 < scale < 2.2:
        advice = remedy("check --velocity-unit")
        return f"it accelerates {scale:.2g} times as much as commanded; {advice}"
    lagging = ""
    if lag_s := _attitude_behind_s(t, velocity, thrust, hover):
        lagging = (
            f"its attitude or thrust lags its velocity by about {lag_s:.2f} s; line them up in time"
        )
    readings = [
        (
            -velocity,
            thrust,
            "it looks like ENU and FLU read as NED and FRD, or the reverse; "
            + remedy("check --frame"),
        ),
        (
            np.column_stack(swap_world(velocity.T)),
            thrust,
            "its velocity and its attitude are in different world frames (ENU and NED);"
            " convert one",
        ),
        *(
            (velocity * signs, thrust, "a velocity axis has the wrong sign; convert it to NED")
            for signs in itertools.product((1, -1), repeat=3)
        ),
    ]
    if len(attitude) == len(t):
        inverse = attitude * (1, -1, -1, -1)
        lift = (0.0, 0.0, -size)
        for turn, frame in ((attitude, "body"), (inverse, "world")):
            option = f"add --velocity-frame {frame}"
            text = f"its velocity looks to be in the {frame} frame; {remedy(option, option)}"
            readings.append((np.column_stack(rotate(turn.T, velocity.T)), thrust, text))
        for turn, text in (
            (np.roll(attitude, 1, axis=1), f"its quaternion looks like x, y, z, w; {_ORDER}"),
            (inverse, "its quaternion turns world to body; negate qx, qy and qz"),
        ):
            if is_csv:  # only there is thrust built from attitude
                readings.append((velocity, np.column_stack(rotate(turn.T, lift)), text))
    best, text = max(((agreement(v, f)[0], text) for v, f, text in readings), key=lambda r: r[0])
    is_misread = best > _CONVINCING and best > stated + _CLEAR_LEAD
    if is_misread or lag_s > _TOLERABLE_LAG_S:
        return (
            f"its thrust does not explain its motion: {lagging or text} (or add --no-physics-check)"
        )
    flight.warnings += filter(None, [lagging])
    return ""


def _is_agile(t: Array, velocity: Array, thrust: Array, hover: float) -> bool:
    """Whether the thrust is far from upright because the vehicle really accelerates so hard."""
    if not hover > 0.05 * np.linalg.norm(thrust, axis=1).mean():
        return False
    measured, commanded = _both(t, velocity, thrust, hover, 0.2)
    return bool(
        np.linalg.norm(measured - commanded, axis=1).mean()
        < 0.5 * np.linalg.norm(commanded, axis=1).mean()
    )


def _attitude_behind_s(t: Array, velocity: Array, thrust: Array, hover: float) -> float:
    """By how long the command follows the horizontal acceleration, if it clearly does.

    Drag makes a command lead the acceleration and never trail it.
    """
    measured, commanded = (
        (x - gaussian_filter1d(x, 1.5 / _PERIOD_S, axis=0))[:, :2]
        for x in _both(t, velocity, thrust, hover, 0.1)
    )
    most = round(_LONGEST_LAG_S / _PERIOD_S)
    if len(measured) < 6 * most or min(measured.std(), commanded.std()) < 3 * _LEAST_MOTION:
        return 0.0
    shifts, middle = range(-most, most + 1), measured[most:-most].ravel()
    fits = [
        np.corrcoef(middle, commanded[most + k : len(commanded) - most + k].ravel())[0, 1]
        for k in shifts
    ]
    best = int(np.argmax(fits))
    lag_s, before = shifts[best] * _PERIOD_S, max(fits[: most + 1])
    is_clear = fits[best] > _CONVINCING and 1 - fits[best] < _BETTER * (1 - before)
    return lag_s if is_clear and _SHORTEST_LAG_S < lag_s < _LONGEST_LAG_S else 0.0


def _both(
    t: Array, velocity: Array, thrust: Array, hover: float, width_s: float
) -> tuple[Array, Array]:
    """The measured and the commanded acceleration, on an even grid and smoothed alike."""
    grid, width = np.arange(t[0], t[-1], _PERIOD_S), width_s / _PERIOD_S
    nominal = np.column_stack(Vehicle("force_vector", hover).nominal(thrust.T))
    measured = np.gradient(resample(grid, t, velocity), _PERIOD_S, axis=0)
    return gaussian_filter1d(measured, width, axis=0), gaussian_filter1d(
        resample(grid, t, nominal), width, axis=0
    )


def _agreement(t: Array, velocity: Array, nominal: Array) -> tuple[float, float]:
    """How acceleration correlates with the command, on the axes that move, and their ratio."""
    grid = np.arange(t[0], t[-1], _PERIOD_S)

    def manoeuvres(signal: Array, derivative: int) -> Array:
        even = np.column_stack([np.interp(grid, t, axis) for axis in signal.T])
        if derivative:
            even = np.gradient(even, _PERIOD_S, axis=0)
        smooth, trend = (gaussian_filter1d(even, s / _PERIOD_S, axis=0) for s in (0.4, 3.0))
        return np.asarray(smooth - trend)

    measured, commanded = (
        manoeuvres(velocity, 1),
        manoeuvres(np.clip(nominal, -3 * GRAVITY, 3 * GRAVITY), 0),
    )
    spread = np.maximum(measured.std(axis=0) * commanded.std(axis=0), _LEAST_MOTION**2)
    each = np.nan_to_num(np.mean(measured * commanded, axis=0) / spread)
    correlation = np.average(each, weights=measured.std(axis=0) + 1e-9)
    return float(correlation), float(measured.std() / max(commanded.std(), 1e-9))
