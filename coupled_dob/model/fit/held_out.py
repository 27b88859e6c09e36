"""The real observer on folds that its Θ has not seen, beside classical ones."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.model.observer import Observer
from coupled_dob.model.parts import Model
from coupled_dob.rivals.fit.tuning import TunedRival, rival_errors
from coupled_dob.rivals.observers import PAPER_NDO
from coupled_dob.training.forecast_error import mean_norm
from coupled_dob.training.pieces import Piece

_RUN_IN_S = 5.0


class HeldOut(NamedTuple):
    """Errors against the target, each (rows, 3) in m/s^2."""

    estimate: Array
    feedforward: Array
    classical: Array
    rival: TunedRival

    def notes(self, sample: list[Piece]) -> dict[str, Any]:
        return {
            "forecast_error": mean_norm(self.estimate),
            "feedforward_forecast_error": mean_norm(self.feedforward),
            "tuned_classical": mean_norm(self.classical),
            "tuned_classical_is": f"{self.rival.method}, {self.rival.describe()}",
            "ndo_at_0.6_rad_s": mean_norm(rival_errors("ndo", PAPER_NDO, sample)),
        }


def held_out_errors(folds: Sequence[Model], rival: TunedRival, sample: list[Piece]) -> HeldOut:
    """`folds[k]` was fitted without fold k. It and the rival start afresh a little before it."""
    errors = []
    for (fold, model), piece in itertools.product(enumerate(folds), sample):
        rows = np.flatnonzero(piece.fold == fold)
        if len(rows):
            observer, classical = Observer(model), rival.build()
            run = slice(max(rows[0] - round(_RUN_IN_S / piece.dt), 0), rows[-1] + 1)
            samples = (values[run].tolist() for values in (piece.t, piece.velocity, piece.nominal))
            estimates = [
                (*observer.step(*row)[:2], classical.step(*row).disturbance)
                for row in zip(*samples, strict=True)
            ]
            errors.append(np.array(estimates)[-len(rows) :] - piece.target[rows, None])
    estimate, feedforward, by_rival = np.concatenate(errors).swapaxes(0, 1)
    return HeldOut(estimate, feedforward, by_rival, rival)
