"""Chooses the poles and gains of w: the least error within the margin and the noise limit."""

import math

import numpy as np
from scipy.optimize import minimize

from coupled_dob.arrays import Array
from coupled_dob.feedforward.error_observer import FeedbackTuning
from coupled_dob.feedforward.fit.closed_loop import ClosedLoop
from coupled_dob.from_thrust.fit.thrust_loop import HARMLESS_NOISE, noise_limit
from coupled_dob.identification.knowledge import LINK_SHARE, margins_to_keep

# For each field of FeedbackTuning: a start that hardly acts, a usual step, and the range.
_SEARCH = np.array(
    [
        (1.0, 5.0, 0.1, 40.0),
        (0.9, 0.5, 0.5, 4.0),
        (0.1, 1.0, 0.1, 6.0),
        (0.0, 0.5, -0.5, 4.0),
        (0.0, 0.05, -0.1, 0.4),
        (0.0, 2.0, 0.0, 20.0),
        (0.0, 5.0, 0.0, 60.0),
        (0.5, 2.0, 0.0, 10.0),
    ]
)
_PLAIN_FIELDS = 5
_STARTS = (
    (1.0, 8.0),
    (6.0, 0.5),
    (8.0, 8.0),
)  # (bandwidth, drift bandwidth): it has several minima
_SLACK = 0.004
_NEGLIGIBLE_M = 0.004  # an error below this is not worth any noise
_MOST_ECHO = 0.8  # from 1, the output chatters at half the rate of the odometry
_LEAST_LOAD_DAMPING = -0.005  # s: a stiffly held vehicle must not pump a slung load


def tune(
    loop: ClosedLoop, min_margin: float, *, tracking: bool, is_level: bool, bandwidth: float | None
) -> FeedbackTuning:
    """Minimises log(error) + price log(noise), in m and m/s^2, within the margin."""
    own = loop.own()
    over_own, price = loop.horizontal_noise if is_level else loop.vertical_noise
    margin = margins_to_keep(min_margin, own.margins)
    most_noise = noise_limit(own.command_noise, over_own)
    least_damping = min(_LEAST_LOAD_DAMPING, own.load_damping) if is_level else -100.0
    start, step, lowest, highest = _SEARCH[: None if tracking else _PLAIN_FIELDS].T.copy()
    if bandwidth:
        start[0] = lowest[0] = highest[0] = bandwidth
    seen: dict[bytes, Array] = {}
    best = math.inf, _tuning(np.array([0.1, 1.0, 0.01, 0.0, 0.0]))

    def scores(x: Array) -> Array:
        """The cost, and the room left in the margin and in the noise."""
        nonlocal best
        if x.tobytes() not in seen:
            tuning = _tuning(np.clip(x * step, lowest, highest))
            # Less than this would hold the vehicle at an offset for longer than PX4 alone does.
            keeping_up = loop.believed.gains.position_p * tuning.velocity_gain
            tuning = tuning._replace(position_gain=keeping_up + tuning.position_gain)
            verdict = loop.judge(tuning, also_without_feedback=not tracking)
            quiet = math.log(most_noise / verdict.command_noise)
            error = math.hypot(verdict.error_m, _NEGLIGIBLE_M)
            cost = math.log(error * math.hypot(verdict.command_noise, HARMLESS_NOISE) ** price)
            damped = 10 * (verdict.load_damping - least_damping)
            at_link = verdict.link_margin - LINK_SHARE * margin.min()
            calm = _MOST_ECHO - verdict.echo
            room = np.array([at_link, quiet, damped, calm, *(verdict.margins - margin)])
            seen[x.tobytes()] = np.append(cost, room - _SLACK)
            if room.min() >= 0 and cost < best[0]:
                best = cost, tuning
        return seen[x.tobytes()]

    for first, drift in (*_STARTS[: 2 + tracking], *loop.more_starts):
        start[0], start[len(_SEARCH) - 1 :] = bandwidth or first, drift
        minimize(
            lambda x: scores(x)[0],
            start / step,
            method="SLSQP",
            bounds=list(zip(lowest / step, highest / step + 1e-9, strict=True)),
            constraints={"type": "ineq", "fun": lambda x: scores(x)[1:]},
            options={"maxiter": 60, "ftol": 2e-4, "eps": 1e-4},
        )
    return best[1]


def _tuning(values: Array) -> FeedbackTuning:
    full = np.pad(values, (0, len(FeedbackTuning._fields) - len(values)))
    return FeedbackTuning(*full.tolist())
