"""The fleet bench: each vehicle trains on its own probe with no options, and flies every task."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from statistics import geometric_mean, mean, median
from typing import Any

from tqdm import tqdm

from coupled_dob.evaluation.events import judge_events, summarise_events
from coupled_dob.evaluation.fleet_rivals import (
    best_in_flight,
    fly_rival,
    gain_candidates,
    observer_candidates,
)
from coupled_dob.evaluation.handover import EVENTS, peak_error_m
from coupled_dob.evaluation.injection import measured_margins
from coupled_dob.evaluation.outside_force import judge_steadiness, judge_wind, shifted_margin
from coupled_dob.evaluation.partial_planners import judge_planners
from coupled_dob.evaluation.prediction import HOVER, PATH, Expectation, predict, stated_margin
from coupled_dob.evaluation.search import ALLOWED_M, ALLOWED_SHARE, TRAINING_SEED
from coupled_dob.identification.known import study
from coupled_dob.model.fit.trainer import fit_model, train
from coupled_dob.model.parts import Model
from coupled_dob.onboard.build import make_compensator
from coupled_dob.onboard.compensator import Compensator
from coupled_dob.sim.fleet import draw_vehicle, tasks, training_task
from coupled_dob.sim.fly import Outcome, fly, fly_probe, without_estimate
from coupled_dob.sim.record import as_logged, as_onboard_log
from coupled_dob.sim.scenario import Scenario
from coupled_dob.training.settings import Settings
from coupled_dob.vehicle.cascade import GROUPS, AxisGains, CascadeGains

LEARNED, STOCK = "learned", "learned_stock"  # with the thrust topic, and without
PROBE = "probe"
RIVALS = ("baseline", "eso", "best_observer", "retuned_px4")

_TUNING_SEED = 2000
_TUNING_TASKS, _TUNING_S = ("hover_gusts", "figure_eight", "slung_load"), 12.0
_PREDICTED_TASKS, _NEAR_CUT = ("circle_payload", "figure_eight"), 0.15
_WRONG_TASKS = ("calm", "circle_payload")
_LATER_S = 0.04  # each way
_SOFTEST = CascadeGains(AxisGains(0.6, 1.2, 0.2, 0.2), AxisGains(0.7, 2.5, 1.0, 0.0))


def _node(model: Model, **parameters: Any) -> Compensator:
    return without_estimate(make_compensator(model=model, compensate=True, **parameters))


def fly_learned(task: Scenario, seed: int, model: Model, **parameters: Any) -> Outcome:
    return fly(task, seed, _node(model, **parameters))


def _cuts(expected: Expectation, flown: dict[str, Outcome]) -> dict[str, float]:
    cut = 1 - flown[STOCK].tracking_mae_m / flown["baseline"].tracking_mae_m
    return {"expected": expected.cut, "flown": cut}


def _judged(
    vehicle: Scenario, seed: int, model: Model, flown: dict[str, Outcome]
) -> dict[str, Any]:
    """Margins are by group of axes."""
    assert model.feedforward
    measured = [
        measured_margins(vehicle, _node(model), seed, in_gusts=gusts)
        for gusts in {False, bool(model.feedforward.gusts.gain)}
    ]
    return {
        "measured_margin": {group: min(each[group] for each in measured) for group in GROUPS},
        "stated_margin": {group: stated_margin(model, group) for group in GROUPS},
        "error_m": geometric_mean(outcome.tracking_mae_m for outcome in flown.values()),
        "guard_events": [f"{t}: {e}" for t, o in flown.items() for e in sorted(o.guard_events)],
    }


def outside_force(seed: int) -> dict[str, Any]:
    """On stock firmware."""
    vehicle = replace(draw_vehicle(seed), exports_thrust=False)
    known = study([as_logged(fly_probe(training_task(vehicle), TRAINING_SEED + seed))], Settings())
    model = fit_model(known, Settings())
    return {
        "steadiness": judge_steadiness(vehicle, seed, known, model),
        "shifted_margin": shifted_margin(vehicle, seed, model),
        "wind": judge_wind(vehicle, seed, known, model),
    }


def other_logs(seed: int) -> dict[str, Any]:
    """On stock firmware: the models that logs other than a probe give."""
    vehicle, results = replace(draw_vehicle(seed), exports_thrust=False), {}
    training, smooth = (
        fly(replace(training_task(vehicle), path=path), TRAINING_SEED + seed, land=True)
        for path in ("training", "smooth")
    )
    for name, log in (
        ("training_path", as_logged(training)),
        ("smooth_path", as_logged(smooth)),
        ("ulog_10_hz", as_onboard_log(training)),
    ):
        model = train([log])
        flown = {task: fly_learned(each, seed, model) for task, each in tasks(vehicle).items()}
        results[name] = _judged(vehicle, seed, model, flown)
    return results


def fly_vehicle(seed: int) -> tuple[Model, dict[str, Any]]:
    """The model trained without thrust, and the vehicle's results."""
    vehicle = draw_vehicle(seed)
    stock = replace(vehicle, exports_thrust=False)
    probed = fly_probe(training_task(vehicle), TRAINING_SEED + seed)
    known, stock_log = (
        study([as_logged(probed)], Settings()),
        as_logged(replace(probed, scenario=stock)),
    )
    model, stock_model = fit_model(known, Settings()), train([stock_log])
    tuning = [replace(tasks(vehicle)[name], duration_s=_TUNING_S) for name in _TUNING_TASKS]
    eso, ndo = (
        best_in_flight(observer_candidates(method, known), tuning, _TUNING_SEED + seed, model)
        for method in ("eso", "ndo")
    )
    gains = best_in_flight(
        gain_candidates(known, vehicle.gains), tuning, _TUNING_SEED + seed, model
    )
    flown = {
        name: {
            "baseline": fly(task, seed),
            "eso": fly_rival(task, seed, eso, model),
            "ndo": fly_rival(task, seed, ndo, model),
            "retuned_px4": fly_rival(task, seed, gains, model),
            LEARNED: fly_learned(task, seed, model),
            STOCK: fly_learned(tasks(stock)[name], seed, stock_model),
        }
        for name, task in tasks(vehicle).items()
    }
    expected = {}
    for name in _PREDICTED_TASKS:  # from the uncompensated flight's log, on stock firmware
        log = as_logged(replace(flown[name]["baseline"], scenario=stock))
        expected[name] = _cuts(predict(stock_model, log).tasks[PATH], flown[name])
    hover = predict(stock_model, stock_log).tasks[HOVER]
    expected["hover_gusts"] = _cuts(hover, flown["hover_gusts"])
    best = min(
        ("eso", "ndo"),
        key=lambda m: geometric_mean(row[m].tracking_mae_m for row in flown.values()),
    )
    for row in flown.values():
        row["best_observer"] = row[best]
    return stock_model, {
        "seed": seed,
        "rivals": {"eso": eso.describe(), "ndo": ndo.describe(), "retuned_px4": gains.per_axis[1:]},
        "cuts": expected,
        "px4_margin": min(measured_margins(stock, None, seed).values()),
        "by_log": {
            PROBE: _judged(stock, seed, stock_model, {t: row[STOCK] for t, row in flown.items()})
        },
        "error_m": {t: {m: o.tracking_mae_m for m, o in row.items()} for t, row in flown.items()},
        "true_error_m": {t: {m: o.true_mae_m for m, o in row.items()} for t, row in flown.items()},
        "guard_events": [
            f"{method} in {task}: {event}"
            for task, row in flown.items()
            for method in (LEARNED, STOCK)
            for event in sorted(row[method].guard_events)
        ],
    }


def wrong_cases(
    vehicle: Scenario, own: Model, other: Model
) -> Iterator[tuple[str, Scenario, Model]]:
    yield "vehicle", vehicle, other
    yield "link", replace(vehicle, link_delay_s=vehicle.link_delay_s + _LATER_S), own
    assert own.feedforward and other.feedforward
    wrong = other.feedforward.gains if vehicle.gains == CascadeGains() else CascadeGains()
    yield "gains", vehicle, replace(own, tracker=replace(own.feedforward, gains=wrong))
    lowered = _SOFTEST if vehicle.gains == CascadeGains() else CascadeGains()
    yield "lowered gains", replace(vehicle, gains=lowered), own


def ablations(model: Model) -> Iterator[tuple[str, Model, dict[str, Any]]]:
    feedforward = model.feedforward
    assert feedforward
    held = replace(feedforward, spread=0 * feedforward.spread)
    yield "whole", model, {}
    yield "varsigma_held", replace(model, tracker=held), {}
    yield "theta_zero", replace(model, tracker=replace(held, theta=0 * feedforward.theta)), {}
    yield "no_tracking_error", model, {"tracking_error": False}


def stress_vehicle(job: tuple[int, Model, Model]) -> dict[str, Any]:
    """On stock firmware: wrong models, handovers, events, partial planners and the ablation."""
    seed, own, other = job
    vehicle, wrong = replace(draw_vehicle(seed), exports_thrust=False), {}
    for case, scenario, model in wrong_cases(vehicle, own, other):
        for name in _WRONG_TASKS:
            task = tasks(scenario)[name]
            errors = fly_learned(task, seed, model).tracking_mae_m, fly(task, seed).tracking_mae_m
            wrong[f"wrong {case}, {name}"] = dict(zip((STOCK, "baseline"), errors, strict=True))
    loaded, eight = (tasks(vehicle)[name] for name in ("circle_payload", "figure_eight"))
    ablated = {
        "circle_payload": loaded,
        "figure_eight": eight,
        "eight_in_10_m_s": replace(eight, wind=10.0, gustiness=0.2),
    }
    planners = judge_planners(vehicle, own, seed)
    return {
        "wrong_model_m": wrong,
        "events": judge_events(vehicle, own, seed) | planners["events"],
        "planner_m": planners["error_m"],
        "planner_guard_events": planners["guard_events"],
        "peak_m": {e: peak_error_m(loaded, e, make_compensator(model=own), seed) for e in EVENTS},
        "ablation_m": {
            name: {
                v: fly_learned(task, seed, m, **given).tracking_mae_m
                for v, m, given in ablations(own)
            }
            for name, task in ablated.items()
        },
    }


def run_fleet(
    seeds: Sequence[int], *, extras: bool = True, progress: bool = False
) -> dict[str, Any]:
    """The results as `bench --fleet --json` prints them."""

    def shown(results: Iterable[Any], label: str) -> list[Any]:
        return list(tqdm(results, label, len(seeds), leave=False, disable=not progress))

    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        models, vehicles = zip(*shown(pool.map(fly_vehicle, seeds), "flying"), strict=True)
        if extras:
            jobs = zip(seeds, models, models[1:] + models[:1], strict=True)
            for vehicle, more in zip(
                vehicles, shown(pool.map(stress_vehicle, jobs), "stress"), strict=True
            ):
                vehicle.update(more)
            for vehicle, more in zip(
                vehicles, shown(pool.map(other_logs, seeds), "other logs"), strict=True
            ):
                vehicle["by_log"].update(more)
            forces = shown(pool.map(outside_force, seeds), "outside force")
            for vehicle, more in zip(vehicles, forces, strict=True):
                vehicle.update(more)
    return {**summarise(vehicles), "vehicles": vehicles}


def summarise(vehicles: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Errors and ratios are geometric means over the vehicles."""

    def table(key: str) -> dict[str, dict[str, float]]:
        return {
            row: {column: geometric_mean(v[key][row][column] for v in vehicles) for column in cells}
            for row, cells in vehicles[0][key].items()
        }

    def ratios(key: str) -> dict[str, dict[str, float]]:
        rows = table(key).values()
        return {
            m: {r: geometric_mean(row[m] / row[r] for row in rows) for r in RIVALS}
            for m in (LEARNED, STOCK)
        }

    judged = [
        (f"seed {v['seed']}, {name}, {method}", row[method], row["baseline"])
        for v in vehicles
        for name, row in {**v["error_m"], **v.get("wrong_model_m", {})}.items()
        for method in (LEARNED, STOCK)
        if method in row
    ]
    misses = [abs(c["expected"] - c["flown"]) for v in vehicles for c in v["cuts"].values()]
    summary = {
        "expected_cuts": {
            "cases": len(misses),
            "within_15_points": sum(miss <= _NEAR_CUT for miss in misses),
            "worst_miss": max(misses),
        },
        "tracking_mae_m": table("error_m"),
        "ratios": ratios("error_m"),
        "true_position_ratios": ratios("true_error_m"),
        "guard_events": [f"seed {v['seed']}, {e}" for v in vehicles for e in v["guard_events"]],
        "by_log": {log: _by_log(vehicles, log) for log in vehicles[0]["by_log"]},
        "least_px4_margin": min(v["px4_margin"] for v in vehicles),
        "flights_judged": len(judged),
        "worse_than_baseline": [
            f"{name}: {100 * error:.1f} against {100 * baseline:.1f} cm"
            for name, error, baseline in judged
            if error > ALLOWED_SHARE * baseline + ALLOWED_M
        ],
    }
    if "peak_m" in vehicles[0]:
        peaks = {event: sorted(v["peak_m"][event] for v in vehicles) for event in EVENTS}
        summary["peak_m"] = {
            e: {"median": p[len(p) // 2], "worst": p[-1]} for e, p in peaks.items()
        }
        summary["events"] = summarise_events([v["events"] for v in vehicles])
        summary["planner_mae_m"] = table("planner_m")
        summary["guard_events"] += [
            f"seed {v['seed']}, follow_path, {e}"
            for v in vehicles
            for e in v["planner_guard_events"]
        ]
        summary["ablation_mae_m"] = table("ablation_m")
        summary["steadiness"] = table("steadiness")
        summary["least_shifted_margin"] = min(v["shifted_margin"] for v in vehicles)
        summary["wind"] = {case: _wind(vehicles, case) for case in vehicles[0]["wind"]}
    return summary


def _wind(vehicles: Sequence[dict[str, Any]], case: str) -> dict[str, float]:
    error, sigma, covered = zip(*(v["wind"][case].values() for v in vehicles), strict=True)
    return {
        "mean_error": mean(error),
        "worst_error": max(error),
        "sigma": mean(sigma),
        "within_2_sigma": mean(covered),
    }


def _by_log(vehicles: Sequence[dict[str, Any]], log: str) -> dict[str, float]:
    results = [vehicle["by_log"][log] for vehicle in vehicles]
    least = [min(result["measured_margin"].values()) for result in results]
    return {
        "least_margin": min(least),
        "median_margin": median(least),
        "most_overstated": max(
            r["stated_margin"][g] - r["measured_margin"][g] for r in results for g in GROUPS
        ),
        "error_cm": 100 * geometric_mean(result["error_m"] for result in results),
        "guard_actions": sum(len(result["guard_events"]) for result in results),
    }
