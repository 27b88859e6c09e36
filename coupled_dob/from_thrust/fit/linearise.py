"""The learned observer as linear filters: the unlearned channels, and each term of the basis."""

from functools import cache

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.signal import ss2tf

from coupled_dob.arrays import Array
from coupled_dob.decomposition.chebyshev import Basis
from coupled_dob.decomposition.gains import RiccatiTuning
from coupled_dob.features.feature_map import BANK_TO_FEATURES, FeatureMap, lag_weights
from coupled_dob.from_thrust.fit.thrust_loop import (
    CONTROL_PERIOD_S,
    STEP_BACK,
    S,
    Transfer,
    polynomial_response,
)
from coupled_dob.training.pieces import Piece

STEP_MEAN = np.array([0.5, 0.5])


@cache
def unlearned_filter(tuning: RiccatiTuning, dt: float) -> tuple[Array, Array]:
    """The settled Riccati observer with Θ = 0, from each step's disturbance to the estimate."""
    transition = np.array([[1, dt, dt * dt / 2], [0, 1, dt], [0, 0, 1]])
    drive = dt * np.diag([1, tuning.bandwidth**2, (tuning.bandwidth * tuning.slope_bandwidth) ** 2])
    noise, measured = tuning.smoothing**-2 / dt, np.eye(3)[:1]
    covariance = solve_discrete_are(transition.T, measured.T, drive, noise)
    gain = covariance[:, :1] / (covariance[0, 0] + noise)
    closed = (np.eye(3) - gain @ measured) @ transition
    numerator, denominator = ss2tf(closed, gain, closed[1:2], gain[1:2])
    # That filter takes the integral; dividing out its differentiator makes it take the increments.
    return dt * np.cumsum(numerator[0])[:-1], denominator


def unlearned_transfer(tuning: RiccatiTuning) -> tuple[Transfer, Array]:
    """The response with Θ = 0, and the share of a learned term that it leaves in the estimate."""
    follows = polynomial_response(*unlearned_filter(tuning, CONTROL_PERIOD_S))
    absorbed = follows * polynomial_response(STEP_MEAN)
    return Transfer(follows * (1 - STEP_BACK) / CONTROL_PERIOD_S, -absorbed), 1 - absorbed


def term_transfers(
    features: FeatureMap, basis: Basis, pieces: list[Piece], axes: slice
) -> Transfer:
    """Each term's response, (frequencies, operating points, terms).

    The points are hover, and the histories at which training met its extremes of speed and of
    acceleration. Couplings between axes are of second order at hover, and are left out.
    """
    lags = features.history_lags_s
    points = np.zeros((1, len(lags)))
    if pieces:
        flown = np.vstack([p.history(lags)[axes, p.scored].reshape(-1, len(lags)) for p in pieces])
        sizes = flown[:, 0], flown[:, 0] - flown[:, -1]
        extremes = [pick(size) for size in sizes for pick in (np.argmin, np.argmax)]
        points = np.vstack([points, 0.9 * flown[extremes]])
    taps, commands = len(lags), len(BANK_TO_FEATURES)
    nudge = 1e-6
    nudges = nudge * np.vstack([np.eye(taps + commands), -np.eye(taps + commands)])
    inputs: Array = np.zeros((3, len(points), len(nudges), taps + commands))
    inputs[axes.start] = np.pad(points, ((0, 0), (0, commands)))[:, None] + nudges
    inputs = inputs.reshape(3, -1, taps + commands)
    terms = basis(features.clamp(features.unscaled(inputs[..., :taps], inputs[..., taps:])))
    above, below = np.split(terms[axes.start].reshape(len(points), len(nudges), -1), 2, axis=1)
    slopes = (above - below) / (2 * nudge)
    kept, old, new = np.transpose(lag_weights(CONTROL_PERIOD_S))
    back = STEP_BACK[:, None]
    bank = np.hstack([np.ones_like(back), (new + old * back) / (1 - kept * back)])
    return Transfer(
        np.einsum("fi,pit->fpt", np.exp(-np.outer(S, lags)), slopes[:, :taps]),
        np.einsum("fi,pit->fpt", bank, slopes[:, taps:]),
    )
