"""Answers the pilot's question: should this model fly on the vehicle of this log?

The verdict rests on the feedforward, which is what flies. The estimate is only shown.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coupled_dob.evaluation.comparison import Comparison, compare
from coupled_dob.evaluation.description import margin_doubts
from coupled_dob.evaluation.flown import FlownFlight
from coupled_dob.evaluation.prediction import (
    Prediction,
    flies_on_command,
    flies_on_setpoints,
    predict,
)
from coupled_dob.evaluation.replay import Replay, replay
from coupled_dob.logs.flight import Flight, fit_hover_thrust
from coupled_dob.model.parts import Model
from coupled_dob.onboard.limiter import GuardLimits
from coupled_dob.rivals.fit.tuning import TUNINGS, TunedRival, tune_for_forecast
from coupled_dob.rivals.observers import RIVALS
from coupled_dob.training.pieces import cut_pieces, held_out_sample
from coupled_dob.vehicle.cascade import GROUPS
from coupled_dob.vehicle.disturbance import WARMING_UP
from coupled_dob.vehicle.facts import Fact

FLY, CAUTION, DO_NOT_FLY = "Fit to fly", "Fly with caution", "Do not fly this model"

_TUNING_S = 120.0
_WITHHELD = 0.05
_HOVER_SHIFT, _GAIN_SHIFT = 1.2, 1.35
# Each pair is (caution, do not fly).
_MARGINS = (0.3, 0.15)
_CLIPPED = (0.01, 0.1)  # shares of the time at the guard's limit
_NOISE = (0.6, 1.2)  # m/s^2 RMS: 3.5 and 7 degrees of tilt
_OVER_LIMIT = 2.0  # the largest demand, over the guard's limit
_SATURATED = 0.05
_WORTHWHILE_CUT, _WORTHWHILE_M = 0.15, 0.005
_ALIKE, _HOVERING = 1.3, 0.1  # of a mean speed; m/s
_RETRAIN = "Fly the probe on this vehicle, and retrain."

Concern = tuple[str, str]  # the verdict that it calls for, and why


class GuardEvent(NamedTuple):
    elapsed_s: float
    reason: str


@dataclass
class Assessment:
    result: Replay
    model: Model
    prediction: Prediction
    baseline: Flight | None
    comparison: Comparison | None
    rivals: list[tuple[TunedRival, Replay]]  # best first
    events: list[GuardEvent]
    span_s: tuple[float, float] = 0.0, math.inf  # of the log, in which the flown error counts

    @cached_property
    def flown(self) -> FlownFlight:
        return flown_under(self.model, self.result.flight, *self.span_s)

    @property
    def verdict(self) -> str:
        levels = {level for level, _ in self.concerns()}
        return next((level for level in (DO_NOT_FLY, CAUTION) if level in levels), FLY)

    @property
    def _flies_from_thrust(self) -> bool:
        return not (flies_on_setpoints(self.model) or flies_on_command(self.model))

    @property
    def size(self) -> tuple[float, float]:
        """The feedforward's peak (m/s^2), and its share of the time at the guard's limit."""
        flights = [task.flown for task in self.prediction.tasks.values()]
        peaks = [float(np.abs(flown.feedforward).max()) for flown in flights]
        shares = [flown.clipped_share for flown in flights]
        if self._flies_from_thrust:  # this one can be replayed on the log itself
            demand = np.abs(self.result.to_cancel[np.isfinite(self.result.target[:, 0])])
            peaks.append(float(demand.max(initial=0.0)))
            shares.append(float((demand > GuardLimits().max_acceleration).any(axis=1).mean()))
        return max(peaks, default=0.0), max(shares, default=0.0)

    def concerns(self) -> list[Concern]:
        found = [
            *self._as_flown(),
            *self._stability(),
            *self._signal(),
            *self._benefit(),
            *self._log(),
        ]
        found += [
            (CAUTION, f"Training warned: {w}.")
            for w in (*self.model.warnings, *margin_doubts(self.model))
        ]
        return sorted(found, key=lambda concern: concern[0] != DO_NOT_FLY)

    def _as_flown(self) -> Iterator[Concern]:
        yield from ((CAUTION, lapse) for lapse in self.flown.lapses())
        parts = [self.flown.figures(rows) for rows in self.flown.parts.values()]
        if parts and all(part["mean_error_m"] for part in parts):
            (alone, speed), (ours, our_speed) = (
                (p["mean_error_m"], p["mean_speed_m_s"]) for p in parts
            )
            if ours > 1.1 * alone + _WORTHWHILE_M and our_speed < _ALIKE * speed + _HOVERING:
                yield (
                    CAUTION,
                    f"The compensated part tracked worse than the shadow part, at no higher speed:"
                    f" {100 * ours:.1f} against {100 * alone:.1f} cm. Compare them on one path.",
                )

    def _stability(self) -> Iterator[Concern]:
        if not self.model.has_margin:
            yield (
                DO_NOT_FLY,
                "It was fitted with no check of stability. Train with the default settings.",
            )
        for group, margin in self.prediction.margins.items():
            if margin < _MARGINS[0]:
                level = DO_NOT_FLY if margin < _MARGINS[1] else CAUTION
                yield (
                    level,
                    f"Its {group} stability margin on this vehicle is {margin:.2f}. {_RETRAIN}",
                )
        feedforward = self.model.feedforward
        for group in GROUPS if flies_on_setpoints(self.model) else ():
            flown = self.prediction.twin.gains.of(group).velocity_p
            known = feedforward.gains.of(group).velocity_p if feedforward else flown
            if not 1 / _GAIN_SHIFT < flown / known < _GAIN_SHIFT:
                yield (
                    CAUTION,
                    f"This log's {group} velocity gain is {flown:.2g}, and the model's"
                    f" {known:.2g}. Retrain with this vehicle's parameters.",
                )
        for event in sorted(
            {e for task in self.prediction.tasks.values() for e in task.flown.guard_events}
        ):
            yield CAUTION, f"In simulation the guard acted ({event}). {_RETRAIN}"

    def _signal(self) -> Iterator[Concern]:
        (peak, clipped), limit = self.size, max(GuardLimits().max_acceleration)
        if clipped > _CLIPPED[0] or peak > _OVER_LIMIT * limit:
            yield (
                DO_NOT_FLY if clipped > _CLIPPED[1] or peak > _OVER_LIMIT * limit else CAUTION,
                f"In simulation the feedforward reaches {peak:.1f} m/s², and is at the guard's"
                f" limit {clipped:.0%} of the time. Fly a gentler path, or train on one like it.",
            )
        noise = max((task.noise for task in self.prediction.tasks.values()), default=0.0)
        if noise > _NOISE[0]:
            yield (
                DO_NOT_FLY if noise > _NOISE[1] else CAUTION,
                f"In simulation the feedforward carries {noise:.1f} m/s² of noise. Reduce"
                " vibration, or retrain on this log.",
            )

    def _benefit(self) -> Iterator[Concern]:
        tasks, comparison = self.prediction.tasks, self.comparison
        if not tasks:
            yield CAUTION, "The log is too short to fly in simulation. Record 25 s without a break."
        worse = [
            name
            for name, task in tasks.items()
            if task.flown.error_m > 1.1 * task.without_m + _WORTHWHILE_M
        ]
        if worse:
            yield (DO_NOT_FLY, f"It is expected to do harm in {' and '.join(worse)}. {_RETRAIN}")
        elif tasks and not any(
            task.cut > _WORTHWHILE_CUT and task.cut * task.without_m > _WORTHWHILE_M
            for task in tasks.values()
        ):
            yield (
                CAUTION,
                "There is too little to gain. The state estimate, or the controller's own margin,"
                " sets the error: improve those first.",
            )
        if comparison and not comparison.is_same_path:
            yield (
                CAUTION,
                "The baseline flew another path, so the errors say little. Fly the same one.",
            )
        elif comparison and comparison.compensated.mean() > comparison.baseline.mean():
            yield DO_NOT_FLY, "The compensated flight tracked worse than the baseline."

    def _log(self) -> Iterator[Concern]:
        result, flight, vehicle = self.result, self.result.flight, self.model.vehicle
        scored = np.isfinite(result.target[:, 0])
        if 1 - result.valid[scored].mean() > _WITHHELD:
            yield DO_NOT_FLY, "The observer withheld its estimate for much of this flight."
        own, trained = flight.gains, self.model.feedforward
        if (
            own
            and own.parameters
            and trained
            and (change := own.parameters.change_from(trained.gains.parameters))
        ):
            yield DO_NOT_FLY, f"In this log {change}."
        if flight.unsupported:
            yield DO_NOT_FLY, f"On this vehicle {flight.unsupported}."
        if not flight.has_thrust:
            return
        saturated = flight.saturated_share
        if saturated > _SATURATED:
            yield (
                CAUTION,
                f"The thrust is saturated {saturated:.0%} of the time, where nothing can be"
                " added. Lighten the vehicle.",
            )
        hover = fit_hover_thrust([flight])
        if (
            self._flies_from_thrust
            and not 1 / _HOVER_SHIFT < hover / vehicle.hover_thrust < _HOVER_SHIFT
        ):
            yield (
                CAUTION,
                f"The vehicle hovers at {hover:.3g}, and the model expects"
                f" {vehicle.hover_thrust:.3g}. Set hover_thrust.",
            )


def flown_under(model: Model | None, flight: Flight, start_s: float, end_s: float) -> FlownFlight:
    link_delay_s = model.feedforward.link_delay_s if model and model.feedforward else 0.0
    return FlownFlight.of(flight, link_delay_s, start_s, end_s)


def assess_training(model: Model, flight: Flight, prediction: Prediction) -> Assessment:
    """On one of its own logs, with no rivals. What another model did in that flight is left out."""
    unflown = replace(flight, node_states=[], feedforward=None, plan=None)
    return Assessment(replay(unflown, model), model, prediction, None, None, [], [])


def assess(
    result: Replay,
    model: Model,
    baseline: Flight | None = None,
    span_s: tuple[float, float] = (0.0, math.inf),
) -> Assessment:
    """The rivals are tuned on this very flight, stable or not, which favours them."""
    flight = result.flight
    sample = held_out_sample(cut_pieces([flight], model.vehicle, trim_touchdown=False), _TUNING_S)
    tuned = [
        tune_for_forecast(m, sample, TUNINGS[::3] if m == "evolver" else TUNINGS)[0] for m in RIVALS
    ]
    rivals = [(rival, replay(flight, rival.build(), model.vehicle)) for rival in tuned]
    rivals.sort(key=lambda pair: pair[1].forecast_error)
    comparison = compare(flight, baseline) if baseline else None
    return Assessment(
        result, model, predict(model, flight), baseline, comparison, rivals, _faults(result), span_s
    )


def _faults(result: Replay) -> list[GuardEvent]:
    """When the log's own faults would have faded the feedforward in the air."""
    on_ground = Fact.ON_GROUND.value
    rows = zip(
        result.flight.elapsed_s.tolist(), result.reasons, [on_ground, *result.reasons], strict=False
    )
    return [
        GuardEvent(t, reason)
        for t, reason, before in rows
        if reason not in (before, "", WARMING_UP, on_ground) and before != on_ground
    ]
