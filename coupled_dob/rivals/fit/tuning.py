"""Tunes the rivals on logged flights, for the lowest forecast error."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter, ss2tf

from coupled_dob.arrays import Array
from coupled_dob.rivals.observers import CHANNELS, Channel, Rival, Tuning
from coupled_dob.training.forecast_error import mean_norm
from coupled_dob.training.pieces import Piece
from coupled_dob.vehicle.cascade import GROUPS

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


def channel_steps(channel: Channel, piece: Piece, axis: int) -> Iterator[tuple[float, float]]:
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
            channel.advance(piece.dt, v, u) for v, u in channel_steps(channel, piece, axis)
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
