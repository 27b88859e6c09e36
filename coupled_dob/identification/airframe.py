"""Fits the vehicle's answer to a command, and the noise of its state estimate."""

from collections.abc import Callable

import numpy as np
from scipy.signal import welch

from coupled_dob.arrays import Array
from coupled_dob.identification.spectra import Stretch, Unknown, fit_spectra
from coupled_dob.vehicle.cascade import HORIZONTAL, VERTICAL
from coupled_dob.vehicle.dynamics import Dynamics

USUAL = {
    HORIZONTAL: Dynamics(1.0, 0.18, 0.2, 0.02, 0.2),
    VERTICAL: Dynamics(1.2, 0.05, 0.05, 0.015, 0.1),
}
SLIP_FREQUENCIES = (1.0, 2.0, 4.0, 8.0, 16.0)  # rad/s: the middles of octaves


def dynamics_unknowns(usual: Dynamics) -> list[Unknown]:
    return [
        Unknown(usual.gain, 0.3, 0.6, 2.5),
        Unknown(usual.lag_s, 0.03 + 0.4 * usual.lag_s, 0.005, 0.6),
        Unknown(usual.shape, 0.15, 0.0, 0.7),
        Unknown(usual.delay_s, 0.015, 0.005, 0.2),
        Unknown(usual.drag, 0.2, 0.0, 1.5),
    ]


def motion_residual(
    stretch: Stretch, axes: slice, usual: Dynamics
) -> Callable[[Array, Array], Array]:
    """(Dynamics as an array, U) -> (s + drag) V - gain G U, in m/s^2."""
    velocity = stretch.even(stretch.flight.velocity)[:, axes]
    speed = stretch.spectrum(velocity, usual.lumped[0])
    bend = stretch.derivative_spectrum(velocity, usual.lumped[0])

    def residual(values: Array, command: Array) -> Array:
        dynamics = Dynamics(*values)
        answer = dynamics.gain * dynamics.response(stretch.s) * command
        return np.asarray(bend + dynamics.drag * speed - answer)

    return residual


def fit_dynamics(
    parts: list[Stretch],
    commands: list[Array],
    excitation: list[Array],
    axes: slice,
    usual: Dynamics,
    doubt: float,
) -> Dynamics:
    """Minimises `motion_residual`. `commands` and `excitation` are (frequencies, axes) spectra.

    `doubt` is 1 where `usual` is only typical, and less where it was identified before.
    """
    misfits = [motion_residual(part, axes, usual) for part in parts]
    fit = fit_spectra(
        lambda values: [misfit(values, u) for misfit, u in zip(misfits, commands, strict=True)],
        [u._replace(spread=doubt * u.spread) for u in dynamics_unknowns(usual)],
        excitation,
    )
    return Dynamics(*fit.values.tolist())


def position_slip(parts: list[Stretch], axes: slice) -> list[float]:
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
        octaves = (np.abs(np.log2(2 * np.pi * hertz[1:] / w)) < 0.6 for w in SLIP_FREQUENCIES)
        densities.append([density[1:][o].mean() / (2 * np.pi) if o.any() else 0.0 for o in octaves])
    return np.median(densities or [[0.0] * len(SLIP_FREQUENCIES)], axis=0).tolist()
