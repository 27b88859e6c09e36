"""What the measured outside force does for one vehicle: error, steadiness, margin and wind."""

from dataclasses import replace
from typing import Any

import numpy as np

from coupled_dob.evaluation.injection import measured_margins
from coupled_dob.evaluation.logged_wind import logged_wind
from coupled_dob.feedforward.fit.design import LOAD_SHIFT_M, design_feedforward
from coupled_dob.feedforward.gusts import NO_GUSTS
from coupled_dob.identification.drag import fit_drag
from coupled_dob.identification.known import Known
from coupled_dob.logs.flight import Flight
from coupled_dob.model.parts import Model
from coupled_dob.onboard.build import make_compensator
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.fleet import spare_load, tasks
from coupled_dob.sim.fly import Outcome, Simulation, fly, without_estimate
from coupled_dob.sim.moves import MOVES
from coupled_dob.sim.record import as_logged
from coupled_dob.sim.scenario import Scenario
from coupled_dob.sim.wind import Wind
from coupled_dob.training.settings import Settings
from coupled_dob.vehicle.cascade import HORIZONTAL

STEADY_WINDS = ("2 m/s", "6 m/s", "11 m/s")

_BODY_RATES = (2.0, 1.2)
_SETTLED_S, _WIND_FLIGHT_S = 12.0, 10.0


def commanded_tilt_rate(outcome: Outcome) -> float:
    """Its RMS (rad/s), once settled."""
    thrust = np.array([state.thrust for state in outcome.onboard[round(_SETTLED_S / STEP_S) :]])
    steps = np.diff(thrust[:, :2] / thrust[:, 2:], axis=0)
    return float(np.sqrt(np.sum(steps**2, axis=1).mean())) / STEP_S


def hover_figures(task: Scenario, seed: int, model: Model | None) -> tuple[float, float]:
    """The mean error (m), and the RMS of the true roll and pitch rates (rad/s)."""
    node = without_estimate(make_compensator(model=model, compensate=True)) if model else None
    flight, rates = Simulation(task, seed, node), []
    while not flight.mission.has_scored:
        flight.step()
        rates += [flight.autopilot.plant.body_rates[:2]] * flight.mission.is_scoring
    return flight.outcome().tracking_mae_m, float(np.sqrt(np.square(rates).sum(axis=1).mean()))


def judge_steadiness(vehicle: Scenario, seed: int, known: Known, model: Model) -> dict[str, Any]:
    """In the gusty hover, by design: the error and the body rate, each over PX4's."""
    assert model.feedforward
    designs = {"default": model.feedforward}
    designs["its force switched off"] = replace(model.feedforward, gusts=NO_GUSTS)
    for most in _BODY_RATES:
        steadier = design_feedforward(known, model.features, Settings(max_body_rate=most))[0]
        designs[f"max_body_rate: {most:g}"] = steadier
    gusty, calm, table = tasks(vehicle)["hover_gusts"], tasks(vehicle)["calm"], {}
    alone = *hover_figures(gusty, seed, None), commanded_tilt_rate(fly(calm, seed))
    for name, design in designs.items():
        flown = replace(model, tracker=design)
        at_rest = fly(calm, seed, without_estimate(make_compensator(model=flown, compensate=True)))
        ratios = np.divide(
            (*hover_figures(gusty, seed, flown), commanded_tilt_rate(at_rest)), alone
        )
        table[name] = dict(
            zip(("error", "body_rate", "calm_tilt_rate"), ratios.tolist(), strict=True)
        )
    return table


def shifted_margin(vehicle: Scenario, seed: int, model: Model) -> float:
    """The least horizontal one, in gusts, with the centre of gravity moved either way."""
    return min(
        measured_margins(
            replace(vehicle, lever_arm_m=vehicle.lever_arm_m + shift_m),
            without_estimate(make_compensator(model=model, compensate=True)),
            seed,
            in_gusts=True,
        )[HORIZONTAL]
        for shift_m in (LOAD_SHIFT_M, -LOAD_SHIFT_M)
    )


def out_and_back(vehicle: Scenario, seed: int) -> Flight:
    path = "out_and_back"
    breezy = replace(vehicle, path=path, duration_s=MOVES[path].duration_s, wind=3.0)
    return as_logged(fly(breezy, seed, land=True))


def wind_figures(task: Scenario, seed: int, log: Flight, model: Model) -> dict[str, float]:
    """The mean error and sigma (m/s), and the share of the time within two sigma."""
    wind, air = logged_wind(log, model), Wind(task.wind, task.gustiness, seed)
    rows = np.flatnonzero(log.t > _SETTLED_S)[::5]
    errors = np.linalg.norm(wind[rows, :2] - [air.at(t)[:2] for t in log.t[rows]], axis=1)
    return {
        "error": float(np.nanmean(errors)),
        "sigma": float(np.nanmean(wind[rows, 2])),
        "covered": float(np.mean(~(errors > 2 * wind[rows, 2]))),
    }


def judge_wind(vehicle: Scenario, seed: int, known: Known, model: Model) -> dict[str, Any]:
    """By case: from the probe alone, and with a flight out and back."""
    near_hover = known.identified.figures[HORIZONTAL]["drag"]
    drag = fit_drag([*known.flights, out_and_back(vehicle, seed + 1)], near_hover)
    models = {"probe": model, "out and back": replace(model, drag=drag)}
    steady = replace(vehicle, gustiness=0.0, duration_s=_WIND_FLIGHT_S)
    cases = {name: replace(steady, wind=float(name.split()[0])) for name in STEADY_WINDS}
    cases["8 m/s, loaded"] = replace(steady, wind=8.0, payload=min(0.35, spare_load(vehicle)))
    cases["gusts to 7 m/s"] = replace(vehicle, path="circle", wind=7.0, gustiness=0.8)
    table: dict[str, Any] = {}
    for name, task in cases.items():
        log = as_logged(fly(task, seed))
        table |= {f"{name}, {m}": wind_figures(task, seed, log, models[m]) for m in models}
    return table
