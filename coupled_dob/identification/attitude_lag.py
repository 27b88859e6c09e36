"""The attitude loop's lag, which turns a measured attitude back into the commanded one."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from coupled_dob.identification.knowledge import MEASURED, Knowledge
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.parameter_file import read_parameters
from coupled_dob.training.settings import Settings
from coupled_dob.vehicle.nominal import DEFAULT_ATTITUDE_LAG_S, Vehicle

_RANGE_S = (0.03, 0.5)
_LEAST_TURN = 0.3  # m/s^3 RMS


def attitude_lag_s(flights: list[Flight], vehicle: Vehicle, settings: Settings) -> float | None:
    """1 / MC_ROLL_P (s): from parameters, or else by how far the tilt trails its command."""
    if vehicle.can.shapes_setpoints and (gains := flights[-1].gains):
        is_led = gains.parameters.has_rate_feedforward  # else the attitude loop's own lag counts
        return (
            _within_range(gains.parameters.input_s + gains.parameters.filter_s) if is_led else None
        )
    if not vehicle.can.has_px4_parameters:
        return None
    given = read_parameters(settings.px4_parameters) if settings.px4_parameters else {}
    if given.get("MC_ROLL_P", 0) > 0:
        return _within_range(1 / given["MC_ROLL_P"])
    for flight in flights[::-1]:
        if flight.attitude_lag_s:
            return _within_range(flight.attitude_lag_s)
    lag_s = _from_commands([f for f in flights if f.has_thrust and not f.lead], vehicle)
    return lag_s and _within_range(lag_s)


def with_identified_lag(vehicle: Vehicle, horizontal: Knowledge, flights: list[Flight]) -> Vehicle:
    """Where nothing else gave the lag: how long the tilt trails the command of the setpoints."""
    led = any(flight.lead and flight.lead.is_commanded for flight in flights)
    if led and horizontal.is_guided:  # by this lag the commanded rates give the command
        lag_s = DEFAULT_ATTITUDE_LAG_S + horizontal.likely.values.get("lead_s", 0.0)
        return replace(vehicle, attitude_lag_s=_within_range(lag_s))
    is_seen = horizontal.figures["lag_s"].source == MEASURED and vehicle.can.has_px4_parameters
    if vehicle.attitude_lag_s or not is_seen:
        return vehicle
    return replace(vehicle, attitude_lag_s=_within_range(horizontal.dynamics.lumped[0]))


def _from_commands(flights: list[Flight], vehicle: Vehicle) -> float | None:
    """The least-squares lag in u - tilt = lag tilt', over the logs that hold both."""
    behind, turning = [], []
    for flight in flights:
        if flight.guidance is None or flight.tilt is None:
            continue
        width, nominal = 0.15 / flight.period_s, flight.nominal(vehicle)
        for part in flight.stretches:
            tilt = flight.tilt[part]
            behind.append(gaussian_filter1d(nominal[part, :2] - tilt, width, axis=0).ravel())
            turning.append(
                gaussian_filter1d(tilt, width, axis=0, order=1).ravel() / flight.period_s
            )
    if not behind:
        return None
    gap, turn = np.nan_to_num(np.concatenate(behind)), np.nan_to_num(np.concatenate(turning))
    return (
        float(gap @ turn / (turn @ turn)) + flights[0].thrust_age_s
        if turn.std() > _LEAST_TURN
        else None
    )


def _within_range(lag_s: float) -> float:
    return round(min(max(lag_s, _RANGE_S[0]), _RANGE_S[1]), 4)
