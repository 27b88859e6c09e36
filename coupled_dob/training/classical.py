"""Tunes the rivals on logged flights, for the lowest forecast error."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter, ss2tf

from coupled_dob.arrays import Array
from coupled_dob.core.cascade import GROUPS
from coupled_dob.core.forecast import mean_norm
from coupled_dob.core.rivals import (
    CHANNELS,
    DEFAULT_TUNING,
    SNAPSHOT_S,
    Channel,
    Evolver,
    Rival,
    Tuning,
)
from coupled_dob.training.identify import CONTROL_PERIOD_S
from coupled_dob.training.loop import Loop, S, Transfer, probe
from coupled_dob.training.pieces import Piece

TUNINGS = [Tuning(round(float(w), 2), order) for order in (1, 2) for w in np.geomspace(0.5, 40, 20)]
_LINEAR = ("ndo", "eso")


class TunedRival(NamedTuple):
    method: str
    horizontal: Tuning
    vertical: Tuning

    def build(self) -> Rival:
        return Rival(*self)

    def describe(self) -> str:
        return ", ".join(
            f"{group} {tuning.bandwidth:g} rad/s order {tuning.order}"
            for group, tuning in zip(GROUPS, self[1:], strict=True)
        )


def _steps(channel: Channel, piece: Piece, axis: int) -> Iterator[tuple[float, float]]:
    """Anchor the channel, and give the velocity and mean nominal input of each step."""
    channel.anchor(float(piece.velocity[0, axis]))
    means = 0.5 * (piece.nominal[1:, axis] + piece.nominal[:-1, axis])
    return zip(piece.velocity[1:, axis].tolist(), means.tolist(), strict=True)


def rival_estimates(method: str, tuning: Tuning, piece: Piece) -> Array:
    """(rows, 3), in m/s^2."""
    if method in _LINEAR:
        return np.asarray(lfilter(*_as_filter(method, tuning, piece.dt), piece.measured, axis=0))
    estimates = np.zeros_like(piece.velocity)
    for axis in range(3):
        channel = CHANNELS[method](tuning)
        estimates[1:, axis] = [
            channel.advance(piece.dt, v, u) for v, u in _steps(channel, piece, axis)
        ]
    return estimates


def _as_filter(method: str, tuning: Tuning, dt: float) -> tuple[Array, Array]:
    """The channel's own step, read off as a filter from the measured disturbance."""
    columns = []
    for *state, measured in np.eye(4).tolist():
        channel = CHANNELS[method](tuning)
        channel.velocity, channel.estimate, channel.slope = state
        channel.advance(dt, 0.0, -measured)
        columns.append((channel.velocity, channel.estimate, channel.slope))
    step = np.transpose(columns)
    numerator, denominator = ss2tf(step[:, :3], step[:, 3:], step[1:2, :3], step[1:2, 3:])
    return numerator[0], denominator


def rival_errors(method: str, tuning: Tuning, pieces: list[Piece]) -> Array:
    """Estimate minus target, (rows, 3), NaN where there is no target."""
    return np.vstack([rival_estimates(method, tuning, piece) - piece.target for piece in pieces])


def tune_for_forecast(
    method: str, pieces: list[Piece], tunings: Sequence[Tuning] = TUNINGS
) -> tuple[TunedRival, Array]:
    """The best tuning for each group of axes, with no regard for stability, and its errors."""
    best: dict[str, tuple[float, Tuning, Array]] = {}
    for tuning in tunings:
        errors = rival_errors(method, tuning, pieces)
        for group, axes in GROUPS.items():
            score = mean_norm(errors[:, axes])
            if group not in best or score < best[group][0]:
                best[group] = score, tuning, errors[:, axes]
    (_, horizontal, level), (_, vertical, upright) = best.values()
    return TunedRival(method, horizontal, vertical), np.hstack([level, upright])


def best_classical(pieces: list[Piece]) -> tuple[TunedRival, Array]:
    """The better of the tuned NDO and the tuned ESO."""
    tuned = [tune_for_forecast(method, pieces) for method in ("ndo", "eso")]
    return min(tuned, key=lambda result: mean_norm(result[1]))


def rival_transfer(method: str, tuning: Tuning) -> Transfer:
    def start() -> Callable[[float, float], float]:
        channel, before = CHANNELS[method](tuning), 0.0

        def step(velocity: float, nominal: float) -> float:
            nonlocal before
            mean, before = 0.5 * (before + nominal), nominal
            return channel.advance(CONTROL_PERIOD_S, velocity, mean)

        return step

    return probe(start)


def typical_operator(order: int, pieces: list[Piece], axes: slice) -> Array:
    """EVOLVER's Koopman model, as its median over these flights."""
    operators = []
    for piece, axis in itertools.product(pieces, range(3)[axes]):
        channel = Evolver(DEFAULT_TUNING._replace(order=order))
        for velocity, nominal in _steps(channel, piece, axis):
            channel.advance(piece.dt, velocity, nominal)
            operators.append(channel.operator)
    return np.asarray(np.median(operators, axis=0))


def evolver_transfer(bandwidth: float, operator: Array) -> Transfer:
    """EVOLVER with its model frozen: an NDO, whose drift is held between snapshots."""
    ndo, back = rival_transfer("ndo", Tuning(bandwidth)), np.exp(-S * SNAPSHOT_S)
    drift = ((1 - back) / SNAPSHOT_S) ** 2 / (S * (S + bandwidth))
    feedback = 1 - drift * np.polyval(operator[-2::-1], back)
    return Transfer(
        (ndo.from_velocity + drift * operator[-1]) / feedback, ndo.from_nominal / feedback
    )


def fastest_admitted(
    method: str, order: int, loop: Loop, min_margin: float, pieces: list[Piece], axes: slice
) -> float:
    """The highest bandwidth that keeps the margin and the noise limit, to within 1 %."""
    operator = typical_operator(order, pieces, axes) if method == "evolver" else None

    def transfer(bandwidth: float) -> Transfer:
        if operator is None:
            return rival_transfer(method, Tuning(bandwidth, order))
        return evolver_transfer(bandwidth, operator)

    low, high = 0.3, 100.0
    while high > 1.01 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if loop.admits(transfer(middle), min_margin) else (low, middle)
    return low
