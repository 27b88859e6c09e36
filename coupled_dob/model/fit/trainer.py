"""From flights to a model, with its held-out scores."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from datetime import datetime, timezone
from typing import Any

import numpy as np
from tqdm import tqdm

from coupled_dob import __version__
from coupled_dob.errors import LogError
from coupled_dob.estimate.fit.regression import RIDGE, fit_estimate, unlearned
from coupled_dob.features.fit.scaling import fit_features, lay_out_basis
from coupled_dob.feedforward.fit.design import design_feedforward, own_lift
from coupled_dob.from_thrust.fit.labels import fit_labels, time_scale_s
from coupled_dob.from_thrust.fit.residuals import GroupData, GroupFit
from coupled_dob.from_thrust.fit.selection import Selection
from coupled_dob.from_thrust.fit.shaping import MAX_DRIFT, Aim
from coupled_dob.from_thrust.fit.thrust_loop import ThrustLoop, thrust_loop
from coupled_dob.from_thrust.readout import READOUTS, GainSpec, Readout
from coupled_dob.identification.drag import fit_drag
from coupled_dob.identification.knowledge import ASSUMED
from coupled_dob.identification.known import Known, study
from coupled_dob.logs.flight import Flight
from coupled_dob.model.fit.held_out import HeldOut, held_out_errors
from coupled_dob.model.parts import Model
from coupled_dob.rivals.fit.tuning import best_classical
from coupled_dob.training.forecast_error import mean_norm
from coupled_dob.training.pieces import FOLDS, Piece
from coupled_dob.training.settings import Settings
from coupled_dob.training.sufficiency import excitation, excitation_warning
from coupled_dob.vehicle.cascade import GROUPS, HORIZONTAL
from coupled_dob.vehicle.nominal import DEFAULT_ATTITUDE_LAG_S, Vehicle

_FREE_DRIFT = 1e3
_STAGES = 6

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
    with tqdm(total=_STAGES, disable=progress is not True, leave=False, unit="stage") as bar:

        def show(stage: str) -> None:
            bar.set_description(stage)
            bar.update()

        announce = progress if callable(progress) else show
        return fit_model(study(flights, settings, announce), settings, announce)


def fit_model(known: Known, settings: Settings, announce: Announce = lambda _: None) -> Model:
    flights, vehicle, pieces, sample = known.flights, known.vehicle, known.pieces, known.sample
    announce("training the encoder")
    features, encoders = fit_features(sample, pieces, settings)
    basis, is_paper = lay_out_basis(settings), settings.fit == "labels"
    loops = {group: thrust_loop(known, group) for group in GROUPS}
    aim = Aim(settings.tracking_weight, settings.min_margin)
    fits = {}
    for group, axes in GROUPS.items():
        announce(f"fitting the {group} motion")
        if is_paper:
            fits[group] = fit_labels(axes, sample, pieces, features, basis, settings)
        else:
            data = GroupData(axes, sample, features, basis, loops[group])
            learn = settings.fit == "residual" and not known.is_dull
            fits[group] = Selection(data, pieces, settings, learn).best(aim)
    max_drift = _FREE_DRIFT if is_paper else MAX_DRIFT
    gain = GainSpec(settings.gain, settings.adaptation, max_drift, time_scale_s(pieces))
    model, feedforward_notes = Model(vehicle, features, basis, gain, _readouts(fits)), None
    if not is_paper:
        announce("designing the feedforward")
        feedforward, feedforward_notes = design_feedforward(known, features, settings)
        model = replace(model, tracker=feedforward)
    announce("scoring on held-out folds")
    folds = [replace(model, readouts=_readouts(fits, fold)) for fold in range(FOLDS)]
    model, errors = with_estimate(model, folds, sample, pieces, settings)
    warnings = [
        *known.identified.warnings,
        *_assumed(known),
        *_unled(flights, vehicle),
        *filter(None, [excitation_warning(pieces)]),
    ]
    fitted = {READOUTS[not is_paper]: {group: _describe(fit) for group, fit in fits.items()}}
    notes = {
        "warnings": [*warnings, *_warnings(model, settings, fits, loops)],
        "held_out": errors.notes(sample),
        "tracker": feedforward_notes,
        "fit": _describe_estimate(model, errors, settings) | fitted,
        "reconstruction_rms": {
            group: {settings.encoder: result.error, "linear": result.linear_error}
            for group, result in encoders.items()
        },
        "identified": {group: known.notes(group) for group in GROUPS},
        "settings": asdict(settings),
        "provenance": _provenance(flights, pieces),
    }
    drag = fit_drag(flights, known.identified.figures[HORIZONTAL]["drag"])
    return replace(model, notes=notes, drag=drag)


def with_estimate(
    model: Model, folds: list[Model], sample: list[Piece], pieces: list[Piece], settings: Settings
) -> tuple[Model, HeldOut]:
    """Axes on which the estimate trails the classical observer when held out get that one alone."""
    rival = best_classical(sample)[0]
    if settings.fit == "labels":
        return model, held_out_errors(folds, rival, sample)
    forecast, by_fold = fit_estimate(sample, pieces, model.features, rival, settings)
    folds = [replace(fold, forecast=each) for fold, each in zip(folds, by_fold, strict=True)]
    errors = held_out_errors(folds, rival, sample)
    for axes in GROUPS.values() if not settings.bandwidth else ():
        if not mean_norm(errors.estimate[:, axes]) < mean_norm(errors.classical[:, axes]):
            forecast, errors.estimate[:, axes] = (
                unlearned(forecast, axes),
                errors.classical[:, axes],
            )
    return replace(model, forecast=forecast), errors


def _assumed(known: Known) -> Iterator[str]:
    """The vertical gains are seldom changed and hard to see, so the summary alone names those."""
    identified = known.identified
    for group, figures in identified.figures.items():
        is_unseen = figures["lag_s"].source == figures["gain"].source == ASSUMED
        if is_unseen and group in known.vehicle.can.groups and not known.is_dull:
            yield (
                f"the logs do not show how the vehicle answers a {group} command, so that is"
                " assumed; fly the probe (calibrate.launch.py)"
            )
    if not (known.vehicle.can.takes_setpoints or own_lift(known)):
        yield (
            "the logs hold no probe under this controller, so the feedforward is gentle and knows"
            " no contact without a reference; fly calibrate.launch.py with interface:=odometry"
        )
    if identified.sources[HORIZONTAL] == ASSUMED and known.vehicle.can.has_px4_parameters:
        yield (
            "the logs do not show the controller's gains, so PX4's defaults are assumed; if they"
            " were changed, add --px4-parameters FILE"
        )


def _unled(flights: list[Flight], vehicle: Vehicle) -> list[str]:
    if vehicle.attitude_lag_s or not (
        vehicle.can.has_px4_parameters and any(f.lead for f in flights)
    ):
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
    horizontal, vertical = fits.values()
    rows = [
        fit.theta if fold is None else fit.fold_thetas[fold]
        for fit in (horizontal, horizontal, vertical)
    ]
    return (Readout(np.array(rows), horizontal.tuning, vertical.tuning),)


def _describe(fit: GroupFit) -> dict[str, Any]:
    return {name: getattr(fit, name) for name in ("degree", "ridge", "margin", "noise")}


def _describe_estimate(model: Model, errors: HeldOut, settings: Settings) -> dict[str, Any]:
    """No margin is held for it, since no loop may close on it. Its noise is its white part."""
    if not model.estimate:
        return {}
    groups = {
        group: {
            "degree": (settings.degree or 1) if model.estimate.theta[axes].any() else 0,
            "ridge": settings.ridge or RIDGE,
            "margin": 0.0,
            "noise": float(np.nanstd(np.diff(errors.estimate[:, axes], axis=0)) / 2**0.5),
        }
        for group, axes in GROUPS.items()
    }
    return {READOUTS[0]: groups}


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
