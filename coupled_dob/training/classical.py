"""Tunes the rivals on logged flights, for the lowest forecast error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.core.rivals import CHANNELS, Rival, Tuning
from coupled_dob.evaluation.forecast import GROUPS, mean_norm
from coupled_dob.training.identify import CONTROL_PERIOD_S
from coupled_dob.training.loop import Loop, Transfer, probe
from coupled_dob.training.pieces import Piece

TUNINGS = [Tuning(round(float(w), 2), order) for order in (1, 2) for w in np.geomspace(0.5, 40, 20)]
PAPER_NDO = Tuning(0.6)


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


def rival_errors(method: str, tuning: Tuning, pieces: list[Piece]) -> Array:
    """Estimate minus target, (rows, 3), NaN where there is no target."""
    errors = []
    for piece in pieces:
        means = 0.5 * (piece.nominal[1:] + piece.nominal[:-1])
        estimates = np.zeros_like(piece.velocity)
        for axis in range(3):
            channel = CHANNELS[method](tuning)
            channel.anchor(float(piece.velocity[0, axis]))
            steps = zip(piece.velocity[1:, axis].tolist(), means[:, axis].tolist(), strict=True)
            estimates[1:, axis] = [channel.advance(piece.dt, v, u) for v, u in steps]
        errors.append(estimates - piece.target)
    return np.vstack(errors)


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


@cache
def rival_transfer(method: str, tuning: Tuning) -> Transfer:
    """EVOLVER has no fixed response. It stands here as it starts, before its first fit: an NDO."""

    def start() -> Callable[[float, float], float]:
        channel = CHANNELS["ndo" if method == "evolver" else method](
            Tuning(tuning.bandwidth) if method == "evolver" else tuning
        )
        before = 0.0

        def step(velocity: float, nominal: float) -> float:
            nonlocal before
            mean, before = 0.5 * (before + nominal), nominal
            return channel.advance(CONTROL_PERIOD_S, velocity, mean)

        return step

    return probe(start)


def fastest_admitted(method: str, order: int, loop: Loop, min_margin: float) -> float:
    """The highest bandwidth that keeps the margin and the noise limit, to within 1 %."""
    low, high = 0.3, 100.0
    while high > 1.01 * low:
        middle = (low * high) ** 0.5
        if loop.admits(rival_transfer(method, Tuning(middle, order)), min_margin):
            low = middle
        else:
            high = middle
    return low
