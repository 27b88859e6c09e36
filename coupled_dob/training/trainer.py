"""From flights to a model, with its held-out scores."""

from __future__ import annotations

from dataclasses import asdict, replace
from datetime import datetime, timezone
from typing import Any

import numpy as np
from tqdm import tqdm

from coupled_dob import __version__
from coupled_dob.arrays import Array
from coupled_dob.core.chebyshev import Decomposition
from coupled_dob.core.model import GainSpec, Model, Observer
from coupled_dob.errors import LogError
from coupled_dob.evaluation.forecast import GROUPS, HORIZONTAL, mean_norm
from coupled_dob.logs.flight import Flight, fit_hover_thrust
from coupled_dob.training.classical import PAPER_NDO, best_classical, rival_errors
from coupled_dob.training.feature_fit import fit_features, lay_out_basis
from coupled_dob.training.identify import excitation, identify
from coupled_dob.training.label_fit import fit_labels, time_scale_s
from coupled_dob.training.pieces import FOLDS, Piece, cut_pieces, held_out_sample
from coupled_dob.training.residual_fit import GroupData, GroupFit
from coupled_dob.training.selection import ROUNDS, Selection
from coupled_dob.training.loop import Loop
from coupled_dob.training.settings import Settings
from coupled_dob.training.shaping import MAX_DRIFT
from coupled_dob.vehicle.nominal import Vehicle

MIN_TRAINING_S = 8.0
MIN_EXCITATION = 0.2  # m/s^2
_SAMPLE_S = 360.0
_AHEAD = 0.95  # of the tuned classical observer's forecast error
_RUN_IN_S = 5.0
_FREE_DRIFT = 1e3


def training_problem(pieces: list[Piece]) -> str:
    seconds = sum(piece.duration_s for piece in pieces)
    if seconds < MIN_TRAINING_S:
        return f"only {seconds:.1f} s of usable flight; training needs at least {MIN_TRAINING_S:.0f} s"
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
        raise LogError("the logs come from different kinds of controller; train on one kind, or set --controller")
    each = [fit_hover_thrust([flight]) for flight in flights]
    if not 0 < max(each) < 2 * min(each):
        raise LogError(
            f"the logs hover at thrusts from {min(each):.3g} to {max(each):.3g}; train on one"
            " vehicle, with thrust in one unit"
        )
    hover = settings.hover_thrust or fit_hover_thrust(flights)
    if not 0.4 < hover / each[0] < 2.5:
        raise LogError(f"hover_thrust is {hover:g} but the logs hover at {each[0]:.3g}; check its unit")
    return Vehicle(flights[0].controller, hover, settings.mass_kg)


def train(flights: list[Flight], settings: Settings | None = None, *, progress: bool = False) -> Model:
    """Fit a model. The same flights and settings always give the same one."""
    settings = settings or Settings()
    if not flights:
        raise LogError("there are no logs; name at least one")
    vehicle = fit_vehicle(flights, settings)
    pieces = cut_pieces(flights, vehicle)
    if problem := training_problem(pieces):
        raise LogError(problem)
    sample = held_out_sample(pieces, _SAMPLE_S)
    dull = excitation_warning(pieces)
    warnings = [dull] if dull else []
    age_s = float(np.mean([flight.thrust_age_s for flight in flights]))
    loop_notes = {}
    with tqdm(total=4 + ROUNDS, desc="training", disable=not progress, leave=False) as bar:
        features, encoders = fit_features(sample, pieces, settings)
        basis = lay_out_basis(settings)
        bar.update()
        rival, rival_error = best_classical(sample)
        bar.update()
        responses = {group: identify(sample, group, vehicle.controller, age_s) for group in GROUPS}
        bar.update()
        if settings.fit == "labels":
            fits = [fit_labels(axes, sample, pieces, features, basis, settings) for axes in GROUPS.values()]
        else:
            groups = [
                GroupData(axes, sample, features, basis, Loop(responses[g], g, settings.link_delay_s))
                for g, axes in GROUPS.items()
            ]
            selection = Selection(groups, settings, learn=settings.fit == "residual" and not dull)
            # Tracking predicted for a vehicle that is poorly known is not worth a worse forecast.
            limit = np.inf if responses[HORIZONTAL].is_trusted else np.nanmean(np.abs(rival_error))
            choice = selection.cautious() if dull else selection.best(_AHEAD * float(limit), bar.update)
            if len(sample) < len(pieces):
                choice = selection.refit_on_all(choice, pieces)
            fits = choice.fits
            gusts, manoeuvres = choice.tracking.tolist()
            loop_notes = {
                "tracking_weight": choice.tracking_weight,
                "predicted_tracking_over_classical": {"gusts": gusts, "manoeuvres": manoeuvres},
            }
        level, upright = fits
        max_drift = _FREE_DRIFT if settings.fit == "labels" else MAX_DRIFT
        gain = GainSpec(
            settings.gain, level.tuning, upright.tuning, settings.adaptation, max_drift, time_scale_s(pieces)
        )
        model = Model(vehicle, features, Decomposition(_stack(level.theta, upright.theta), basis), gain)
        error = _held_out_error(model, sample, level, upright)
        bar.update()
    if settings.fit == "labels":
        warnings.append("the paper's fit has no stability check; use it for study, not for flight")
    elif settings.fit == "residual" and not (level.degree or upright.degree):
        warnings.append("the logs taught nothing that held up, so the model is the unlearned observer")
    notes = {
        "warnings": warnings,
        "held_out": {
            "forecast_error": error,
            "tuned_classical": mean_norm(rival_error),
            "tuned_classical_is": f"{rival.method}, {rival.describe()}",
            "ndo_at_0.6_rad_s": mean_norm(rival_errors("ndo", PAPER_NDO, sample)),
        },
        "fit": {
            group: {
                **_describe(fit),
                "reconstruction_rms": encoders[group].error,
                "linear_reconstruction_rms": encoders[group].linear_error,
            }
            for group, fit in zip(GROUPS, fits, strict=True)
        },
        **loop_notes,
        "identified": {group: asdict(response) for group, response in responses.items()},
        "settings": asdict(settings),
        "provenance": _provenance(flights, pieces),
    }
    return replace(model, notes=notes)


def _stack(level: Array, upright: Array) -> Array:
    return np.array([level, level, upright])


def _held_out_error(model: Model, sample: list[Piece], level: GroupFit, upright: GroupFit) -> float:
    """The real observer on each fold, with the Θ that was fitted without it."""
    errors = []
    for fold in range(FOLDS):
        theta = _stack(level.fold_thetas[fold], upright.fold_thetas[fold])
        held_out = replace(model, decomposition=Decomposition(theta, model.decomposition.basis))
        for piece in sample:
            rows = np.flatnonzero(piece.fold == fold)
            if not len(rows):
                continue
            run = slice(max(rows[0] - round(_RUN_IN_S / piece.dt), 0), rows[-1] + 1)
            samples = (values[run].tolist() for values in (piece.t, piece.velocity, piece.nominal))
            estimates = [estimate.disturbance for estimate in map(Observer(held_out).step, *samples)]
            errors.append(estimates[-len(rows) :] - piece.target[rows])
    return mean_norm(np.vstack(errors))


def _describe(fit: GroupFit) -> dict[str, Any]:
    return {name: getattr(fit, name) for name in ("degree", "ridge", "margin")}


def _provenance(flights: list[Flight], pieces: list[Piece]) -> dict[str, Any]:
    return {
        "coupled_dob": __version__,
        "trained": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "excitation": excitation(pieces),
        "logs": [
            {"name": flight.name, "usable_s": flight.usable_s, "rate_hz": 1 / flight.period_s}
            for flight in flights
        ],
    }
