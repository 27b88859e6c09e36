"""The linearised loops that a model's margins were held on, by group of axes."""

from __future__ import annotations

from coupled_dob.feedforward.fit.closed_loop import Noise, TrackerLoop
from coupled_dob.from_thrust.fit.thrust_loop import Loop
from coupled_dob.identification.rough_response import Response
from coupled_dob.model.parts import Model
from coupled_dob.vehicle.cascade import GROUPS, CascadeGains


def thrust_loops(model: Model) -> dict[str, Loop]:
    tracker, delay_s = model.tracker, model.notes["settings"]["link_delay_s"]
    gains = tracker.gains if tracker else CascadeGains()
    delay_s = max(delay_s, tracker.link_delay_s) if tracker else delay_s
    return {g: Loop(Response(**model.notes["identified"][g]), gains.of(g), delay_s) for g in GROUPS}


def tracker_loops(model: Model) -> dict[str, TrackerLoop]:
    tracker = model.tracker
    assert tracker
    return {
        group: TrackerLoop(
            tracker.gains.of(group),
            getattr(tracker, group).dynamics,
            Noise(**model.notes["tracker"][group]["noise"]),
            tracker.link_delay_s,
            tracker.period_s,
        )
        for group in GROUPS
    }
