"""Closed-loop comparison in the simulator: one training flight, then unseen ones."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from coupled_dob.evaluation.rival_margins import fastest_admitted
from coupled_dob.from_thrust.fit.thrust_loop import thrust_loop
from coupled_dob.identification.known import Known, study
from coupled_dob.logs.flight import Flight
from coupled_dob.model.fit.trainer import fit_model, train
from coupled_dob.model.parts import Model
from coupled_dob.onboard.build import make_compensator
from coupled_dob.rivals.fit.tuning import TunedRival
from coupled_dob.rivals.observers import RIVALS, NoEstimate, Tuning
from coupled_dob.sim.airframe import Plant
from coupled_dob.sim.fly import compensating, fly, fly_probe
from coupled_dob.sim.record import as_logged
from coupled_dob.sim.scenario import SCENARIOS, TRAINING, Scenario
from coupled_dob.training.forecast_error import mean_norm
from coupled_dob.training.settings import PAPER, Settings
from coupled_dob.vehicle.cascade import GROUPS, PX4_HORIZONTAL
from coupled_dob.vehicle.nominal import Vehicle


class Configured(NamedTuple):
    """A model, flown with other than the node's default parameters."""

    model: Model
    parameters: dict[str, Any]


Method = Model | Configured | TunedRival | None  # None is the baseline
PlantFactory = Callable[[], Plant] | None

_TRAINING_SEED, _TUNING_SEED = 1000, 2000  # the judged flights count up from 0
_SHARES_OF_FASTEST = (1.0, 0.75, 0.55, 0.4)
_D_TERM = {
    "velocity_d_gain": PX4_HORIZONTAL.velocity_d
}  # the feedforward from thrust does not know it

_WINDY = SCENARIOS["circle_payload_wind"]
STRESS = {
    "twice_the_delay": replace(_WINDY, link_delay_s=2 * _WINDY.link_delay_s),
    "three_times_the_noise": replace(_WINDY, noise=3.0),
    "wind_12_m_s": replace(_WINDY, wind=12.0),
    "no_payload": replace(_WINDY, payload=0.0),
    "payload_dropped": replace(_WINDY, payload_drop_s=28.0),
}
_TUNING = (SCENARIOS["hover_wind"], SCENARIOS["circle_payload"], _WINDY)
ABLATIONS = {
    "no_learning": Settings(fit="none"),
    "linear_features": Settings(encoder="linear"),
    "velocity_history_only": Settings(command_features=False),
    "no_adaptation": Settings(adaptation=0.0),
    "paper_fit_riccati": replace(PAPER, gain="riccati"),
    "paper": PAPER,
}


class Job(NamedTuple):
    scenario: Scenario
    seed: int
    method: Method
    vehicle: Vehicle
    plant: PlantFactory


class Score(NamedTuple):
    """Mean position errors in metres."""

    total: float
    horizontal: float
    vertical: float
    guard_events: set[str]


def score_flight(job: Job) -> Score:
    method = Configured(job.method, {}) if isinstance(job.method, Model) else job.method
    if isinstance(method, Configured):
        compensator = make_compensator(model=method.model, compensate=True, **method.parameters)
    else:
        compensator = compensating(method.build() if method else NoEstimate(), job.vehicle)
    outcome = fly(job.scenario, job.seed, compensator, plant=job.plant() if job.plant else None)
    level, upright = (mean_norm(outcome.errors[:, axes]) for axes in GROUPS.values())
    return Score(outcome.tracking_mae_m, level, upright, outcome.guard_events)


def training_flight(plant: PlantFactory = None) -> Flight:
    """The probe, under payload alone, through a real bag."""
    return as_logged(fly_probe(TRAINING, _TRAINING_SEED, plant() if plant else None))


@dataclass
class Bench:
    model: Model
    known: Known
    pool: ProcessPoolExecutor
    plant: PlantFactory
    progress: bool

    def fly_all(self, label: str, flights: Iterable[tuple[Scenario, int, Method]]) -> list[Score]:
        jobs = [Job(*flight, self.model.vehicle, self.plant) for flight in flights]
        scores = self.pool.map(score_flight, jobs)
        return list(tqdm(scores, label, len(jobs), leave=False, disable=not self.progress))

    def tune(self, method: str) -> TunedRival:
        """The best tuning, in flight, of those within the model's margin.

        It is found on the scenarios themselves, with another seed: more than the model saw.
        """
        margin, loops = Settings().min_margin, {g: thrust_loop(self.known, g) for g in GROUPS}
        pieces, candidates = self.known.pieces, []
        for order in (1, 2):
            fastest = [
                fastest_admitted(method, order, loops[g], margin, pieces, axes)
                for g, axes in GROUPS.items()
            ]
            candidates += [
                TunedRival(method, *(Tuning(round(share * w, 2), order) for w in fastest))
                for share in _SHARES_OF_FASTEST
            ]
        flights = [(scenario, _TUNING_SEED, c) for c in candidates for scenario in _TUNING]
        scores = self.fly_all(f"tuning {method}", flights)
        errors = (
            np.log([score[1:3] for score in scores]).reshape(len(candidates), -1, 2).mean(axis=1)
        )
        level, upright = errors.argmin(axis=0)
        return TunedRival(method, candidates[level].horizontal, candidates[upright].vertical)

    def table(
        self,
        label: str,
        scenarios: Mapping[str, Scenario],
        methods: Mapping[str, Method],
        seeds: int,
    ) -> dict[str, dict[str, list[Score]]]:
        flights = [
            (s, seed, m)
            for s in scenarios.values()
            for m in methods.values()
            for seed in range(seeds)
        ]
        scores = iter(self.fly_all(label, flights))
        return {s: {m: [next(scores) for _ in range(seeds)] for m in methods} for s in scenarios}


def run_bench(
    *,
    seeds: int = 3,
    rivals: Sequence[str] = RIVALS,
    extras: bool = True,
    plant: PlantFactory = None,
    progress: bool = False,
) -> dict[str, Any]:
    """The results as `bench --json` prints them. `extras` are the stress cases and the ablation."""
    flight = training_flight(plant)
    known = study([flight], Settings())
    model = fit_model(known, Settings())
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        bench = Bench(model, known, pool, plant, progress)
        tuned = {method: bench.tune(method) for method in rivals}
        main = bench.table(
            "flying", SCENARIOS, {"baseline": None, **tuned, "learned": model}, seeds
        )
        results: dict[str, Any] = {
            "seeds": seeds,
            "tracking_mae_m": _each(main, _mean),
            "per_seed_m": _each(main, lambda scores: [score.total for score in scores]),
            "guard_events": _each(main, _events),
            "rival_tuning": {method: rival.describe() for method, rival in tuned.items()},
        }
        if extras:
            stress = bench.table("stress", STRESS, {"baseline": None, "learned": model}, seeds)
            variants: dict[str, Method] = {
                name: Configured(train([flight], settings), _D_TERM)
                for name, settings in ABLATIONS.items()
            }
            variants["no_tracking_error"] = Configured(model, {"tracking_error": False})
            variants["from_thrust"] = Configured(replace(model, tracker=None), _D_TERM)
            results["stress_mae_m"] = _each(stress, _mean)
            results["stress_guard_events"] = _each(stress, _events)
            results["ablation_mae_m"] = _each(
                bench.table("ablation", SCENARIOS, variants, seeds), _mean
            )
    return results


def _each(
    table: dict[str, dict[str, list[Score]]], summary: Callable[[list[Score]], Any]
) -> dict[str, Any]:
    return {
        name: {method: summary(scores) for method, scores in row.items()}
        for name, row in table.items()
    }


def _mean(scores: list[Score]) -> float:
    return float(np.mean([score.total for score in scores]))


def _events(scores: list[Score]) -> list[str]:
    return sorted({event for score in scores for event in score.guard_events})
