"""From flights to a model, with its held-out scores."""

from collections.abc import Callable
from dataclasses import asdict, replace
from datetime import datetime, timezone
from typing import Any

import numpy as np
from tqdm import tqdm

from coupled_dob import __version__
from coupled_dob.errors import LogError
from coupled_dob.estimate.fit.regression import fit_estimate, unlearned
from coupled_dob.features.fit.scaling import fit_features, lay_out_basis
from coupled_dob.feedforward.fit.design import DesignData, design_feedforward
from coupled_dob.from_thrust.fit.labels import fit_labels, time_scale_s
from coupled_dob.from_thrust.fit.residuals import GroupData, GroupFit
from coupled_dob.from_thrust.fit.selection import Selection, feedforward_aim
from coupled_dob.from_thrust.fit.shaping import MAX_DRIFT
from coupled_dob.from_thrust.fit.thrust_loop import ThrustLoop
from coupled_dob.from_thrust.readout import READOUTS, GainSpec, Readout
from coupled_dob.identification.attitude_lag import attitude_lag_s
from coupled_dob.identification.controller import ASSUMED, ControllerFit, fit_controller
from coupled_dob.identification.hover import fit_vehicle
from coupled_dob.identification.rough_response import identify
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.parameter_file import read_gains
from coupled_dob.model.fit.held_out import held_out_errors
from coupled_dob.model.parts import Model
from coupled_dob.rivals.fit.tuning import best_classical
from coupled_dob.training.forecast_error import mean_norm
from coupled_dob.training.pieces import FOLDS, Piece, cut_pieces, held_out_sample
from coupled_dob.training.settings import Settings
from coupled_dob.training.sufficiency import excitation, excitation_warning, training_problem
from coupled_dob.vehicle.cascade import GROUPS, HORIZONTAL
from coupled_dob.vehicle.nominal import DEFAULT_ATTITUDE_LAG_S, Vehicle

_SAMPLE_S = 360.0
_FREE_DRIFT = 1e3
_STAGES = 7

Announce = Callable[[str], None]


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
    if problem := training_problem(flights, cut_pieces(flights, vehicle)):
        raise LogError(problem)
    with tqdm(total=_STAGES, disable=progress is not True, leave=False, unit="stage") as bar:

        def show(stage: str) -> None:
            bar.set_description(stage)
            bar.update()

        announce = progress if callable(progress) else show
        announce("identifying the controller")
        vehicle = replace(vehicle, attitude_lag_s=attitude_lag_s(flights, vehicle, settings))
        flights = [flight.led_by(vehicle.attitude_lag_s) for flight in flights]
        cascade = fit_controller(flights, vehicle, given, settings.link_delay_s)
        if cascade.link_delay_s is not None:
            delay_s = cascade.link_delay_s
        else:
            delay_s = settings.link_delay_s
        flights = [flight.rebuilt(vehicle, cascade.gains, delay_s) for flight in flights]
        return _fit(flights, vehicle, cascade, settings, announce)


def _fit(
    flights: list[Flight],
    vehicle: Vehicle,
    cascade: ControllerFit,
    settings: Settings,
    announce: Announce,
) -> Model:
    pieces = cut_pieces(flights, vehicle)
    sample, dull = held_out_sample(pieces, _SAMPLE_S), excitation_warning(pieces)
    announce("training the encoder")
    features, encoders = fit_features(sample, pieces, settings)
    basis, is_paper = lay_out_basis(settings), settings.fit == "labels"
    announce("identifying the vehicle")
    age_s = float(np.mean([flight.thrust_age_s for flight in flights]))
    responses = {group: identify(sample, group, vehicle.controller, age_s) for group in GROUPS}
    link_delay_s = max(settings.link_delay_s, cascade.link_delay_s or 0.0)
    loops = {g: ThrustLoop(responses[g], cascade.gains.of(g), link_delay_s) for g in GROUPS}
    aims = {g: feedforward_aim(settings, 0.0 if dull else responses[g].trust) for g in GROUPS}
    fits = {}
    for group, axes in GROUPS.items():
        announce(f"fitting the {group} motion")
        if is_paper:
            fits[group] = fit_labels(axes, sample, pieces, features, basis, settings)
        else:
            data = GroupData(axes, sample, features, basis, loops[group])
            learn = settings.fit == "residual" and not dull
            fits[group] = Selection(data, pieces, settings, learn).best(aims[group])
    max_drift = _FREE_DRIFT if is_paper else MAX_DRIFT
    gain = GainSpec(settings.gain, settings.adaptation, max_drift, time_scale_s(pieces))
    model, feedforward_notes = Model(vehicle, features, basis, gain, _readouts(fits)), None
    if not is_paper:
        announce("designing the feedforward")
        margins = {group: aim.min_margin for group, aim in aims.items()}
        known = DesignData(flights, vehicle, cascade, responses, margins, bool(dull))
        feedforward, feedforward_notes = design_feedforward(known, features, sample, settings)
        model = replace(model, tracker=feedforward)
    announce("scoring on held-out folds")
    folds = [replace(model, readouts=_readouts(fits, fold)) for fold in range(FOLDS)]
    model, held_out = with_estimate(model, folds, sample, pieces, settings)
    warnings = [
        *cascade.warnings,
        *_assumed(cascade, vehicle),
        *_unled(flights, vehicle),
        *filter(None, [dull]),
    ]
    notes = {
        "warnings": [*warnings, *_warnings(model, settings, fits, loops)],
        "held_out": held_out,
        "tracker": feedforward_notes,
        "fit": {READOUTS[not is_paper]: {group: _describe(fit) for group, fit in fits.items()}},
        "reconstruction_rms": {
            group: {settings.encoder: result.error, "linear": result.linear_error}
            for group, result in encoders.items()
        },
        "identified": {group: asdict(response) for group, response in responses.items()},
        "settings": asdict(settings),
        "provenance": _provenance(flights, pieces),
    }
    return replace(model, notes=notes)


def with_estimate(
    model: Model, folds: list[Model], sample: list[Piece], pieces: list[Piece], settings: Settings
) -> tuple[Model, dict[str, Any]]:
    """Axes on which the estimate trails the classical observer when held out get that one alone."""
    rival = best_classical(sample)[0]
    if settings.fit == "labels":
        return model, held_out_errors(folds, rival, sample).notes(rival, sample)
    forecast, by_fold = fit_estimate(sample, pieces, model.features, rival, settings)
    folds = [replace(fold, forecast=each) for fold, each in zip(folds, by_fold, strict=True)]
    errors = held_out_errors(folds, rival, sample)
    for axes in GROUPS.values() if not settings.bandwidth else ():
        if not mean_norm(errors.estimate[:, axes]) < mean_norm(errors.classical[:, axes]):
            forecast, errors.estimate[:, axes] = (
                unlearned(forecast, axes),
                errors.classical[:, axes],
            )
    return replace(model, forecast=forecast), errors.notes(rival, sample)


def _assumed(cascade: ControllerFit, vehicle: Vehicle) -> list[str]:
    """The vertical gains are seldom changed and hard to see, so the summary alone names those."""
    if cascade.sources[HORIZONTAL] != ASSUMED or vehicle.controller != "px4":
        return []
    return [
        "the logs do not show the controller's gains, so PX4's defaults are assumed; if they were"
        " changed, add --px4-parameters FILE"
    ]


def _unled(flights: list[Flight], vehicle: Vehicle) -> list[str]:
    if vehicle.controller != "px4" or vehicle.attitude_lag_s or not any(f.lead for f in flights):
        return []
    return [
        f"the logs have thrust without its attitude, so an attitude lag of"
        f" {DEFAULT_ATTITUDE_LAG_S:.2f} s is assumed; add --px4-parameters FILE for MC_ROLL_P"
    ]


def _warnings(
    model: Model, settings: Settings, fits: dict[str, GroupFit], loops: dict[str, ThrustLoop]
) -> list[str]:
    if not model.estimate:
        return ["the paper's fit has no stability check; use it for study, not for flight"]
    warnings = []
    if settings.fit == "residual" and not model.estimate.theta.any():
        warnings.append(
            "the logs taught nothing that held up, so the estimate is the unlearned observer's"
        )
    if any((fits[group].noise or 0.0) > loops[group].max_noise for group in GROUPS):
        warnings.append(
            "the velocity is so noisy that even the quietest feedforward is rough; reduce vibration"
        )
    return warnings


def _readouts(fits: dict[str, GroupFit], fold: int | None = None) -> tuple[Readout, ...]:
    """With a fold, Θ is the one fitted without it."""
    level, upright = fits.values()
    rows = [fit.theta if fold is None else fit.fold_thetas[fold] for fit in (level, level, upright)]
    return (Readout(np.array(rows), level.tuning, upright.tuning),)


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
