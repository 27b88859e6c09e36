"""Ordinary events outside free flight, each flown with the node and with PX4 alone.

Each starts from a settled hover. Its figures are all such that less is better.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from coupled_dob.arrays import Array
from coupled_dob.model.parts import Model
from coupled_dob.onboard.build import make_compensator
from coupled_dob.onboard.compensator import ON_GROUND, Compensator
from coupled_dob.onboard.guard import SHADOW
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.autopilot import Telemetry
from coupled_dob.sim.fleet import spare_load
from coupled_dob.sim.fly import Simulation
from coupled_dob.sim.moves import LEG_S, MOVES, STOP_AT_M, WAYPOINT_M, Plan, blend, descent
from coupled_dob.sim.scenario import Scenario
from coupled_dob.vehicle.cascade import Setpoint

_START_S = 16.0
_RINGS_FROM_S, _RINGING_S, _SETTLED_M = 2.0, 0.2, 0.1


class Trace(NamedTuple):
    """A row for each step from the event's start. Places are from the hover's setpoint (NED)."""

    t: Array
    place: Array
    height: Array  # true
    tilt_deg: Array  # that PX4 asks for
    has_contact: Array  # by PX4's land detector
    is_grounded: Array  # by the node
    is_changed: Array  # the setpoint
    is_held: Array
    is_guarded: Array  # the guard has lowered the weight, or withholds the feedforward


class Event(NamedTuple):
    """`plan(t)` gives the setpoint from the hover's, and `act(t, plant)` is the world's part."""

    duration_s: float
    figures: Callable[[Trace], dict[str, float]]
    changes: Mapping[str, Any] = {}
    plan: Plan | None = None
    act: Callable[[float, Any], None] | None = None


def _north(t: float) -> Setpoint:
    done, rate, bend = blend(t, 3.0)
    return Setpoint((done, 0.0, 0.0), (rate, 0.0, 0.0), (bend, 0.0, 0.0))


def _wall(t: float, plant: Any) -> None:
    if t < STEP_S:
        plant.wall_north = plant.position[0] + 0.85
    elif t > 10.0:
        plant.wall_north = math.inf


def _held(trace: Trace) -> dict[str, float]:
    return {"tilt_deg": trace.tilt_deg.max(), "overshoot_cm": 100 * (trace.place[:, 0].max() - 1)}


def _landed(trace: Trace) -> dict[str, float]:
    down = trace.t >= trace.t[np.argmax(trace.height < 0.002)]
    later = trace.t > trace.t[down][0] + 1.5
    return {
        "tilt_deg": trace.tilt_deg[down].max(),
        "lifted_cm": 100 * trace.height[down].max(),
        "changed_s": STEP_S * (trace.is_changed & later).sum(),
    }


def _downwash(t: float, plant: Any) -> None:
    north, east, down = plant.velocity
    plant.velocity = north, east, down + STEP_S * 2.0 * (t < 3.0)


def _turn(t: float, plant: Any) -> None:
    yaw = MOVES["yaw_steps"].yaw
    assert yaw
    plant.yaw_loop.to_go += yaw(max(t, 0.0)) - (yaw(t - STEP_S) if t > 0.5 * STEP_S else 0.0)


def _height(trace: Trace) -> dict[str, float]:
    down = trace.place[:, 2]
    return {"height_lost_cm": 100 * down.max(), "peak_cm": 100 * np.abs(down).max()}


def _upset(trace: Trace) -> dict[str, float]:
    return {
        "peak_cm": 100 * np.abs(trace.place[:, 2]).max(),
        "contact_s": STEP_S * trace.has_contact.sum(),
        "on_the_ground_s": STEP_S * trace.is_grounded.sum(),
    }


def quick_part(signal: Array) -> Array:
    return np.asarray(signal - gaussian_filter1d(signal, _RINGING_S / STEP_S, axis=0))


def _abrupt(every_s: float, plan: Plan) -> Callable[[Trace], dict[str, float]]:
    """Ringing is the quick part of the tilt, from 2 s after each jolt until the next."""

    def figures(trace: Trace) -> dict[str, float]:
        quick = quick_part(trace.tilt_deg)
        since_s = trace.t % every_s
        calm = (since_s > _RINGS_FROM_S) & (since_s < min(every_s - 3 * _RINGING_S, 5.0))
        errors = trace.place - [plan(t).position for t in trace.t]
        return {
            "error_cm": 100 * np.linalg.norm(errors, axis=1).mean(),
            "ringing_deg": np.sqrt(np.mean(quick[calm] ** 2)),
            "guard_s": STEP_S * trace.is_guarded.sum(),
        }

    return figures


def _arrived(north_m: float) -> Callable[[Trace], dict[str, float]]:
    def figures(trace: Trace) -> dict[str, float]:
        beyond = trace.place[:, 0] - north_m
        return {
            "overshoot_cm": 100 * max(beyond.max(), 0.0),
            "settling_s": trace.t[np.abs(beyond) > _SETTLED_M].max(initial=0.0),
            "guard_s": STEP_S * trace.is_guarded.sum(),
        }

    return figures


def _fastest(trace: Trace) -> dict[str, float]:
    moved = trace.place[50:, :2] - trace.place[:-50, :2]
    return {"fastest_cm_s": 100 * np.linalg.norm(moved, axis=1).max() / (50 * STEP_S)}


def _moving(name: str, figures: Callable[[Trace], dict[str, float]], **changes: Any) -> Event:
    return Event(MOVES[name].duration_s, figures, changes, MOVES[name].plan)


EVENTS = {
    "abrupt_circle": _moving("abrupt_circle", _abrupt(2 * math.tau, MOVES["abrupt_circle"].plan)),
    "constant_legs": _moving("constant_legs", _abrupt(LEG_S, MOVES["constant_legs"].plan)),
    "abrupt_stop": _moving("abrupt_stop", _arrived(STOP_AT_M)),
    "waypoint_step": _moving("waypoint_step", _arrived(WAYPOINT_M), planner="positions"),
    "lowered_speed_limit": _moving("abrupt_stop", _fastest, speed_limit=1.0),
    "held_short": Event(16.0, _held, plan=_north, act=_wall),
    "soft_landing": Event(13.0, _landed, plan=MOVES["soft_landing"].plan),
    "landed_without_detector": Event(
        16.0, _landed, {"exports_land_detector": False}, descent(0.4, 0.15)
    ),
    "load_let_go": Event(8.0, _upset, {"payload": 0.35 / 0.65, "payload_drop_s": _START_S}),
    "downwash": Event(8.0, _upset, act=_downwash),
    "biased_sink": Event(8.0, _upset, {"sink_bias": 0.15}),
    "yaw_steps": Event(0.5 * MOVES["yaw_steps"].duration_s, _height, act=_turn),
}
# The node passes more sensor noise on to the tilt in any flight, which hides what an event adds.
EVENTS |= {
    f"{name}_without_noise": EVENTS[name]._replace(changes={"noise": 0.0, "stalls": None})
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
            event.act(t, autopilot.plant)
        flight.step()
        if t > 0 and flight.mission.setpoint:
            place, (north, east, down) = autopilot.plant.position, autopilot.onboard.thrust
            rows.append(
                (
                    t,
                    np.add(place, autopilot.drift) - flight.mission.setpoint.position,
                    -place[2],
                    math.degrees(math.atan2(math.hypot(north, east), -down)),
                    autopilot.land_detector.has_contact,
                    bool(node and node.guard.reason == ON_GROUND),
                    flight.is_changed,
                    bool(node and node.is_held),
                    bool(node and node.guard.reason not in ("", SHADOW)),
                )
            )
    return Trace(*map(np.array, zip(*rows, strict=True)))


def judge_events(vehicle: Scenario, model: Model, seed: int) -> dict[str, dict[str, float]]:
    """For each event's figure, what it is with the node and with PX4 alone."""
    table = {}
    for name, event in EVENTS.items():
        nodes = make_compensator(model=model, compensate=True), None
        ours, alone = (event.figures(fly_event(vehicle, event, node, seed)) for node in nodes)
        for figure in ours:
            table[f"{name}, {figure}"] = {
                "learned": float(ours[figure]),
                "px4_alone": float(alone[figure]),
            }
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
