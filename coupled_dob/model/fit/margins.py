"""The linearised loops that a model's margins were held on, by group of axes."""

from coupled_dob.feedforward.fit.closed_loop import ClosedLoop, Noise
from coupled_dob.from_thrust.fit.thrust_loop import ThrustLoop
from coupled_dob.identification.rough_response import Response
from coupled_dob.model.parts import Model
from coupled_dob.vehicle.cascade import GROUPS, CascadeGains


def thrust_loops(model: Model) -> dict[str, ThrustLoop]:
    feedforward, delay_s = model.feedforward, model.notes["settings"]["link_delay_s"]
    gains = feedforward.gains if feedforward else CascadeGains()
    delay_s = max(delay_s, feedforward.link_delay_s) if feedforward else delay_s
    return {
        g: ThrustLoop(Response(**model.notes["identified"][g]), gains.of(g), delay_s)
        for g in GROUPS
    }


def feedforward_loops(model: Model) -> dict[str, ClosedLoop]:
    feedforward = model.feedforward
    assert feedforward
    return {
        group: ClosedLoop(
            feedforward.gains.of(group),
            getattr(feedforward, group).dynamics,
            Noise(**model.notes["tracker"][group]["noise"]),
            feedforward.link_delay_s,
            feedforward.period_s,
        )
        for group in GROUPS
    }
