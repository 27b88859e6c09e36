"""Looks for flights that the node makes worse: each trial is flown with it and without."""

import math
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import groupby
from multiprocessing import get_context
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from tqdm import tqdm

from coupled_dob.arrays import Array
from coupled_dob.logs.flight import Flight
from coupled_dob.model.fit.trainer import train
from coupled_dob.model.parts import Model
from coupled_dob.onboard.build import make_compensator
from coupled_dob.onboard.compensator import Compensator
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.fleet import training_task
from coupled_dob.sim.fly import Simulation, fly_probe
from coupled_dob.sim.path_error import best_delay
from coupled_dob.sim.record import as_logged
from coupled_dob.sim.scenario import Scenario
from coupled_dob.sim.trials import (
    FLOWN_S,
    START_S,
    TRIALS_A_VEHICLE,
    Trial,
    draw_real_vehicle,
    draw_trial,
)
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.frames import rotate

ALLOWED_SHARE, ALLOWED_M, ALLOWED_DEG = 1.1, 0.005, 10.0

TRAINING_SEED = 1000
_LOOK_STEPS = 5
_SHAKING_S = 0.05  # quicker than this, the thrust's change is a shake
# A trial has the gains and the delay of its probe, and nothing to touch but the ground.
_FALSE = Fact.MISMATCH, Fact.LATE_ODOMETRY, Fact.SLOW_ODOMETRY, Fact.STOOD_DOWN
_FALSE_IN_THE_AIR = *_FALSE, Fact.HELD, Fact.DESCENT_STOPPED, Fact.ON_GROUND, Fact.TOUCHING


class Flown(NamedTuple):
    """`error_m` is the mean distance of the estimated position from the planner's own path.

    For a planner of velocities, it is by how much the vehicle misses each second's travel.
    """

    error_m: float
    tilt_deg: float  # the true peak
    shake: float  # RMS share of the thrust
    said: dict[str, float] = {}  # each message of the node, and for how many seconds
    false_causes: Sequence[str] = ()
    guard_actions: Sequence[str] = ()


class _Tried(Simulation):
    def __init__(self, trial: Trial, seed: int, node: Compensator | None) -> None:
        super().__init__(replace(trial.scenario, path="hover", duration_s=1e3), seed, node)
        self._trial = trial

    def origin(self) -> Any:
        """Of the course, as the planner knows it."""
        assert self.mission.setpoint
        shift, origin = self.scenario.shift, np.array(self.mission.setpoint.position)
        has_reset = self._heard and self._heard.odometry.reset_counter  # which MAVROS never tells
        is_moved = self._trial.follows_reset and has_reset
        return origin + shift.offset if is_moved else origin

    def plan(self, now: float) -> Setpoint | None:
        hover = super().plan(now)
        if not (hover and now >= START_S):
            return hover
        moved = self._trial.flaws.of(self._trial.course.at, now - START_S)
        return moved._replace(position=(self.origin() + moved.position).tolist())


def fly_trial(trial: Trial, seed: int, model: Model | None) -> Flown:
    """With the node and this model, or without one with PX4 alone."""
    switches = {"compensate": True, "follow_path": trial.follow_path}
    node = make_compensator(model=model, **switches) if model else None
    flight, rows = _Tried(trial, seed, node), []
    autopilot, said, false, guarded = flight.autopilot, Counter[str](), set(), set()
    while autopilot.t < START_S:
        flight.step()
    while autopilot.t < START_S + FLOWN_S:
        flight.step()
        state, t = autopilot.onboard, autopilot.t
        wanted = trial.course.at(t - START_S - trial.lateness_s).position
        upright = rotate(autopilot.plant.attitude, (0.0, 0.0, 1.0))[2]
        rows.append(
            (*(state.position - flight.origin()), *wanted, upright, math.hypot(*state.thrust))
        )
        if node and len(rows) % _LOOK_STEPS == 0:
            message = node.status.message
            said[message] += _LOOK_STEPS
            untrue = _FALSE_IN_THE_AIR if autopilot.plant.position[2] < 0 else _FALSE
            false |= {message} if node.reporter.fact in untrue else set()
            guarded |= {node.guard.reason} - {""}
    table = np.array(rows)
    flown, path, uprights, thrusts = table[:, :3], table[:, 3:6], table[:, 6], table[:, 7]
    shake = thrusts / gaussian_filter1d(thrusts, _SHAKING_S / STEP_S, mode="nearest") - 1
    return Flown(
        _error_m(trial, flown, path),
        math.degrees(math.acos(min(uprights.min(), 1.0))),
        float(shake.std()),
        {message: round(steps * STEP_S, 2) for message, steps in said.most_common()},
        sorted(false),
        sorted(guarded),
    )


def _error_m(trial: Trial, flown: Array, path: Array) -> float:
    if trial.scenario.planner == "velocities":  # which hold no place
        second = round(1 / STEP_S)
        flown, path = (x[second:] - x[:-second] for x in (flown, path))
    if trial.follow_path:  # it is asked to fly late, and so PX4 alone may be late too
        return best_delay(flown, path, STEP_S).error_m
    return float(np.linalg.norm(flown - path, axis=1).mean())


def faults(ours: Flown, alone: Flown) -> list[str]:
    """In which ways the node was worse than allowed."""
    found = []
    if not ours.error_m <= ALLOWED_SHARE * alone.error_m + ALLOWED_M:
        found.append(f"error {100 * ours.error_m:.1f} cm, and {100 * alone.error_m:.1f} alone")
    if not ours.tilt_deg <= alone.tilt_deg + ALLOWED_DEG:
        found.append(f"tilt {ours.tilt_deg:.0f} degrees, and {alone.tilt_deg:.0f} alone")
    return found


def probe_log(vehicle: Scenario, seed: int) -> Flight:
    return as_logged(fly_probe(training_task(vehicle), TRAINING_SEED + seed))


def probed_model(vehicle: Scenario, seed: int) -> Model:
    """As a user makes it: from the probe's bag, with no options."""
    return train([probe_log(vehicle, seed)])


def _judge_vehicle(controller: str, seeds: Sequence[int]) -> list[dict[str, Any]]:
    vehicle = draw_real_vehicle(number := seeds[0] // TRIALS_A_VEHICLE, controller)
    model, judged = probed_model(vehicle, number), []
    for seed in seeds:
        trial = draw_trial(seed, controller)
        ours, alone = fly_trial(trial, seed, model), fly_trial(trial, seed, None)
        judged.append(
            {
                "seed": seed,
                "conditions": trial.describe(vehicle),
                "learned": ours._asdict(),
                "px4_alone": {name: getattr(alone, name) for name in Flown._fields[:3]},
                "faults": faults(ours, alone),
            }
        )
    return judged


def run_search(
    seeds: Sequence[int], *, controller: str = "px4", progress: bool = False
) -> dict[str, Any]:
    """The results as `bench --search --json` prints them."""
    jobs = [list(same) for _, same in groupby(seeds, lambda seed: seed // TRIALS_A_VEHICLE)]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        done = tqdm(
            pool.map(partial(_judge_vehicle, controller), jobs),
            "vehicles",
            len(jobs),
            disable=not progress,
        )
        trials = [trial for judged in done for trial in judged]
    ratios = [each["learned"]["error_m"] / each["px4_alone"]["error_m"] for each in trials]
    return {
        "trials": trials,
        "worse": [each["seed"] for each in trials if each["faults"]],
        "false_cause": [each["seed"] for each in trials if each["learned"]["false_causes"]],
        "error_ratio": geometric_mean(ratios),
    }
