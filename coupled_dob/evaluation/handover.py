"""How far the vehicle moves when the feedforward starts or ends, under a steady load."""

import math
from dataclasses import replace

from coupled_dob.onboard.compensator import Compensator
from coupled_dob.sim.autopilot import Telemetry
from coupled_dob.sim.fly import Simulation
from coupled_dob.sim.scenario import Scenario
from coupled_dob.vehicle.cascade import Setpoint

EVENTS = ("switch_on", "switch_off", "takeover", "lost_link")
DEATH = "node_dies"  # which on ArduPilot starts no failsafe

_EVENT_S, _AFTER_S, _LOST_S = 40.0, 8.0, 0.5


class _Handover(Simulation):
    event = ""

    def relay(
        self, now: float, telemetry: Telemetry | None, planned: Setpoint | None
    ) -> Setpoint | None:
        node, happened = self.compensator, now >= _EVENT_S
        assert node
        if (
            self.event.startswith("switch")
            and happened
            and node.guard.enabled != (self.event == "switch_on")
        ):
            node.guard.enabled = not node.guard.enabled
        if self.event == DEATH and happened:
            return None
        if self.event == "takeover" and happened:
            return planned  # PX4 holds the same place, and keeps its integrator
        if self.event == "lost_link" and 0 <= now - _EVENT_S < _LOST_S:
            super().relay(now, None, planned)
            return None
        return super().relay(now, telemetry, planned)


def peak_error_m(loaded: Scenario, event: str, compensator: Compensator, seed: int) -> float:
    """The largest error in the 8 s after the event, hovering in a steady 10 m/s of wind."""
    steady = replace(loaded, wind=10.0, gustiness=0.0, yaw_rate=0.0)  # yawing varies the drag
    scenario = replace(steady, path="hover", duration_s=_EVENT_S)
    compensator.guard.enabled = event != "switch_on"
    flight = _Handover(scenario, seed, compensator)
    flight.event, peak = event, 0.0
    autopilot = flight.autopilot
    while autopilot.t < _EVENT_S + _AFTER_S:
        flight.step()
        if autopilot.t > _EVENT_S:
            place = [a + b for a, b in zip(autopilot.plant.position, autopilot.drift, strict=True)]
            peak = max(peak, math.dist(place, autopilot.setpoint.position))
    return peak
