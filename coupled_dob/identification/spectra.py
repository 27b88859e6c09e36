"""Stretches of flight as spectra, and a robust fit of a model to them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import least_squares
from scipy.signal import detrend

from coupled_dob.arrays import Array, resample
from coupled_dob.logs.flight import Flight

_SHORTEST_S, _LONGEST_S, _MOST_S = 8.0, 90.0, 360.0
_BAND = (0.35, 14.0)  # rad/s
_FASTEST_PERIOD_S = 0.008
_NEIGHBOURS = 31  # frequencies over which the noise counts as level
_ABOVE_NOISE = 4.0
_SHARED = 2.0  # the taper makes this many neighbouring frequencies one
_ROUNDS = 3


@dataclass(frozen=True)
class Stretch:
    """Unbroken rows of a flight, on an even grid."""

    flight: Flight
    rows: slice
    t: Array

    @property
    def dt(self) -> float:
        return float(self.t[1] - self.t[0])

    @cached_property
    def s(self) -> Array:
        """jω for each row of `spectrum`, as a column."""
        return 1j * self._frequencies[self._in_band][:, None]

    def even(self, values: Array, later_s: float = 0.0) -> Array:
        """One of the flight's arrays on the grid."""
        return resample(self.t + later_s, self.flight.t[self.rows], values[self.rows])

    def spectrum(self, signal: Array, answers_after_s: float = 0.0) -> Array:
        """(rows, n) -> (frequencies, n). An output's taper follows its input's by the lag."""
        share = (self.t - self.t[0] - answers_after_s) / (self.t[-1] - self.t[0] - 0.5)
        taper = np.sin(np.pi * np.clip(share, 0, 1))[:, None] ** 2
        transform = np.fft.rfft(taper * detrend(signal, axis=0), axis=0)
        return np.asarray(transform[self._in_band] * math.sqrt(self.dt / len(self.t)))

    def derivative_spectrum(self, signal: Array, answers_after_s: float = 0.0) -> Array:
        kept = np.sinc(self.s.imag * self.dt / np.pi)  # by central differences
        return self.spectrum(np.gradient(signal, self.dt, axis=0), answers_after_s) / kept

    @property
    def _frequencies(self) -> Array:
        return 2 * np.pi * np.fft.rfftfreq(len(self.t), self.dt)

    @property
    def _in_band(self) -> Array:
        return (self._frequencies > _BAND[0]) & (self._frequencies < min(_BAND[1], 0.9 / self.dt))


def stretches(
    flights: list[Flight], usable: Callable[[Flight], Array] | None = None
) -> list[Stretch]:
    """The liveliest few minutes of the rows that are airborne and `usable`."""
    found = []
    for flight in flights:
        dt, keep = max(flight.period_s, _FASTEST_PERIOD_S), ~flight.is_saturated
        if usable:
            keep &= usable(flight)
        for part in flight.stretches:
            edges = np.flatnonzero(np.diff(keep[part], prepend=False, append=False)) + part.start
            for first, last in edges.reshape(-1, 2).tolist():
                grid = np.arange(flight.t[first], flight.t[last - 1], dt)
                if len(grid) * dt >= _SHORTEST_S:
                    for t in np.array_split(grid, math.ceil(len(grid) * dt / _LONGEST_S)):
                        start, stop = first + np.searchsorted(flight.t[first:last], t[[0, -1]])
                        found.append(
                            Stretch(flight, slice(max(start - 1, first), min(stop + 1, last)), t)
                        )
    found.sort(key=lambda s: -float(s.flight.velocity[s.rows].std(axis=0).sum()) * len(s.t) ** 0.5)
    elapsed = np.cumsum([0, *(s.dt * len(s.t) for s in found)])
    return [stretch for stretch, before in zip(found, elapsed, strict=False) if before < _MOST_S]


class Unknown(NamedTuple):
    """What a parameter is before the data speak, give or take `spread`."""

    usual: float
    spread: float
    lowest: float
    highest: float


class Fit(NamedTuple):
    values: Array
    errors: Array  # one standard deviation
    residuals: list[Array]


def fit_spectra(
    residuals: Callable[[Array], list[Array]],
    unknowns: Sequence[Unknown],
    excitation: list[Array] | None = None,
) -> Fit:
    """Minimise Σ |residual / its noise|² + Σ ((value - usual) / spread)².

    In closed loop, noise also reaches the input, and a fit to it finds the controller's inverse.
    With `excitation`, only the frequencies at which that stands above the noise count.
    """
    usual, spread, lowest, highest = np.array(unknowns, float).T
    values = np.clip(usual, lowest + 1e-6, highest - 1e-6)
    for _ in range(_ROUNDS):
        weights = []
        for index, residual in enumerate(residuals(values)):
            noise = median_filter(np.abs(residual), (_NEIGHBOURS, 1), mode="mirror") + 1e-5
            weight = 1 / (noise * math.sqrt(_SHARED))
            if excitation is not None:
                size = np.abs(excitation[index])
                weight *= size / np.hypot(size, _ABOVE_NOISE * noise)
            weights.append(weight)

        def weighted(trial: Array, weights: list[Array] = weights) -> Array:
            rows = np.concatenate(
                [(w * r).ravel() for w, r in zip(weights, residuals(trial), strict=True)]
            )
            return np.concatenate([rows.real, rows.imag, (trial - usual) / spread])

        result = least_squares(
            weighted, values, bounds=(lowest, highest), x_scale=spread, max_nfev=40, ftol=1e-5
        )
        values = result.x
    errors = np.sqrt(np.diag(np.linalg.inv(result.jac.T @ result.jac)))
    return Fit(values, errors, residuals(values))
