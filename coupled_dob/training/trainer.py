"""From flights to a model, with its held-out scores."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import datetime, timezone
from typing import Any

import numpy as np
from tqdm import tqdm

from coupled_dob import __version__
from coupled_dob.core.cascade import GROUPS, HORIZONTAL
from coupled_dob.core.forecast import mean_norm
from coupled_dob.core.model import READOUTS, GainSpec, Model, Observer, Readout
from coupled_dob.core.rivals import PAPER_NDO
from coupled_dob.errors import LogError
from coupled_dob.logs.flight import Flight, fit_hover_thrust
from coupled_dob.logs.parameter_file import read_gains
from coupled_dob.training.cascade_fit import ASSUMED, CascadeFit, fit_cascade
from coupled_dob.training.classical import best_classical, rival_errors
from coupled_dob.training.feature_fit import fit_features, lay_out_basis
from coupled_dob.training.identify import excitation, identify
from coupled_dob.training.label_fit import fit_labels, time_scale_s
from coupled_dob.training.loop import Loop
from coupled_dob.training.pieces import FOLDS, Piece, cut_pieces, held_out_sample
from coupled_dob.training.residual_fit import GroupData, GroupFit
from coupled_dob.training.selection import Selection, estimate_aim, feedforward_aim
from coupled_dob.training.settings import Settings
from coupled_dob.training.shaping import MAX_DRIFT
from coupled_dob.training.tracker_fit import TrackerData, fit_tracker
from coupled_dob.vehicle.nominal import ASSUMED_HOVER_THRUST, Vehicle

MIN_TRAINING_S = 8.0
MIN_EXCITATION = 0.2  # m/s^2
_SAMPLE_S = 360.0
_RUN_IN_S = 5.0
_FREE_DRIFT = 1e3
_STAGES = 7

Announce = Callable[[str], None]
FitPair = tuple[GroupFit, GroupFit]  # horizontal, vertical


def training_problem(pieces: list[Piece]) -> str:
    seconds = sum(piece.duration_s for piece in pieces)
    if seconds < MIN_TRAINING_S:
        return (
            f"only {seconds:.1f} s of usable flight; training needs at least {MIN_TRAINING_S:.0f} s"
        )
    return ""


def excitation_warning(pieces: list[Piece]) -> str:
    level = excitation(pieces)
    if level >= MIN_EXCITATION:
        return ""
    return (
        f"too little excitation to learn from (RMS acceleration {level:.2f} m/s^2, under"
        f" {MIN_EXCITATION}); fly a minute of brisk, varied manoeuvres"
    )


def fit_vehicle(flights: list[Flight], settings: Settings) -> Vehicle:
    for flight in flights:
        if flight.problem:
            raise LogError(f"{flight.name}: {flight.problem}")
    if len({flight.controller for flight in flights}) != 1:
        raise LogError(
            "the logs come from different kinds of controller; train on one kind, or set"
            " --controller"
        )
    flights, controller = [flight for flight in flights if flight.has_thrust], flights[0].controller
    if not flights:
        return Vehicle(controller, settings.hover_thrust or ASSUMED_HOVER_THRUST, settings.mass_kg)
    each = [fit_hover_thrust([flight]) for flight in flights]
    if not 0 < max(each) < 2 * min(each):
        raise LogError(
            f"the logs hover at thrusts from {min(each):.3g} to {max(each):.3g}; train on one"
            " vehicle, with thrust in one unit"
        )
    hover = settings.hover_thrust or fit_hover_thrust(flights)
    if not 0.4 < hover / each[0] < 2.5:
        raise LogError(
            f"hover_thrust is {hover:g} but the logs hover at {each[0]:.3g}; check its unit"
        )
    return Vehicle(controller, hover, settings.mass_kg)


def train(
    flights: list[Flight], settings: Settings | None = None, *, progress: bool | Announce = False
) -> Model:
    """Fit a model; the same flights and settings give the same one.

    `progress` shows a bar, or is called with the name of each stage.
    """
    settings = settings or Settings()
    if not flights:
        raise LogError("there are no logs; name at least one")
    vehicle = fit_vehicle(flights, settings)
    given = read_gains(settings.px4_parameters) if settings.px4_parameters else None
    if problem := training_problem(cut_pieces(flights, vehicle)):
        raise LogError(problem)
    with tqdm(total=_STAGES, disable=progress is not True, leave=False, unit="stage") as bar:

        def show(stage: str) -> None:
            bar.set_description(stage)
            bar.update()

        announce = progress if callable(progress) else show
        announce("identifying the controller")
        cascade = fit_cascade(flights, vehicle, given, settings.link_delay_s)
        if cascade.link_delay_s is not None:
            delay_s = cascade.link_delay_s
        else:
            delay_s = settings.link_delay_s
        flights = [flight.rebuilt(vehicle, cascade.gains, delay_s) for flight in flights]
        return _fit(flights, vehicle, cascade, settings, announce)


def _fit(
    flights: list[Flight],
    vehicle: Vehicle,
    cascade: CascadeFit,
    settings: Settings,
    announce: Announce,
) -> Model:
    pieces = cut_pieces(flights, vehicle)
    sample, dull = held_out_sample(pieces, _SAMPLE_S), excitation_warning(pieces)
    announce("training the encoder")
    features, encoders = fit_features(sample, pieces, settings)
    basis = lay_out_basis(settings)
    announce("identifying the vehicle")
    age_s = float(np.mean([flight.thrust_age_s for flight in flights]))
    responses = {group: identify(sample, group, vehicle.controller, age_s) for group in GROUPS}
    link_delay_s = max(settings.link_delay_s, cascade.link_delay_s or 0.0)
    loops = {g: Loop(responses[g], cascade.gains.of(g), link_delay_s) for g in GROUPS}
    aims = {g: feedforward_aim(settings, 0.0 if dull else responses[g].trust) for g in GROUPS}
    by_group = []
    for group, axes in GROUPS.items():
        announce(f"fitting the {group} motion")
        if settings.fit == "labels":
            by_group.append([fit_labels(axes, sample, pieces, features, basis, settings)])
            continue
        data = GroupData(axes, sample, features, basis, loops[group])
        selection = Selection(data, pieces, settings, learn=settings.fit == "residual" and not dull)
        both = estimate_aim(responses[group].unexplained), aims[group]
        by_group.append([selection.best(aim) for aim in both])
    fits: list[FitPair] = list(zip(*by_group, strict=True))
    max_drift = _FREE_DRIFT if settings.fit == "labels" else MAX_DRIFT
    gain = GainSpec(settings.gain, settings.adaptation, max_drift, time_scale_s(pieces))
    model = Model(vehicle, features, basis, gain, _readouts(fits))
    tracker, tracker_notes = None, None
    if settings.fit != "labels":
        announce("designing the feedforward")
        margins = {group: aim.min_margin for group, aim in aims.items()}
        tracker, tracker_notes = fit_tracker(
            TrackerData(flights, vehicle, cascade, responses, margins, bool(dull)),
            features,
            sample,
            settings,
        )
    announce("scoring on held-out folds")
    notes = {
        "warnings": [
            *cascade.warnings,
            *_assumed(cascade, vehicle),
            *_warnings(dull, settings, fits, loops),
        ],
        "tracker": tracker_notes,
        "held_out": _held_out_scores(model, sample, fits),
        "fit": {
            name: dict(zip(GROUPS, map(_describe, pair), strict=True))
            for name, pair in zip(READOUTS, fits, strict=False)
        },
        "reconstruction_rms": {
            group: {settings.encoder: result.error, "linear": result.linear_error}
            for group, result in encoders.items()
        },
        "identified": {group: asdict(response) for group, response in responses.items()},
        "settings": asdict(settings),
        "provenance": _provenance(flights, pieces),
    }
    return replace(model, notes=notes, tracker=tracker)


def _assumed(cascade: CascadeFit, vehicle: Vehicle) -> list[str]:
    """The vertical gains are seldom changed and hard to see, so the summary alone names those."""
    if cascade.sources[HORIZONTAL] != ASSUMED or vehicle.controller != "px4":
        return []
    return [
        "the logs do not show the controller's gains, so PX4's defaults are assumed; if they were"
        " changed, add --px4-parameters FILE"
    ]


def _warnings(
    dull: str, settings: Settings, fits: list[FitPair], loops: dict[str, Loop]
) -> list[str]:
    warnings = [dull] if dull else []
    if settings.fit == "labels":
        warnings.append("the paper's fit has no stability check; use it for study, not for flight")
    elif settings.fit == "residual" and not any(fit.degree for fit in fits[0]):
        warnings.append(
            "the logs taught nothing that held up, so the estimate is the unlearned observer's"
        )
    limits = [loop.max_noise for loop in loops.values()]
    if any(
        (f.noise or 0) > most for pair in fits[1:] for f, most in zip(pair, limits, strict=True)
    ):
        warnings.append(
            "the velocity is so noisy that even the quietest feedforward is rough; reduce vibration"
        )
    return warnings


def _readouts(fits: list[FitPair], fold: int | None = None) -> tuple[Readout, ...]:
    """With a fold, Θ is the one fitted without it."""
    readouts = []
    for level, upright in fits:
        rows = [
            fit.theta if fold is None else fit.fold_thetas[fold] for fit in (level, level, upright)
        ]
        readouts.append(Readout(np.array(rows), level.tuning, upright.tuning))
    return tuple(readouts)


def _held_out_scores(model: Model, sample: list[Piece], fits: list[FitPair]) -> dict[str, Any]:
    """The real observer on folds that its Θ has not seen, beside classical ones."""
    errors = []
    for fold, piece in itertools.product(range(FOLDS), sample):
        rows = np.flatnonzero(piece.fold == fold)
        if len(rows):
            observer = Observer(replace(model, readouts=_readouts(fits, fold)))
            run = slice(max(rows[0] - round(_RUN_IN_S / piece.dt), 0), rows[-1] + 1)
            samples = (values[run].tolist() for values in (piece.t, piece.velocity, piece.nominal))
            estimates = np.array([estimate[:2] for estimate in map(observer.step, *samples)])
            errors.append(estimates[-len(rows) :] - piece.target[rows, None])
    estimate, feedforward = np.concatenate(errors).swapaxes(0, 1)
    rival, rival_error = best_classical(sample)
    return {
        "forecast_error": mean_norm(estimate),
        "feedforward_forecast_error": mean_norm(feedforward),
        "tuned_classical": mean_norm(rival_error),
        "tuned_classical_is": f"{rival.method}, {rival.describe()}",
        "ndo_at_0.6_rad_s": mean_norm(rival_errors("ndo", PAPER_NDO, sample)),
    }


def _describe(fit: GroupFit) -> dict[str, Any]:
    return {name: getattr(fit, name) for name in ("degree", "ridge", "margin", "noise")}


def _provenance(flights: list[Flight], pieces: list[Piece]) -> dict[str, Any]:
    return {
        "coupled_dob": __version__,
        "trained": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "excitation": excitation(pieces),
        "logs": [
            {
                "name": flight.name,
                "usable_s": flight.usable_s,
                "rate_hz": 1 / flight.period_s,
                "has_thrust": flight.has_thrust,
            }
            for flight in flights
        ],
    }
