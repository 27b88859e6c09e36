"""The fleet bench under ArduPilot: each vehicle trains on its own probe, and flies every task."""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from statistics import geometric_mean, median
from typing import Any

from tqdm import tqdm

from coupled_dob.evaluation.events import judge_events, summarise_events
from coupled_dob.evaluation.fleet import LEARNED, fly_learned
from coupled_dob.evaluation.handover import DEATH, EVENTS, peak_error_m
from coupled_dob.evaluation.injection import measured_margins
from coupled_dob.evaluation.prediction import stated_margin
from coupled_dob.evaluation.search import ALLOWED_M, ALLOWED_SHARE, probed_model
from coupled_dob.onboard.build import make_compensator
from coupled_dob.sim.ardupilot import raised, under, with_drawn_parameters
from coupled_dob.sim.fleet import draw_vehicle, tasks
from coupled_dob.sim.fly import fly
from coupled_dob.sim.scenario import Scenario
from coupled_dob.vehicle.cascade import HORIZONTAL

_RIVALS = "baseline", "doubled_gains"
_EIGHT_M = 3.5  # at ten seconds a lap, the fleet's own eight is beyond the default jerk limit
_LATER_PULL = 1.0


def guided_tasks(vehicle: Scenario) -> dict[str, Scenario]:
    usual = tasks(vehicle)
    circle = usual["circle_payload"]
    return usual | {
        "figure_eight": replace(usual["figure_eight"], radius_m=_EIGHT_M),
        "stiffer_shaper": replace(circle, shaper_pull=_LATER_PULL),
    }


def fly_vehicle(extras: bool, seed: int) -> dict[str, Any]:
    vehicle = with_drawn_parameters(draw_vehicle(seed), seed)
    model, doubled = probed_model(vehicle, seed), raised(vehicle.gains.parameters, 2.0)
    assert model.feedforward
    flown = {
        name: {
            "baseline": fly(task, seed),
            "doubled_gains": fly(under(task, doubled), seed),
            LEARNED: fly_learned(task, seed, model),
        }
        for name, task in guided_tasks(vehicle).items()
    }
    node = partial(make_compensator, model=model, compensate=True)
    measured = [
        measured_margins(vehicle, node(), seed, in_gusts=gusts)[HORIZONTAL]
        for gusts in {False, bool(model.feedforward.gusts.gain)}
    ]
    results = {
        "seed": seed,
        "error_m": {t: {m: o.tracking_mae_m for m, o in row.items()} for t, row in flown.items()},
        "guard_events": [
            f"{t}: {e}" for t, row in flown.items() for e in row[LEARNED].guard_events
        ],
        "margin": {
            "baseline": measured_margins(vehicle, None, seed)[HORIZONTAL],
            "doubled_gains": measured_margins(under(vehicle, doubled), None, seed)[HORIZONTAL],
            LEARNED: min(measured),
            "stated": stated_margin(model, HORIZONTAL),
        },
    }
    if extras:
        loaded = tasks(vehicle)["circle_payload"]
        results["events"] = judge_events(vehicle, model, seed)
        results["peak_m"] = {e: peak_error_m(loaded, e, node(), seed) for e in (*EVENTS, DEATH)}
    return results


def run_guided_fleet(
    seeds: Sequence[int], *, extras: bool = True, progress: bool = False
) -> dict[str, Any]:
    """The results as `bench --fleet --controller ardupilot --json` prints them."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        flying = pool.map(partial(fly_vehicle, extras), seeds)
        vehicles = list(tqdm(flying, "flying", len(seeds), leave=False, disable=not progress))
    errors = {
        task: {m: geometric_mean(v["error_m"][task][m] for v in vehicles) for m in row}
        for task, row in vehicles[0]["error_m"].items()
    }
    margins = {m: [v["margin"][m] for v in vehicles] for m in vehicles[0]["margin"]}
    judged = [(v["seed"], task, row) for v in vehicles for task, row in v["error_m"].items()]
    ratios = {r: geometric_mean(row[LEARNED] / row[r] for row in errors.values()) for r in _RIVALS}
    summary = {
        "tracking_mae_m": errors,
        "ratios": {LEARNED: ratios},
        "margins": {m: {"least": min(x), "median": median(x)} for m, x in margins.items()},
        "guard_events": [f"seed {v['seed']}, {e}" for v in vehicles for e in v["guard_events"]],
        "flights_judged": len(judged),
        "worse_than_baseline": [
            f"seed {seed}, {task}: {100 * row[LEARNED]:.1f} against {100 * row['baseline']:.1f} cm"
            for seed, task, row in judged
            if row[LEARNED] > ALLOWED_SHARE * row["baseline"] + ALLOWED_M
        ],
    }
    if extras:
        peaks = {e: [v["peak_m"][e] for v in vehicles] for e in vehicles[0]["peak_m"]}
        summary["peak_m"] = {e: {"median": median(p), "worst": max(p)} for e, p in peaks.items()}
        summary["events"] = summarise_events([v["events"] for v in vehicles])
    return {**summary, "vehicles": vehicles}
