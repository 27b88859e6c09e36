"""Whether flights hold enough to train on."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from coupled_dob.logs.causes import frequent_breaks
from coupled_dob.logs.flight import MIN_TRAINING_S, Flight
from coupled_dob.training.pieces import Piece

MIN_EXCITATION = 0.2  # m/s^2
_SATURATED = 0.05


def excitation(pieces: list[Piece]) -> float:
    """The RMS of deliberate acceleration (m/s^2), with vibration smoothed away."""
    smooth = [
        gaussian_filter1d(p.velocity, 0.3 / p.dt, axis=0, order=1, mode="nearest") / p.dt
        for p in pieces
    ]
    return float(np.sqrt(np.mean(np.sum(np.vstack(smooth) ** 2, axis=1))))


def training_problem(flights: list[Flight], pieces: list[Piece]) -> str:
    for flight in flights:
        if flight.unsupported:
            return flight.unsupported
    seconds = sum(flight.usable_s for flight in flights)
    saturated = max(flight.saturated_share for flight in flights)
    cause = f" (the thrust is saturated for {saturated:.0%})" if saturated > _SATURATED else ""
    if breaks := next(filter(None, map(frequent_breaks, flights)), ""):
        cause += f", since {breaks}"
    if seconds < MIN_TRAINING_S:
        return (
            f"only {seconds:.1f} s of usable flight{cause}; training needs at least"
            f" {MIN_TRAINING_S:.0f} s"
        )
    if sum(piece.dt * piece.scored.sum() for piece in pieces) < MIN_TRAINING_S / 2:
        return (
            f"its {seconds:.1f} s of usable flight come in stretches too short to train on{cause}"
        )
    return ""


def excitation_warning(pieces: list[Piece]) -> str:
    level = excitation(pieces)
    if level >= MIN_EXCITATION:
        return ""
    return (
        f"too little excitation to learn from (RMS acceleration {level:.2f} m/s^2, under"
        f" {MIN_EXCITATION}); fly the probe (calibrate.launch.py), or a minute of brisk manoeuvres"
    )
