"""Fits the drag curve and the attitude's bias, along with the wind that each stretch met.

Flying both ways tells drag from wind, and two headings tell wind from bias. What was not flown
keeps its prior, and so widens the range of the wind that the node gives.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares

from coupled_dob.arrays import Array
from coupled_dob.identification.knowledge import Figure
from coupled_dob.identification.spectra import Stretch, stretches
from coupled_dob.logs.flight import Flight
from coupled_dob.vehicle.drag import Drag, KnownDrag
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.frames import rotate

_SMOOTHING_S, _ROW_S = 0.5, 0.5
_LEAST_DRAG, _DRAG_SPREADS = 0.08, (0.3, 0.6)  # 1/s; of its logarithm
_UNEVEN, _GROWTH, _GROWTH_SPREAD = 0.08, 0.05, 0.04  # of the logarithm, either way; s/m
_BIAS, _WIND = 0.2, 4.0  # m/s^2, m/s
_LEAST_NOISE = 0.02  # m/s^2
# From one flight to the next: the logarithm of the mass, which a load raises, and the bias.
_MASS_SPREAD, _BIAS_WANDER = 0.19, 0.05


class _Rows(NamedTuple):
    """Complex: north + j east. `heading` has the length 1."""

    force: Array
    velocity: Array
    heading: Array


def fit_drag(flights: list[Flight], near_hover: Figure) -> KnownDrag | None:
    """`near_hover` is the drag (1/s) that small motions showed. None where no log has a tilt."""
    parts = stretches([flight for flight in flights if flight.attitudes() is not None])
    if not (rows := [_rows(part) for part in parts]):
        return None
    usual = max(near_hover.value, _LEAST_DRAG)
    spread = np.clip((near_hover.high - near_hover.low) / (4 * usual), *_DRAG_SPREADS)
    centre = np.array([math.log(usual / (1 + _GROWTH)), 0.0, _GROWTH, *[0.0] * (2 + 2 * len(rows))])
    spreads = np.array([spread, _UNEVEN, _GROWTH_SPREAD, _BIAS, _BIAS, *[_WIND] * 2 * len(rows)])

    def airspeeds(x: Array) -> list[Array]:
        winds = x[5::2] + 1j * x[6::2]
        return [
            (part.velocity - wind) / part.heading for part, wind in zip(rows, winds, strict=True)
        ]

    def misfits(x: Array) -> list[Array]:
        pairs = zip(rows, airspeeds(x), strict=True)
        return [part.force - part.heading * _drag(x).force(airspeed) for part, airspeed in pairs]

    def residuals(x: Array, noises: Sequence[float]) -> Array:
        left = np.concatenate([m / noise for m, noise in zip(misfits(x), noises, strict=True)])
        return np.concatenate([left.real, left.imag, (x - centre) / spreads])

    x, lowest = centre, np.where(np.arange(len(centre)) == 2, 0.0, -np.inf)
    for _ in range(3):
        noises = [_noise(misfit) for misfit in misfits(x)]
        fit = least_squares(residuals, x, bounds=(lowest, np.inf), x_scale=spreads, args=(noises,))
        x = fit.x
    covariance = np.linalg.inv(fit.jac.T @ fit.jac)[:5, :5]
    # A load stays for the whole flight, so the range must hold it on top of the fit's own error.
    size_spread = np.linalg.inv(covariance)[0, 0] ** -0.5
    loaded = (size_spread + _MASS_SPREAD) ** 2 - size_spread**2
    covariance += np.diag([loaded, 0, 0, _BIAS_WANDER**2, _BIAS_WANDER**2])
    doubts = [
        (_drag(x[:5] + step), _drag(x[:5] - step)) for step in np.linalg.cholesky(covariance).T
    ]
    flown = max(np.percentile(np.abs(airspeed), 95) for airspeed in airspeeds(x))
    return KnownDrag(_drag(x), tuple(doubts), float(flown))


def _drag(x: Array) -> Drag:
    size, uneven, growth, forward, sideways = x[:5].tolist()
    return Drag(
        math.exp(size - uneven), math.exp(size + uneven), max(growth, 0.0), forward, sideways
    )


def _rows(part: Stretch) -> _Rows:
    attitudes = part.flight.attitudes()
    assert attitudes is not None
    nose, up = (part.even(np.column_stack(rotate(attitudes.T, v))) for v in ((1, 0, 0), (0, 0, -1)))
    velocity, slope = part.even(part.flight.velocity), up[:, :2] / np.maximum(-up[:, 2:], 0.5)
    acceleration = np.gradient(velocity, part.dt, axis=0)
    force = acceleration[:, :2] - (GRAVITY - acceleration[:, 2:]) * slope
    across, step = velocity[:, :2] + velocity[:, 2:] * slope, round(_ROW_S / part.dt)
    force, across, heading = (
        gaussian_filter1d(x @ (1, 1j), _SMOOTHING_S / part.dt)[2 * step : -2 * step : step]
        for x in (force, across, nose[:, :2])
    )
    return _Rows(force, across, np.exp(1j * np.angle(heading)))


def _noise(misfit: Array) -> float:
    """Of one row on one axis. Gusts last, so each counts as often as it has like neighbours."""
    power = np.mean(np.abs(misfit) ** 2) + 2 * _LEAST_NOISE**2
    alike = np.correlate(misfit, misfit, "full")[len(misfit) :].real / (len(misfit) * power)
    return math.sqrt(0.5 * power * (1 + 2 * alike[: np.argmax(np.append(alike, 0) <= 0)].sum()))
