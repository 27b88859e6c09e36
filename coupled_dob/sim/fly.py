"""One closed-loop flight: mission, compensator and simulated vehicle, as fast as they will go."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.core.cascade import PX4_HORIZONTAL, Setpoint
from coupled_dob.core.estimator import Estimator
from coupled_dob.sim.airframe import Plant
from coupled_dob.sim.autopilot import Autopilot, Telemetry
from coupled_dob.sim.mission import Mission
from coupled_dob.sim.scenario import Scenario
from coupled_dob.vehicle.compensator import Compensator, CompensatorOptions
from coupled_dob.vehicle.guard import Guard
from coupled_dob.vehicle.nominal import Vehicle

_SPARE_S = 60.0  # for take-off and landing


@dataclass
class Outcome:
    """True and wanted positions over the scored part (NED), and the whole flight's messages."""

    position: Array
    wanted: Array
    guard_events: set[str]
    messages: list[tuple[Telemetry, Setpoint | None]] = field(repr=False)

    @property
    def errors(self) -> Array:
        return np.asarray(self.position - self.wanted)

    @property
    def tracking_mae_m(self) -> float:
        return float(np.linalg.norm(self.errors, axis=1).mean())


def compensating(estimator: Estimator, vehicle: Vehicle) -> Compensator:
    """As every method flies in a comparison: switched on, with PX4's D term cancelled."""
    options = CompensatorOptions(velocity_d_gain=PX4_HORIZONTAL.velocity_d)
    return Compensator(estimator, vehicle, Guard(enabled=True), options)


def fly(
    scenario: Scenario,
    seed: int,
    compensator: Compensator | None = None,
    *,
    land: bool = False,
    plant: Plant | None = None,
) -> Outcome:
    autopilot = Autopilot(scenario, seed, plant)
    mission = Mission(scenario.path, scenario.radius_m, scenario.duration_s)
    flown, wanted, messages, events = [], [], [], set()
    while not (mission.finished or (mission.has_scored and not land)):
        if autopilot.t > scenario.duration_s + _SPARE_S:
            break
        position = autopilot.plant.position
        telemetry = autopilot.step()
        if mission.is_scoring:
            flown.append(position)
            wanted.append(autopilot.setpoint.position)
        mission.update(
            telemetry.odometry.t, telemetry.position, telemetry.armed, telemetry.offboard
        )
        setpoint = mission.setpoint
        messages.append((telemetry, setpoint))
        if compensator and setpoint:
            setpoint = _compensate(compensator, autopilot.t, telemetry, setpoint)
            if mission.is_scoring and compensator.guard.reason:
                events.add(compensator.guard.reason)
        if setpoint:
            autopilot.heartbeat()
            autopilot.send(setpoint)
        for request in mission.requests:
            autopilot.request(request)
    return Outcome(np.array(flown), np.array(wanted), events, messages)


def _compensate(
    compensator: Compensator, now: float, telemetry: Telemetry, setpoint: Setpoint
) -> Setpoint:
    compensator.on_mode(now, telemetry.armed, telemetry.offboard)
    compensator.landed = telemetry.landed
    compensator.on_odometry(now, telemetry.odometry)
    compensator.inputs.add_thrust(telemetry.thrust_t, telemetry.thrust)
    acceleration = compensator.on_setpoint(now, setpoint)
    return setpoint if acceleration is None else setpoint._replace(acceleration=acceleration)
