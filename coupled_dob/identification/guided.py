"""The command that a logged flight's setpoints and state imply, as spectra."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from coupled_dob.arrays import Array, resample
from coupled_dob.identification.candidate import Candidate
from coupled_dob.identification.spectra import Stretch
from coupled_dob.logs.flight import Flight
from coupled_dob.vehicle.cascade import D_DELAY_S, DERIVATIVE_FILTER_S, GROUPS, VERTICAL, AxisGains
from coupled_dob.vehicle.dynamics import GRAVITY

_LARGEST_ERROR_M = 1.5  # further from its setpoint, PX4 may be at a speed limit
_D_LAG_S = DERIVATIVE_FILTER_S + D_DELAY_S
_LINK_STEP_S = 0.005  # the command is interpolated between delays this far apart


class _Terms(NamedTuple):
    """Each is (frequencies, columns), as Guided's `_columns` lays them out."""

    pushed: Array
    off: Array
    slip: Array
    off_sum: Array
    slip_sum: Array


class Guided:
    """One stretch under one group's cascade. Horizontally the mirrored columns follow."""

    def __init__(self, stretch: Stretch, group: str, has_anti_windup: bool) -> None:
        flight, dt = stretch.flight, stretch.dt
        assert flight.guidance and flight.position is not None
        self._stretch, self._guidance, self._group = stretch, flight.guidance, group
        self._arrival = resample(
            stretch.t, flight.t[stretch.rows], flight.guidance.arrival[stretch.rows, None]
        )[:, 0]
        self._position, self._velocity = map(stretch.even, (flight.position, flight.velocity))
        self._terms = lru_cache(64)(self._transform)
        acceleration = stretch.spectrum(self._columns(np.gradient(self._velocity, dt, axis=0)))
        self._acceleration = (
            acceleration / np.sinc(stretch.s.imag * dt / np.pi) / (1 + _D_LAG_S * stretch.s)
        )
        # PX4's anti-windup drains the horizontal integrator whenever it asks for less than hover
        # lift, by 2 Ki / Kv times the acceleration that this costs.
        sinking = gaussian_filter1d(self._velocity[:, 2:], 0.05 / dt, axis=0, order=1) / dt
        tilt = (
            0 * self._velocity[:, :2]
            if flight.tilt is None
            else np.nan_to_num(stretch.even(flight.tilt))
        )
        lost = np.pad(tilt * np.maximum(sinking, 0) / GRAVITY, ((0, 0), (0, 1)))
        self._drained = stretch.spectrum(
            self._columns(2 * has_anti_windup * dt * np.cumsum(lost, axis=0))
        )

    def command(self, vehicle: Candidate) -> Array:
        """The cascade's u."""
        steps, share = divmod(vehicle.values["link_delay_s"] / _LINK_STEP_S, 1)
        early, late = (self._command(vehicle.gains, self._terms(steps + k)) for k in (0, 1))
        return np.asarray(
            (early + share * (late - early)) / (1 + vehicle.values["leak"] / self._stretch.s)
        )

    def excitation(self, gains: AxisGains) -> Array:
        """What the setpoints alone put into the command, which no noise reaches."""
        stretch, guidance = self._stretch, self._guidance
        if guidance.was_compensated and guidance.targets:  # a shaped offset is in the velocity too
            guidance = replace(guidance, setpoints=guidance.planned)
        position, velocity, pushed = (
            stretch.spectrum(np.nan_to_num(x - x[0] * (k == 0))[:, GROUPS[self._group]])
            for k, x in enumerate(np.hsplit(guidance.acting(self._arrival, 0.0), 3))
        )
        if guidance.was_compensated:  # the acceleration then answers the vehicle too
            return np.asarray(stretch.s * velocity)
        return np.asarray(pushed + gains.feedback(gains.error(position, velocity)))

    def _command(self, gains: AxisGains, terms: _Terms) -> Array:
        summed = gains.error(terms.off_sum, terms.slip_sum) - self._drained / gains.velocity_p
        return np.asarray(
            terms.pushed
            + gains.feedback(gains.error(terms.off, terms.slip), summed, self._acceleration)
        )

    def _transform(self, steps: float) -> _Terms:
        position, velocity, pushed = np.hsplit(
            self._guidance.acting(self._arrival, steps * _LINK_STEP_S), 3
        )
        is_held = np.isfinite(position) | np.isfinite(velocity)
        off = np.nan_to_num(position - self._position)
        slip = is_held * (np.nan_to_num(velocity) - self._velocity)
        sums = (self._stretch.dt * (np.cumsum(error, axis=0) - error / 2) for error in (off, slip))
        signals = np.hstack([self._columns(x) for x in (np.nan_to_num(pushed), off, slip, *sums)])
        return _Terms(*np.hsplit(self._stretch.spectrum(signals), 5))

    def _columns(self, signal: Array) -> Array:
        if self._group == VERTICAL:
            return signal[:, 2:]
        return np.hstack([signal[:, :2], self._stretch.mirrored(signal)])


def guided_rows(flight: Flight) -> Array:
    """Where PX4 was following the logged setpoints, and near enough to be linear."""
    if flight.guidance is None or flight.position is None:
        return np.zeros(len(flight.t), bool)
    wanted = flight.guidance.setpoints.at(flight.guidance.arrival, np.nan)[:, :3]
    is_far = np.linalg.norm(np.nan_to_num(wanted - flight.position), axis=1) > _LARGEST_ERROR_M
    return np.asarray(flight.guidance.followed & ~is_far & np.isfinite(flight.position).all(1))
