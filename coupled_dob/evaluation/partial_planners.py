"""How planners that send part of a trajectory fare, with `follow_path` and with PX4 alone."""

from dataclasses import replace
from typing import Any

from coupled_dob.evaluation.events import EVENTS, fly_event
from coupled_dob.model.parts import Model
from coupled_dob.onboard.build import make_compensator
from coupled_dob.onboard.compensator import Compensator
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.fleet import tasks
from coupled_dob.sim.fly import Outcome, fly
from coupled_dob.sim.path_error import best_delay
from coupled_dob.sim.planners import WHOLE
from coupled_dob.sim.scenario import Scenario

_PLANNER_HZ = 20.0
_TASKS, _STOPS = ("circle_payload", "figure_eight", "legs"), ("abrupt_stop", "waypoint_step")
_PLANNERS = "positions", "positions_and_velocities"


def judge_planners(vehicle: Scenario, model: Model, seed: int) -> dict[str, Any]:
    """Each error is from the path as late as fits that flight best."""

    def node() -> Compensator:
        return make_compensator(model=model, compensate=True, follow_path=True)

    slow, errors, overshoots, guarded = replace(vehicle, planner_hz=_PLANNER_HZ), {}, {}, []
    for name in _TASKS:
        whole = fly(replace(tasks(slow)[name], planner=WHOLE), seed, node())
        for planner in _PLANNERS:
            task, row = replace(tasks(slow)[name], planner=planner), f"{name}, {planner}"
            followed = fly(task, seed, node())
            guarded += [f"{row}: {event}" for event in sorted(followed.guard_events)]
            flights = {"px4_alone": fly(task, seed), "follow_path": followed, WHOLE: whole}
            errors[row] = {column: _error_m(outcome) for column, outcome in flights.items()}
    for name in _STOPS:
        event = EVENTS[name]._replace(changes={"planner": _PLANNERS[0]})
        ours, alone = (event.figures(fly_event(slow, event, n, seed)) for n in (node(), None))
        overshoots[f"{name}, follow_path, overshoot_cm"] = {
            "learned": float(ours["overshoot_cm"]),
            "px4_alone": float(alone["overshoot_cm"]),
        }
        guarded += [name] * bool(ours["guard_s"])
    return {"error_m": errors, "events": overshoots, "guard_events": guarded}


def _error_m(outcome: Outcome) -> float:
    return best_delay(outcome.position, outcome.wanted, STEP_S).error_m
