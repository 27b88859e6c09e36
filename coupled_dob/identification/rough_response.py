"""Identifies how the vehicle answers a command: v' = gain * lagged u - drag * v."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter, welch

from coupled_dob.arrays import Array, resample
from coupled_dob.decomposition.ridge import NormalEquations, huber_weights
from coupled_dob.training.pieces import Piece
from coupled_dob.vehicle.cascade import GROUPS, HORIZONTAL, VERTICAL
from coupled_dob.vehicle.dynamics import Dynamics

CONTROL_PERIOD_S = 0.01

_LAGS_S = (0.01, 0.025, 0.04, 0.06, 0.08, 0.1, 0.125, 0.15, 0.175, 0.2, 0.24, 0.3, 0.4)
_DELAYS_S = (0.0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1, 0.13)
_SMOOTH_S, _TREND_S = 0.08, 1.5
_ROW_STEP = 5
# Gain, lag, delay and drag where the logs cannot tell, and the bounds on what they may tell.
_TYPICAL = {HORIZONTAL: (1.0, 0.15, 0.05, 0.2), VERTICAL: (1.2, 0.04, 0.02, 0.1)}
_LOWEST, _HIGHEST = (0.7, 0.01, 0.0, 0.0), (2.0, 0.4, 0.2, 1.0)
_TRUSTED, _WORTHLESS = 0.25, 0.6  # shares of the acceleration left unexplained
_LEAST_TILT_LAG_S = 0.12
_LEAST_NOISE = 0.002  # m/s
_NOISE_BAND_HZ = (2.5, 5.0)  # above what a vehicle is flown at, and within a 10 Hz log


@dataclass(frozen=True)
class Response:
    """`unseen_lag_s` acts before u: the attitude lag, where u is built from measured attitude."""

    gain: float
    lag_s: float
    delay_s: float
    drag: float  # 1/s
    unseen_lag_s: float
    velocity_noise: float  # m/s
    acceleration_noise: float  # m/s^2 per root Hz: an inertial estimate's random walk
    unexplained: float  # share of the acceleration

    @property
    def trust(self) -> float:
        return _trust(self.unexplained)

    @property
    def dynamics(self) -> Dynamics:
        """From the command as computed, one control period before it is paired with a sample."""
        delay_s = self.delay_s + CONTROL_PERIOD_S
        return Dynamics(self.gain, self.lag_s + self.unseen_lag_s, 0.0, delay_s, self.drag)

    def with_dynamics(self, dynamics: Dynamics) -> Response:
        """A second-order lag counts as a first-order one, and some delay."""
        lag_s = dynamics.lag_s * max(1 - dynamics.shape, 0.5)
        delay_s = max(dynamics.lumped[0] - lag_s - CONTROL_PERIOD_S, 0.0)
        return replace(self, gain=dynamics.gain, lag_s=lag_s, delay_s=delay_s, drag=dynamics.drag)


def _trust(unexplained: float) -> float:
    """From 1 to 0. Without excitation a fit finds the controller's inverse, not the vehicle."""
    return min(max((_WORTHLESS - unexplained) / (_WORTHLESS - _TRUSTED), 0.0), 1.0)


def identify(pieces: list[Piece], group: str, controller: str, thrust_age_s: float) -> Response:
    fitted, unexplained = _best_fit(pieces, GROUPS[group])
    # A log that held each command late shows less delay than the node will meet.
    fitted[2] += max(thrust_age_s - CONTROL_PERIOD_S, 0.0)
    trust = _trust(unexplained)
    blend = trust * np.clip(fitted, _LOWEST, _HIGHEST) + (1 - trust) * np.array(_TYPICAL[group])
    gain, lag_s, delay_s, drag = blend.tolist()
    missing_s = max(_LEAST_TILT_LAG_S - lag_s - delay_s, 0.0) if group == HORIZONTAL else 0.0
    unseen_s = missing_s if controller == "force_vector" else 0.0
    noise = _velocity_noise(pieces, GROUPS[group]), _acceleration_noise(pieces, GROUPS[group])
    lag_s += missing_s - unseen_s
    return Response(gain, lag_s, delay_s, drag, unseen_s, *noise, unexplained)


def _best_fit(pieces: list[Piece], axes: slice) -> tuple[Array, float]:
    """(gain, lag, delay, drag), and the share left unexplained."""
    step = CONTROL_PERIOD_S
    parts, free = [], []
    for piece in pieces:
        grid = np.arange(0, piece.t[-1], step)
        velocity, nominal = (
            resample(grid, piece.t, s[:, axes]) for s in (piece.velocity, piece.nominal)
        )
        saturated = np.zeros(len(piece.t)) if piece.is_saturated is None else piece.is_saturated
        free.append(np.tile(np.interp(grid, piece.t, saturated)[:, None] == 0, velocity.shape[1]))
        parts.append([_band(s) for s in (np.gradient(velocity, step, axis=0), velocity, nominal)])
    first = round(0.5 / step)
    acceleration, velocity = (
        np.concatenate([p[i][first::_ROW_STEP].ravel() for p in parts]) for i in (0, 1)
    )
    used = np.concatenate([rows[first::_ROW_STEP].ravel() for rows in free])
    acceleration, velocity = acceleration[used], velocity[used]
    best = np.inf, np.zeros(4)
    for lag_s, delay_s in itertools.product(_LAGS_S, _DELAYS_S):
        decay, shift = np.exp(-step / lag_s), round(delay_s / step)
        lagged = [lfilter([(1 - decay) / 2] * 2, [1, -decay], p[2], axis=0) for p in parts]
        command = np.concatenate(
            [u[first - shift : len(u) - shift : _ROW_STEP].ravel() for u in lagged]
        )
        rows, weights = np.column_stack([command[used], -velocity]), None
        for _ in range(3):
            gain, drag = NormalEquations.of(rows, acceleration, weights).solve(1e-9)
            residual = acceleration - rows @ (gain, drag)
            weights = huber_weights(residual)
        error = float(np.abs(residual).mean())
        if error < best[0]:
            best = error, np.array([gain, lag_s, delay_s, drag])
    return best[1], float((best[0] + 1e-9) / (np.abs(acceleration).mean() + 1e-9))


def _band(signal: Array) -> Array:
    smooth, trend = (
        gaussian_filter1d(signal, width / CONTROL_PERIOD_S, axis=0)
        for width in (_SMOOTH_S, _TREND_S)
    )
    return np.asarray(smooth - trend)


def _velocity_noise(pieces: list[Piece], axes: slice) -> float:
    """White noise, from second differences. A slow log cannot show it, so a floor stands in."""
    bends = [np.diff(p.velocity[:, axes], 2, axis=0).ravel() for p in pieces if p.dt < 0.035]
    measured = 1.48 * np.median(np.abs(np.concatenate(bends))) / np.sqrt(6) if bends else 0.0
    return float(max(measured, _LEAST_NOISE))


def _acceleration_noise(pieces: list[Piece], axes: slice) -> float:
    densities = []
    for piece in pieces:
        acceleration = np.diff(piece.velocity[:, axes], axis=0) / piece.dt
        window = min(round(2 / piece.dt), len(acceleration))
        hertz, density = welch(acceleration, 1 / piece.dt, nperseg=window, average="median", axis=0)
        low = min(_NOISE_BAND_HZ[0], hertz[-2])
        densities.append(density[(hertz >= low) & (hertz <= _NOISE_BAND_HZ[1])].mean(axis=0).max())
    return float(np.sqrt(np.median(densities)))
