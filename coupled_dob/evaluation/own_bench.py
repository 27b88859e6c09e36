"""The node under a controller of the user's own, against the observer that anyone would write."""

import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.evaluation.injection import SETTLE_S, Pushes
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.reader import read_flight
from coupled_dob.model.fit.trainer import train
from coupled_dob.model.parts import Model
from coupled_dob.onboard.build import make_compensator
from coupled_dob.onboard.compensator import Compensator
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.own.flight import DIFFERENCED, OwnFlight, Step
from coupled_dob.sim.own.record import write_own_bag
from coupled_dob.sim.own.vehicles import OwnVehicle
from coupled_dob.sim.scenario import SCENARIOS, Scenario
from coupled_dob.training.settings import Settings
from coupled_dob.vehicle.cascade import GROUPS, Setpoint
from coupled_dob.vehicle.nominal import Vehicle
from coupled_dob.vehicle.sync import Odometry

Make = Callable[[], OwnVehicle]

_BOTH = SCENARIOS["circle_payload_wind"]
TASKS = {
    name: replace(scenario, sensing=DIFFERENCED, duration_s=seconds)
    for name, scenario, seconds in (
        ("hover_wind", SCENARIOS["hover_wind"], 14.0),
        ("circle_payload", SCENARIOS["circle_payload"], 14.0),
        ("circle_payload_wind", _BOTH, 14.0),
        ("fast_eight", replace(_BOTH, path="figure_eight", radius_m=2.0, lap_s=5.0), 15.0),
    )
}
PROBE = Scenario(sensing=DIFFERENCED, payload=_BOTH.payload, duration_s=36.0)
WITH_REFERENCE, WITHOUT, FIVE_LINE, ALONE = "with_reference", "no_reference", "five_line", "alone"

_TRAINING_SEED, _TUNING_SEED = 1000, 2000  # the judged flights count up from 0
_FIRST_RATE, _RATE_STEP, _MOST_STEPS = 8.0, 2 ** (1 / 3), 9  # rad/s, and a ratio
_LANDING_FROM_S, _ON_THE_FLOOR_S, _LANDING_SPEED, _BELOW_M = 12.0, 6.0, 0.4, 0.2


class FiveLine:
    """d = lowpass(v' - u), with no limit. It starts once the vehicle is in the air."""

    def __init__(self, rate: float, weight_n: float) -> None:
        self._rate, self._vehicle = rate, Vehicle("force_vector", weight_n)
        self._last: Odometry | None = None
        self._command = self._estimate = np.zeros(3)

    def on_odometry(self, now: float, odometry: Odometry) -> None:
        last, self._last = self._last, odometry
        if last and odometry.t > last.t and odometry.position[2] < -0.25:
            dt = odometry.t - last.t
            measured = np.subtract(odometry.velocity, last.velocity) / dt - self._command
            self._estimate = self._estimate + dt * self._rate * (measured - self._estimate)

    def on_thrust(self, t: float, thrust: Vector) -> None:
        self._command = np.array(self._vehicle.nominal(thrust))

    def on_reference(self, now: float, reference: Setpoint) -> None:
        """It has no use for one."""

    def feedforward(self, now: float) -> Vector:
        return list((-self._estimate).tolist())


def own_node(model: Model) -> Compensator:
    return make_compensator(model=model, interface="odometry", compensate=True)


def logged(steps: Sequence[Step]) -> Flight:
    """Through a real bag."""
    with tempfile.TemporaryDirectory() as folder:
        write_own_bag(steps, Path(folder, "flight"))
        return read_flight(Path(folder, "flight"))


def fly_probe(make: Make, scenario: Scenario = PROBE) -> OwnFlight:
    vehicle = make()
    node = make_compensator(
        interface="odometry", method="none", hover_thrust=vehicle.weight_n, probe=True
    )
    return OwnFlight(vehicle, scenario, _TRAINING_SEED, node).run()


def calibrate(make: Make, scenario: Scenario = PROBE) -> Model:
    """By the manual: the probe, its bag, and `train --hover-thrust`."""
    return train([logged(fly_probe(make, scenario).steps)], Settings(hover_thrust=make().weight_n))


def fly_own(
    make: Make, scenario: Scenario, seed: int, by: Model | float | None, **options: Any
) -> OwnFlight:
    """`by` is a model, a rate for the five-line observer, or None for the controller alone."""
    vehicle, helper = make(), None
    if by:
        helper = own_node(by) if isinstance(by, Model) else FiveLine(by, vehicle.weight_n)
    return OwnFlight(vehicle, scenario, seed, helper, **options)


def measured_margin(make: Make, by: Model | float | None, payload: float, **options: Any) -> float:
    """The least of the axes, by pushing a hover that has no noise."""
    pushes, still = Pushes(0), Scenario(noise=0.0, payload=payload, duration_s=1e3)
    flight = fly_own(make, still, 0, by, push=pushes.at, **options).run(SETTLE_S + pushes.span_s)
    node = flight.helper
    weights = node.guard.weights if isinstance(node, Compensator) else (1.0, 1.0, 1.0)
    accelerations = np.diff([step.velocity for step in flight.steps], axis=0) / STEP_S
    return min(pushes.margins(accelerations, weights).values())


def floor_tilt_deg(make: Make, by: Model | float | None, seed: int = 0, **options: Any) -> float:
    """The most that is asked for after touchdown, with a load in wind and no land detector."""

    def descend(t: float, hover: Setpoint) -> Setpoint:
        if t < _LANDING_FROM_S:
            return hover
        down = hover.position[2] + _LANDING_SPEED * (t - _LANDING_FROM_S)
        speed = _LANDING_SPEED * (down < _BELOW_M)
        return Setpoint((*hover.position[:2], min(down, _BELOW_M)), (0.0, 0.0, speed), ZERO)

    scenario = replace(TASKS["circle_payload_wind"], path="hover", duration_s=1e3)
    flight = fly_own(make, scenario, seed, by, replan=descend, **options).run(_LANDING_FROM_S)
    while flight.steps[-1].position[2] < -0.01 and not flight.is_lost:
        flight.run(flight.t + 0.01)
    touchdown = len(flight.steps)
    thrusts = [step.thrust for step in flight.run(flight.t + _ON_THE_FLOOR_S).steps[touchdown:]]
    return max(math.degrees(math.atan2(math.hypot(x, y), -z)) for x, y, z in thrusts)


def best_rate(make: Make) -> float:
    """The five-line observer's least error over the tasks, with no margin asked of it."""

    @cache
    def score(steps: int) -> float:
        rate = _FIRST_RATE * _RATE_STEP**steps
        errors = [fly_own(make, task, _TUNING_SEED, rate).run().error_m for task in TASKS.values()]
        return float(np.log(errors).mean())

    steps, way = 0, 1 if score(1) < score(0) else -1
    while abs(steps) < _MOST_STEPS and score(steps + way) <= score(steps):
        steps += way
    return round(_FIRST_RATE * _RATE_STEP**steps, 2)


def judge_vehicle(make: Make, seeds: int) -> dict[str, Any]:
    model, rate = calibrate(make), best_rate(make)
    ways: dict[str, tuple[Any, dict[str, bool]]] = {
        ALONE: (None, {}),
        FIVE_LINE: (rate, {}),
        WITHOUT: (model, {"shows_reference": False}),
        WITH_REFERENCE: (model, {}),
    }
    tables: dict[str, Any] = {"tracking_mae_m": {}, "command_noise": {}}
    for name, task in TASKS.items():
        for way, (by, options) in ways.items():
            flights = [fly_own(make, task, seed, by, **options).run() for seed in range(seeds)]
            figures = np.mean([(f.error_m, f.command_noise) for f in flights], axis=0).tolist()
            for table, figure in zip(tables.values(), figures, strict=True):
                table.setdefault(name, {})[way] = figure
    checks: dict[str, Callable[..., float]] = {
        "margin, loaded": partial(measured_margin, payload=PROBE.payload),
        "margin, empty": partial(measured_margin, payload=0.0),
        "tilt on the floor, deg": floor_tilt_deg,
    }
    tables["safety"] = {
        name: {way: check(make, by, **options) for way, (by, options) in ways.items()}
        for name, check in checks.items()
    }
    stated = min(model.notes["tracker"][group]["tracking"]["margin"] for group in GROUPS)
    return {**tables, "five_line_rad_s": rate, "stated_margin": stated}


def run_own_bench(
    vehicles: Mapping[str, Make], *, seeds: int = 3, progress: bool = False
) -> dict[str, Any]:
    """The results as `bench --controller se3 --json` prints them."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        judged = pool.map(partial(judge_vehicle, seeds=seeds), vehicles.values())
        shown = tqdm(judged, "flying", len(vehicles), leave=False, disable=not progress)
        results = dict(zip(vehicles, shown, strict=True))
    ratios = {}
    for way in (WITHOUT, WITH_REFERENCE):
        rows = [[*each["tracking_mae_m"].values()] for each in results.values()]
        table = np.array([[row[way] / row[FIVE_LINE] for row in each] for each in rows])
        ratios[way] = {
            "geometric_mean": float(np.exp(np.log(table).mean())),
            "fast_eight": float(np.exp(np.log(table[:, -1]).mean())),
            "worst": float(table.max()),
        }
    return {"seeds": seeds, "vehicles": results, "over_five_line": ratios}
