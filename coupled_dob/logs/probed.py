"""Finds the probe in the feedforward that the user's own controller was given."""

import numpy as np
from scipy.signal import correlate

from coupled_dob.arrays import Array, resample
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.guidance import Guidance
from coupled_dob.logs.recording import Stream
from coupled_dob.onboard.probe import DURATION_S
from coupled_dob.onboard.probe_signal import FULL_RADIUS_M, ProbeSignal

_GRID_S = 0.01
_LIKENESS = 0.5  # a probe that ends after a third of its time still has this


def probe_guidance(flight: Flight, arrival: Array, feedforward: Stream) -> Guidance | None:
    """The probe, as setpoints about the place where the vehicle hovered; None without one.

    Only the probe is known to be independent of the vehicle, so no other stretch counts.
    """
    start = _start_s(feedforward)
    if start is None or flight.position is None:
        return None
    is_shaken = feedforward.at(arrival, 0.0).any(axis=1)
    probed = is_shaken & (arrival > start) & (arrival < start + DURATION_S)
    if not probed.any():
        return None
    held = np.append(np.median(flight.position[probed], axis=0), np.zeros(3))
    rows = np.hstack([np.tile(held, (len(feedforward.rows), 1)), feedforward.rows])
    planned = Stream(feedforward.arrival, rows * (np.arange(9) < 6))
    return Guidance(arrival, probed, Stream(feedforward.arrival, rows), False, planned, True)


def _start_s(feedforward: Stream) -> float | None:
    signal, times = ProbeSignal(FULL_RADIUS_M), np.arange(0, DURATION_S, _GRID_S)
    probe = np.array([signal.at(t, 1.0)[2] for t in times.tolist()])
    grid = np.arange(feedforward.arrival[0], feedforward.arrival[-1] + DURATION_S, _GRID_S)
    sent = np.nan_to_num(resample(grid, *feedforward)) * (grid <= feedforward.arrival[-1])[:, None]
    if len(sent) < len(probe):
        return None
    shared = correlate(sent, probe, "valid")[:, 0]
    first = int(shared.argmax())
    most = np.linalg.norm(sent[first : first + len(probe)]) * np.linalg.norm(probe)
    return float(grid[first]) if shared[first] > _LIKENESS * most > 0 else None
