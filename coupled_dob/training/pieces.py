"""Training data: unbroken pieces of flight on an even time grid, split into folds."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import lfilter, savgol_filter

from coupled_dob.arrays import Array, resample
from coupled_dob.features.feature_map import lag_weights
from coupled_dob.logs.flight import MIN_STRETCH_S, Flight
from coupled_dob.training.forecast_error import coming_disturbance, unexplained_velocity
from coupled_dob.vehicle.disturbance import HORIZON_S
from coupled_dob.vehicle.nominal import Vehicle

FOLDS = 5
_LONGEST_S = 120.0
_FASTEST_PERIOD_S = 0.005
_TOUCHDOWN_S = 1.5  # land detectors fire this long after the impact
_LABEL_DEGREE = 3


@dataclass(frozen=True)
class Piece:
    dt: float
    velocity: Array
    nominal: Array
    fold: Array  # per row
    is_saturated: Array | None = None  # per row, or near one that is: it teaches nothing

    @property
    def t(self) -> Array:
        return self.dt * np.arange(len(self.velocity))

    @property
    def duration_s(self) -> float:
        return self.dt * len(self.velocity)

    @cached_property
    def target(self) -> Array:
        target = coming_disturbance(self.t, self.velocity, self.nominal)
        if self.is_saturated is not None:
            target[self.is_saturated] = np.nan
        return target

    @property
    def scored(self) -> Array:
        return np.asarray(np.isfinite(self.target[:, 0]))

    @property
    def integral(self) -> Array:
        return unexplained_velocity(self.t, self.velocity, self.nominal)

    @cached_property
    def measured(self) -> Array:
        """Each step's mean disturbance, (v - v before) / dt - mean u; zero in the first row."""
        return np.asarray(np.diff(self.integral, axis=0, prepend=0.0) / self.dt)

    def slope(self, signal: Array, window_s: float) -> Array:
        """A signal's derivative, from a polynomial fitted around each sample."""
        window = min(max(round(window_s / self.dt), _LABEL_DEGREE + 2) | 1, (len(signal) - 1) | 1)
        return np.asarray(
            savgol_filter(signal, window, _LABEL_DEGREE, deriv=1, delta=self.dt, axis=0)
        )

    def labels(self, window_s: float) -> Array:
        """Δ = v' - u, with both smoothed alike so that their difference has no false lag."""
        return self.slope(self.integral, window_s)

    def history(self, lags_s: Array) -> Array:
        """(3, rows, lags)."""
        return np.stack(
            [resample(self.t - lag, self.t, self.velocity).T for lag in lags_s], axis=-1
        )

    def command_bank(self) -> Array:
        """(3, rows, 1 + lags): the command, then its lagged copies."""
        start = self.nominal[0]
        lagged = [
            start + lfilter([new, old], [1, -kept], self.nominal - start, axis=0)
            for kept, old, new in lag_weights(self.dt)
        ]
        return np.stack([self.nominal, *lagged], axis=-1).transpose(1, 0, 2)


def cut_pieces(
    flights: list[Flight], vehicle: Vehicle, *, trim_touchdown: bool = True
) -> list[Piece]:
    pieces = []
    for flight in flights:
        dt, nominal = max(flight.period_s, _FASTEST_PERIOD_S), flight.nominal(vehicle)
        for part in flight.stretches:
            t = flight.t[part] - flight.t[part][0]
            lands = part.stop == len(flight.t) or not flight.airborne[part.stop]
            end = t[-1] - _TOUCHDOWN_S * (trim_touchdown and lands and not flight.airborne.all())
            if end < MIN_STRETCH_S:
                continue
            grid = np.arange(0, end, dt)
            columns = flight.velocity[part], nominal[part], flight.is_saturated[part, None]
            velocity, command, saturated = (resample(grid, t, values) for values in columns)
            near = maximum_filter1d(saturated[:, 0], 2 * round(HORIZON_S / dt) + 1) > 0
            splits = (
                np.array_split(x, math.ceil(end / _LONGEST_S)) for x in (velocity, command, near)
            )
            cut = (
                Piece(dt, v, u, np.zeros(len(v), int), s) for v, u, s in zip(*splits, strict=True)
            )
            pieces += [piece for piece in cut if not near.any() or piece.scored.any()]
    return pieces


def held_out_sample(pieces: list[Piece], seconds: float) -> list[Piece]:
    """At most about `seconds` of pieces from all over, in folds that are each one run of time."""
    total = sum(piece.duration_s for piece in pieces)
    picks = np.linspace(
        0, len(pieces) - 1, min(math.ceil(len(pieces) * seconds / total), len(pieces))
    )
    sample = [pieces[round(pick)] for pick in picks]
    total, before, folded = sum(p.dt * p.scored.sum() for p in sample), 0.0, []
    for piece in sample:
        elapsed = before + piece.dt * np.cumsum(piece.scored)
        before = elapsed[-1]
        folded.append(
            replace(piece, fold=np.minimum(FOLDS * elapsed / total, FOLDS - 1).astype(int))
        )
    return folded
