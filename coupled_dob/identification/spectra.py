"""Stretches of flight as spectra."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import detrend

from coupled_dob.arrays import Array
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.recording import interpolate
from coupled_dob.vehicle.frames import mirror
from coupled_dob.vehicle.nominal import Vehicle

_SHORTEST_S, _LONGEST_S, _MOST_S = 8.0, 90.0, 360.0
_BAND = (0.35, 30.0)  # rad/s
_GRID_S = 0.01
_TAPER_S = 12.0  # at each end; a quicker one would leak a slow path into the quick frequencies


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

    def even(self, values: Array, ages_s: Array | None = None) -> Array:
        """One of the flight's arrays on the grid. `ages_s` is how old each row's value is."""
        t = self.flight.t[self.rows] - (0.0 if ages_s is None else ages_s[self.rows])
        return interpolate(self.t, t, values[self.rows])

    def command(self, vehicle: Vehicle) -> Array:
        """The flight's u on the grid, at the times when it was computed."""
        flight = self.flight
        return self.even(
            flight.nominal(vehicle), flight.thrust_ages_s if flight.has_thrust else None
        )

    def mirrored(self, signal: Array) -> Array:
        """North and east, as `mirror` gives them; zero where the log has no heading."""
        return np.nan_to_num(np.column_stack(mirror(signal.T, self._heading)))

    def spectrum(self, signal: Array, answers_after_s: float = 0.0) -> Array:
        """(rows, n) -> (frequencies, n). An output's taper follows its input's by the lag."""
        transform = np.fft.rfft(self._taper(answers_after_s) * detrend(signal, axis=0), axis=0)
        return np.asarray(transform[self._in_band] * math.sqrt(self.dt / len(self.t)))

    def derivative_spectrum(self, signal: Array, answers_after_s: float = 0.0) -> Array:
        kept = np.sinc(self.s.imag * self.dt / np.pi)  # by central differences
        return self.spectrum(np.gradient(signal, self.dt, axis=0), answers_after_s) / kept

    @property
    def taper_power(self) -> float:
        """The share of a noise's power that `spectrum` keeps."""
        return float(np.mean(self._taper(0.0) ** 2))

    def _taper(self, late_s: float) -> Array:
        elapsed, length_s = self.t - self.t[0] - late_s, self.t[-1] - self.t[0] - 0.5
        share = np.minimum(elapsed, length_s - elapsed) / min(_TAPER_S, length_s / 2)
        return np.asarray(np.sin(0.5 * np.pi * np.clip(share, 0, 1))[:, None] ** 2)

    @cached_property
    def _heading(self) -> Array:
        heading = np.nan * self.flight.t if self.flight.heading is None else self.flight.heading
        return np.asarray(
            np.arctan2(*self.even(np.column_stack([np.sin(heading), np.cos(heading)])).T)
        )

    @property
    def _frequencies(self) -> Array:
        return 2 * np.pi * np.fft.rfftfreq(len(self.t), self.dt)

    @cached_property
    def _in_band(self) -> Array:
        return (self._frequencies > _BAND[0]) & (
            self._frequencies < min(_BAND[1], 2.1 / self.flight.period_s)
        )


def stretches(
    flights: list[Flight], usable: Callable[[Flight], Array] | None = None
) -> list[Stretch]:
    """The liveliest few minutes of the rows that are airborne and `usable`."""
    found = []
    for flight in flights:
        dt, keep = _GRID_S, ~flight.is_saturated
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
