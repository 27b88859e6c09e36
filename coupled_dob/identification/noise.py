"""The noise of the state estimate, from logs."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.signal import periodogram, welch

from coupled_dob.arrays import Vector
from coupled_dob.identification.candidate import mounted
from coupled_dob.identification.spectra import Stretch, stretches
from coupled_dob.logs.flight import Flight
from coupled_dob.training.pieces import Piece
from coupled_dob.vehicle.cascade import GROUPS
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.outside_force import Mounting

SLIP_FREQUENCIES = (1.0, 2.0, 4.0, 8.0, 16.0)  # rad/s: the middles of octaves

_LEAST_NOISE = 0.002  # m/s
_LEAST_WALK = 0.02  # of that floor: a smaller share could not be seen beside the jitter
_NOISE_BAND_HZ = (2.5, 5.0)  # above what a vehicle is flown at, and within a 10 Hz log


class Noise(NamedTuple):
    """Densities are one-sided, per rad/s."""

    jitter: float  # m/s RMS, white
    walk: float  # (m/s^2)² s: the velocity estimate's random walk
    slip: Vector  # (m/s)² s at SLIP_FREQUENCIES: the position estimate against the velocity's
    force: Vector = ()  # (m/s^2)² s there: the most that the measured outside force carries


def estimate_noise(flights: list[Flight], pieces: list[Piece], group: str) -> Noise:
    axes = GROUPS[group]
    jitter = _velocity_noise(pieces, axes)
    walk = _acceleration_noise(pieces, axes, jitter) ** 2 / (2 * np.pi)
    return Noise(jitter, walk, _position_slip(stretches(flights), axes))


def force_noise(flights: list[Flight], mounting: Mounting, drag: float) -> list[float]:
    """The floor of the force's spectrum, between a probe's sines. Empty without a measured tilt.

    Gusts fall faster with frequency than any noise, which at worst is a random walk. So the quick
    octaves bound the noise of the slow ones, however windy the flight was.
    """
    densities = []
    for part in stretches([flight for flight in flights if flight.tilt is not None]):
        assert part.flight.tilt is not None
        velocity, tilt = part.even(part.flight.velocity), np.nan_to_num(part.even(part.flight.tilt))
        climb = np.gradient(velocity[:, 2:], part.dt, axis=0) / GRAVITY
        force = part.derivative_spectrum(velocity[:, :2]) + drag * part.spectrum(velocity[:, :2])
        force -= mounted(mounting, part.s) * part.spectrum(tilt * (1 - climb))
        power, w = np.abs(force) ** 2 / (np.pi * np.log(2) * part.taper_power), part.s.imag[:, 0]
        bands = (np.abs(np.log2(w / middle)) < 0.6 for middle in SLIP_FREQUENCIES)
        densities.append([np.median(power[band]) if band.any() else np.inf for band in bands])
    if not densities:
        return []
    octaves = np.median(densities, axis=0).tolist()
    return list(accumulate(octaves[::-1], lambda above, density: min(density, 4 * above)))[::-1]


def _velocity_noise(pieces: list[Piece], axes: slice) -> float:
    """White noise, from second differences. A slow log cannot show it, so a floor stands in."""
    bends = [np.diff(p.velocity[:, axes], 2, axis=0).ravel() for p in pieces if p.dt < 0.035]
    measured = 1.48 * np.median(np.abs(np.concatenate(bends))) / np.sqrt(6) if bends else 0.0
    return float(max(measured, _LEAST_NOISE))


def _acceleration_noise(pieces: list[Piece], axes: slice, jitter: float) -> float:
    """The floor between the lines of the spectrum, so that a probe's sines do not count.

    What the white `jitter` puts there is taken off, since that does not grow at low frequencies.
    """
    densities = []
    for piece in pieces:
        acceleration = np.diff(piece.velocity[:, axes], axis=0) / piece.dt
        hertz, density = periodogram(acceleration, 1 / piece.dt, "hann", axis=0)
        low = min(_NOISE_BAND_HZ[0], 0.5 * hertz[-1])
        in_band = (hertz >= low) & (hertz <= _NOISE_BAND_HZ[1])
        floor = np.median(density[in_band], axis=0).max() / np.log(2)
        white = 2 * piece.dt * (jitter**2 - _LEAST_NOISE**2)
        explained = white * (2 * np.pi * np.median(hertz[in_band])) ** 2
        densities.append(max(floor - explained, _LEAST_WALK * floor))
    return float(np.sqrt(np.median(densities)))


def _position_slip(parts: list[Stretch], axes: slice) -> list[float]:
    """The density of p' - v between the two estimates, (m/s)² per rad/s, at SLIP_FREQUENCIES."""
    densities = []
    for part in parts:
        position = part.flight.position
        if position is None or not np.isfinite(position[part.rows]).all():
            continue
        t, velocity = part.flight.t[part.rows], part.flight.velocity[part.rows, axes]
        steps = np.diff(t)[:, None]
        slip = (
            np.diff(position[part.rows, axes], axis=0) / steps - (velocity[1:] + velocity[:-1]) / 2
        )
        window = min(round(8 / steps.mean()), len(slip))
        hertz, density = welch(slip, 1 / steps.mean(), nperseg=window, average="median", axis=0)
        bands = (np.abs(np.log2(2 * np.pi * hertz[1:] / w)) < 0.6 for w in SLIP_FREQUENCIES)
        densities.append([density[1:][b].mean() / (2 * np.pi) if b.any() else 0.0 for b in bands])
    octaves = np.median(densities or [[0.0] * len(SLIP_FREQUENCIES)], axis=0).tolist()
    # An estimator corrects in steps, so a fall steeper than first order does not last.
    return list(accumulate(octaves, lambda below, density: max(density, below / 4)))
