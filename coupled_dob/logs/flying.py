"""Which rows of a log are flight."""

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.recording import Recording
from coupled_dob.vehicle.controller import CONTROLLERS
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.flight_phase import FlightPhase
from coupled_dob.vehicle.nominal import ASSUMED_HOVER_THRUST

STILL = 0.3  # m/s

_LEAST_MOVING = 0.01
_IDLE, _RESTING_S = 0.5, 0.25  # a share of hover thrust, and for how long
_BOUNCING, _BOUNCE_S = 1.0, 0.5  # in the air, idling for so long adds 2.5 m/s
_UNPOWERED, _FALLING, _FALL_S = 0.2, 2.0, 0.75
_LIFTING, _SPOOLING_S = 0.1, 3.0  # m/s; the longest that the floor may still carry the vehicle


def detect_airborne(flight: Flight, grounded: Array, has_land_detector: bool) -> Array:
    """By the node's own detector, which wants proof of flight."""
    detector = FlightPhase(_rough_hover_thrust(flight, grounded))
    detector.has_land_detector = has_land_detector
    asked_sink, samples = None, flight.samples()
    if not flight.has_thrust:
        asked_sink = 0.0
        samples = (s._replace(fault=None) if s.fault is Fact.NO_SETPOINT else s for s in samples)
    rows = zip(samples, grounded.tolist(), strict=True)
    airborne = np.fromiter((detector.update(*row, asked_sink) for row in rows), bool, len(flight.t))
    return np.asarray(airborne & ~at_rest(flight, grounded, spooling_s=0.0))


def at_rest(flight: Flight, grounded: Array, spooling_s: float = _SPOOLING_S) -> Array:
    """Rows with too little thrust to fly, on which the vehicle does not fall.

    Each run reaches out to where the vehicle moves up or down, by at most `spooling_s`.
    """
    effort = np.linalg.norm(flight.thrust, axis=1) / _rough_hover_thrust(flight, grounded)
    sink, speed = np.abs(flight.velocity[:, 2]), np.linalg.norm(flight.velocity, axis=1)
    elapsed, resting = flight.elapsed_s, np.zeros(len(flight.t), bool)
    moving = np.concatenate([[-1], np.flatnonzero(sink > _LIFTING), [len(sink)]])
    for rows, least_s in (
        ((effort < _IDLE) & (speed < STILL), _RESTING_S),
        ((effort < _IDLE) & (speed < _BOUNCING), _BOUNCE_S),
        ((effort < _UNPOWERED) & (sink < _FALLING), _FALL_S),
    ):
        edges = np.flatnonzero(np.diff(rows, prepend=False, append=False)).reshape(-1, 2)
        for first, last in edges.tolist():
            if elapsed[last - 1] - elapsed[first] >= least_s or first == 0 or last == len(rows):
                reach = np.searchsorted(
                    elapsed, elapsed[[first, last - 1]] + (-spooling_s, spooling_s)
                )
                before, after = moving[np.searchsorted(moving, (first, last)) - (1, 0)]
                resting[min(max(before + 1, reach[0]), first) : max(min(after, reach[1]), last)] = (
                    True
                )
    return resting


def saturation(flight: Flight, recording: Recording) -> Array:
    """PX4's limit is known. Another controller's shows only where it is normalised to 1."""
    size = np.linalg.norm(flight.thrust, axis=1)
    known = size[~np.isnan(size)]
    top = float(known.max(initial=0.0))
    if not flight.has_thrust or top > 1.05:
        return np.zeros(len(size), bool)
    if np.isfinite(full := CONTROLLERS[flight.controller].full_thrust):
        return np.asarray(size > full * recording.full_thrust)
    return np.asarray((np.abs(size - 1) < 1e-3) & (top < 1.001) & (known.min(initial=1) < 0.9))


def _rough_hover_thrust(flight: Flight, grounded: Array) -> float:
    """From the rows in motion, which neither idling nor a few bursts of full thrust can drag."""
    if not flight.has_thrust:
        return ASSUMED_HOVER_THRUST
    effort = np.abs(flight.thrust[:, 2])
    known = ~grounded & (flight.fault == 0) & (effort > 0)
    if not known.any():
        return 1.0
    top = np.percentile(effort[known], 99)
    idle = np.percentile(effort[known], 0.5)  # a vehicle may skid and bounce at its least thrust
    least = max(0.13 * top, 1.05 * idle if idle < _IDLE * top else 0.0)
    moving = known & (np.linalg.norm(flight.velocity, axis=1) > STILL) & (effort > least)
    if moving.sum() > _LEAST_MOVING * known.sum():
        return float(np.median(effort[moving]))
    return float(np.median(effort[known & (effort >= 0.4 * top)]))
