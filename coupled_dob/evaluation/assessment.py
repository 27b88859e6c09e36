"""Weighs a replay, to decide whether a model should fly."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coupled_dob.core.estimator import WARMING_UP, Estimate
from coupled_dob.core.model import Model
from coupled_dob.core.rivals import RIVALS
from coupled_dob.evaluation.replay import Replay, replay
from coupled_dob.logs.flight import Flight, fit_hover_thrust
from coupled_dob.logs.recording import in_chunks
from coupled_dob.training.classical import TUNINGS, TunedRival, tune_for_forecast
from coupled_dob.training.feature_fit import unscaled_features
from coupled_dob.training.pieces import cut_pieces, held_out_sample
from coupled_dob.vehicle.compensator import ON_GROUND
from coupled_dob.vehicle.guard import OSCILLATION, Guard

FLY, CAUTION, DO_NOT_FLY = "Fit to fly", "Fly with caution", "Do not fly this model"

_TUNING_S = 120.0
_BEHIND, _FAR_BEHIND = 1.03, 1.5  # of the best rival's forecast error
_OUTSIDE = 0.25
_WITHHELD = 0.05
_HOVER_SHIFT = 1.2


class GuardEvent(NamedTuple):
    elapsed_s: float
    reason: str


@dataclass
class Assessment:
    result: Replay
    model: Model
    baseline: Flight | None
    rivals: list[tuple[TunedRival, Replay]]  # best first
    outside_share: float
    events: list[GuardEvent]

    @property
    def ratio(self) -> float:
        return self.result.forecast_error / max(self.rivals[0][1].forecast_error, 1e-9)

    @property
    def verdict(self) -> str:
        levels = {level for level, _ in self.concerns()}
        return next((level for level in (DO_NOT_FLY, CAUTION) if level in levels), FLY)

    def concerns(self) -> Iterator[tuple[str, str]]:
        result, flight = self.result, self.result.flight
        if len(self.model.readouts) == 1:
            yield (
                DO_NOT_FLY,
                "It was fitted with no check of stability. Train with the default settings.",
            )
        if 1 - result.valid[np.isfinite(result.target[:, 0])].mean() > _WITHHELD:
            yield DO_NOT_FLY, "The observer withheld its estimate for much of this flight."
        if self.ratio > _BEHIND:
            yield (
                DO_NOT_FLY if self.ratio > _FAR_BEHIND else CAUTION,
                f"Its forecast error is {self.ratio:.2f} times a classical observer's. Train"
                " on flights like this one.",
            )
        if self.baseline and flight.tracking_errors.mean() > self.baseline.tracking_errors.mean():
            yield DO_NOT_FLY, "The compensated flight tracked worse than the baseline."
        if any(event.reason == OSCILLATION for event in self.events):
            yield (
                CAUTION,
                "The feedforward swings enough to trip the guard. Retrain with a larger"
                " min_margin.",
            )
        if self.outside_share > _OUTSIDE:
            yield CAUTION, f"{self.outside_share:.0%} of this flight is outside the training range."
        hover, expected = fit_hover_thrust([flight]), self.model.vehicle.hover_thrust
        if not 1 / _HOVER_SHIFT < hover / expected < _HOVER_SHIFT:
            yield (
                CAUTION,
                f"The vehicle hovers at {hover:.3g}, and the model expects {expected:.3g}.",
            )
        trained_on = self.model.notes.get("provenance", {}).get("logs", [])
        if any(
            abs(log["usable_s"] - flight.usable_s) < 1e-6 and log["name"] == flight.name
            for log in trained_on
        ):
            yield (
                CAUTION,
                "The model was trained on this log, so the scores flatter it. Replay another.",
            )
        for warning in self.model.notes.get("warnings", []):
            yield CAUTION, f"Training warned: {warning}."


def assess(result: Replay, model: Model, baseline: Flight | None = None) -> Assessment:
    """The rivals are tuned on this very flight, stable or not, which favours them."""
    flight = result.flight
    pieces = cut_pieces([flight], model.vehicle, trim_touchdown=False)
    sample = held_out_sample(pieces, _TUNING_S)
    tuned = [
        tune_for_forecast(m, sample, TUNINGS[::3] if m == "evolver" else TUNINGS)[0] for m in RIVALS
    ]
    rivals = [(rival, replay(flight, rival.build(), model.vehicle)) for rival in tuned]
    rivals.sort(key=lambda pair: pair[1].forecast_error)
    limit = model.features.seen[:, None] * (1 + 1e-9)
    outside = [
        (np.abs(unscaled_features(model.features, p)) > limit).any(axis=(0, 2)) for p in pieces
    ]
    return Assessment(
        result,
        model,
        baseline,
        rivals,
        float(np.concatenate(outside).mean()),
        _guard_events(result),
    )


def _guard_events(result: Replay) -> list[GuardEvent]:
    """When the guard, at its default limits, would have dropped the feedforward in the air."""
    guard, events = Guard(enabled=True), []
    rows = in_chunks(result.flight.elapsed_s, result.to_cancel)
    for (t, to_cancel), reason in zip(rows, result.reasons, strict=True):
        before = guard.reason
        guard.update(
            t,
            Estimate(to_cancel, to_cancel, not reason, reason),
            reason if reason == ON_GROUND else "",
        )
        if guard.reason not in (before, "", WARMING_UP, ON_GROUND):
            events.append(GuardEvent(t, guard.reason))
    return events
