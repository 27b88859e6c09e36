"""Ordinary events outside free flight, each flown with the node and with PX4 alone.

Each starts from a settled hover.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from coupled_dob.evaluation import event_figures as figures
from coupled_dob.evaluation.event_figures import Figures, Trace
from coupled_dob.model.parts import Model
from coupled_dob.onboard.build import make_compensator
from coupled_dob.onboard.compensator import Compensator
from coupled_dob.sim import upsets
from coupled_dob.sim.airframe import Multirotor
from coupled_dob.sim.autopilot import Telemetry
from coupled_dob.sim.fleet import spare_load
from coupled_dob.sim.fly import Simulation, without_estimate
from coupled_dob.sim.moves import LEG_S, MOVES, STOP_AT_M, WAYPOINT_M, Plan, descent
from coupled_dob.sim.scenario import Scenario
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.facts import Fact

_START_S = 16.0
_LANDINGS, _SEEDS_APART = 6, 10_000


class Event(NamedTuple):
    """`plan(t)` gives the setpoint from the hover's, and `act` is the world's part.

    Its figures are the mean of `flights`, which differ in their sensor noise.
    """

    duration_s: float
    figures: Figures
    changes: Mapping[str, Any] = {}
    plan: Plan | None = None
    act: upsets.Upset | None = None
    flights: int = 1


def _moving(name: str, measure: Figures, **changes: Any) -> Event:
    return Event(MOVES[name].duration_s, measure, changes, MOVES[name].plan)


def _at_wall(short_m: float, stiffness: float = math.inf) -> Event:
    return Event(16.0, figures.held, {}, upsets.reach(1.0, 0.0), upsets.wall(short_m, stiffness))


def _landing(duration_s: float, plan: Plan, **changes: Any) -> Event:
    """Its peak tilt turns on how the noise has moved the vehicle just then, so it is repeated."""
    return Event(duration_s, figures.landed, changes, plan, flights=_LANDINGS)


def _letting_go(after_s: float, plan: Plan | None = None) -> Event:
    changes = {"payload": 0.35 / 0.65, "payload_drop_s": _START_S + after_s}
    return Event(8.0, figures.upset, changes, plan)


EVENTS = {
    "abrupt_circle": _moving("abrupt_circle", figures.abrupt(2 * math.tau)),
    "constant_legs": _moving("constant_legs", figures.abrupt(LEG_S)),
    "abrupt_stop": _moving("abrupt_stop", figures.arrived(STOP_AT_M)),
    "waypoint_step": _moving("waypoint_step", figures.arrived(WAYPOINT_M), planner="positions"),
    "lowered_speed_limit": _moving("abrupt_stop", figures.fastest, speed_limit=1.0),
    "held_short": _at_wall(0.15),
    "held_barely_short": _at_wall(0.03),
    "held_by_a_line": _at_wall(0.15, stiffness=100.0),
    "held_down": Event(16.0, figures.held_down, {}, upsets.reach(0.0, -1.0), upsets.tether),
    "soft_landing": _landing(13.0, MOVES["soft_landing"].plan),
    "slow_landing": _landing(22.0, MOVES["slow_landing"].plan),
    "landed_without_detector": _landing(16.0, descent(0.4, 0.15), exports_land_detector=False),
    "load_let_go": _letting_go(0.0),
    "load_let_go_in_a_descent": _letting_go(2.0, descent(0.15, 0.0)),
    "downwash": Event(8.0, figures.upset, act=upsets.downwash),
    "biased_sink": Event(8.0, figures.upset, {"sink_bias": 0.15}),
    "yaw_steps": Event(0.5 * MOVES["yaw_steps"].duration_s, figures.turned, act=upsets.turn),
}
# The node passes more sensor noise on to the tilt in any flight, which hides what an event adds.
EVENTS |= {
    f"{name}_without_noise": EVENTS[name]._replace(
        changes={"noise": 0.0, "stalls": None}, flights=1
    )
    for name in ("abrupt_circle", "constant_legs", "soft_landing")
}


class _Eventful(Simulation):
    event: Event

    def plan(self, now: float) -> Setpoint | None:
        hover = super().plan(now)
        if not (hover and self.event.plan and now >= _START_S):
            return hover
        moved = self.event.plan(now - _START_S)
        return moved._replace(position=np.add(hover.position, moved.position).tolist())

    def relay(
        self, now: float, telemetry: Telemetry | None, planned: Setpoint | None
    ) -> Setpoint | None:
        sent = super().relay(now, telemetry, planned)
        self.is_changed = bool(planned and sent is not planned)
        return sent


def fly_event(vehicle: Scenario, event: Event, node: Compensator | None, seed: int) -> Trace:
    scenario = replace(vehicle, path="hover", duration_s=1e3, **event.changes)
    flight = _Eventful(
        replace(scenario, payload=min(scenario.payload, spare_load(vehicle))), seed, node
    )
    flight.event, autopilot, rows = event, flight.autopilot, []
    while (t := autopilot.t - _START_S) < event.duration_s:
        if event.act and t > -1e-6:
            assert isinstance(autopilot.plant, Multirotor)
            event.act(t, autopilot.plant)
        flight.step()
        if t > 0 and flight.mission.setpoint:
            place, (north, east, down) = autopilot.plant.position, autopilot.onboard.thrust
            offset = np.add(place, autopilot.drift) - flight.mission.setpoint.position
            rows.append(
                (
                    t,
                    offset,
                    offset - event.plan(t).position if event.plan else offset,
                    -place[2],
                    math.degrees(math.atan2(math.hypot(north, east), -down)),
                    autopilot.land_detector.has_contact,
                    bool(node and node.guard.reason == Fact.ON_GROUND.value),
                    flight.is_changed,
                    bool(node and node.strategy.contact.is_held),
                    bool(node and node.guard.reason not in ("", Fact.SHADOW.value)),
                )
            )
    return Trace(*map(np.array, zip(*rows, strict=True)))


def judge_event(
    vehicle: Scenario, event: Event, model: Model | None, seed: int
) -> dict[str, float]:
    """Its figures with the node and this model, or without one with PX4 alone."""
    flown = []
    for flight in range(event.flights):
        node = without_estimate(make_compensator(model=model, compensate=True)) if model else None
        flown.append(event.figures(fly_event(vehicle, event, node, seed + flight * _SEEDS_APART)))
    return {figure: float(np.mean([one[figure] for one in flown])) for figure in flown[0]}


def judge_events(vehicle: Scenario, model: Model, seed: int) -> dict[str, dict[str, float]]:
    """For each event's figure, what it is with the node and with PX4 alone."""
    table = {}
    for name, event in EVENTS.items():
        ours, alone = (judge_event(vehicle, event, flown, seed) for flown in (model, None))
        for figure in ours:
            table[f"{name}, {figure}"] = {"learned": ours[figure], "px4_alone": alone[figure]}
    return table


def summarise_events(
    tables: Sequence[dict[str, dict[str, float]]],
) -> dict[str, dict[str, float]]:
    """Over the vehicles, by column and then by figure."""
    summary: dict[str, dict[str, float]] = {"learned": {}, "px4_alone": {}, "most_worse": {}}
    for row in tables[0]:
        ours, alone = np.array([(t[row]["learned"], t[row]["px4_alone"]) for t in tables]).T
        summary["learned"][row] = float(np.median(ours))
        summary["px4_alone"][row] = float(np.median(alone))
        summary["most_worse"][row] = float((ours - alone).max())
    return summary
