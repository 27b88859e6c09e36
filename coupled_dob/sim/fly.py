"""One closed-loop flight: mission, compensator and simulated vehicle, as fast as they will go."""

from dataclasses import dataclass, field, replace

import numpy as np

from coupled_dob.arrays import UNKNOWN, Array, Vector, resample
from coupled_dob.onboard.build import assemble, make_compensator
from coupled_dob.onboard.compensator import Compensator
from coupled_dob.onboard.parameters import ObserverParameters
from coupled_dob.rivals.observers import NoEstimate
from coupled_dob.sim.airframe import STEP_S, Plant
from coupled_dob.sim.ardupilot import ArduPilot
from coupled_dob.sim.autopilot import Autopilot, Telemetry, is_due
from coupled_dob.sim.mission import PROBE_HOVER_S, Mission
from coupled_dob.sim.planners import as_sent
from coupled_dob.sim.scenario import Scenario
from coupled_dob.vehicle.cascade import PX4_HORIZONTAL, Setpoint
from coupled_dob.vehicle.disturbance import Estimator
from coupled_dob.vehicle.nominal import Vehicle

_SPARE_S = 60.0  # for take-off and landing


@dataclass
class Outcome:
    """Flown and wanted positions over the scored part (NED), and the whole flight's messages.

    The flown one is the true one plus the estimate's slow `drift`, which nothing on board sees.
    `messages` and `sent` have an entry for each step: what the planner gave, and what PX4 got.
    """

    scenario: Scenario
    position: Array
    wanted: Array
    drift: Array
    guard_events: set[str]
    messages: list[tuple[Telemetry, Setpoint | None]] = field(repr=False)
    sent: list[Setpoint | None] = field(repr=False)
    bursts: dict[int, list[Telemetry]] = field(repr=False)  # by step: what a stall had held up
    onboard: list[Telemetry] = field(repr=False)  # each step, before the link

    @property
    def errors(self) -> Array:
        return np.asarray(self.position - self.wanted)

    @property
    def tracking_mae_m(self) -> float:
        return float(np.linalg.norm(self.errors, axis=1).mean())

    @property
    def true_mae_m(self) -> float:
        """With the drift counted as error."""
        return float(np.linalg.norm(self.errors - self.drift, axis=1).mean())


def compensating(estimator: Estimator, vehicle: Vehicle) -> Compensator:
    """A thrust-based estimator, switched on, with the D term of PX4's defaults cancelled."""
    parameters = ObserverParameters(compensate=True, velocity_d_gain=PX4_HORIZONTAL.velocity_d)
    return assemble(parameters, estimator, vehicle, senses_contact=False)


def without_estimate(node: Compensator) -> Compensator:
    """It sends the same, sooner. The estimate stays only where the feedforward rests on it."""
    if not node.strategy.needs_estimate:
        node.read_out.estimator = NoEstimate()
    return node


class Simulation:
    """A flight in steps of STEP_S. `relay` stands for the companion computer."""

    def __init__(
        self,
        scenario: Scenario,
        seed: int,
        compensator: Compensator | None = None,
        plant: Plant | None = None,
    ) -> None:
        self.scenario, self.compensator = scenario, compensator
        parameters = scenario.gains.parameters
        self.autopilot = (ArduPilot if parameters else Autopilot)(scenario, seed, plant)
        if compensator:
            compensator.on_speed_limit(scenario.speed_limit)
            compensator.on_parameters(parameters.named() if parameters else {})
        self.mission = Mission(
            scenario.path, scenario.radius_m, scenario.duration_s, lap_s=scenario.lap_s
        )
        self._heard: Telemetry | None = None
        self._planned: Setpoint | None = None
        self._path: list[Vector] = []
        self._flown: dict[int, Vector] = {}
        self._events: set[str] = set()
        self._messages: list[tuple[Telemetry, Setpoint | None]] = []
        self._sent: list[Setpoint | None] = []
        self._onboard: list[Telemetry] = []
        self._bursts: dict[int, list[Telemetry]] = {}

    def step(self) -> None:
        autopilot, mission, step = self.autopilot, self.mission, len(self._path)
        position = autopilot.plant.position
        telemetry = autopilot.step()
        if mission.is_scoring:
            self._flown[step] = *position, *autopilot.drift
        mission.update(autopilot.t, telemetry.position, telemetry.armed, telemetry.offboard)
        self._path.append(mission.setpoint.position if mission.setpoint else UNKNOWN)
        planned = self.plan(autopilot.t) if is_due(step + 1, self.scenario.planner_hz) else None
        planned = planned and as_sent(planned, self.scenario.planner)
        news, self._heard = None if telemetry is self._heard else telemetry, telemetry
        self._onboard.append(autopilot.onboard)
        if autopilot.burst:
            self._bursts[step] = autopilot.burst
        answers = [self.relay(autopilot.t, late, None) for late in autopilot.burst]
        sent = self.relay(autopilot.t, news, planned) or next(filter(None, answers), None)
        self._messages.append((telemetry, planned))
        self._sent.append(sent)
        if self.compensator and mission.is_scoring and self.compensator.guard.reason:
            self._events.add(self.compensator.guard.reason)
        if sent:
            autopilot.heartbeat()
            autopilot.send(sent)
        for request in mission.requests:
            autopilot.request(request)

    def plan(self, now: float) -> Setpoint | None:
        """The whole trajectory, of which the planner may send a part."""
        return self.mission.setpoint

    def relay(
        self, now: float, telemetry: Telemetry | None, planned: Setpoint | None
    ) -> Setpoint | None:
        """What the node sends on, given this step's new telemetry and setpoint, if any."""
        node = self.compensator
        if node is None:
            return planned
        if telemetry:
            node.on_mode(now, telemetry.armed, telemetry.offboard)
            if self.scenario.exports_land_detector:
                node.landed = telemetry.landed
            node.on_odometry(now, telemetry.odometry)
            if self.scenario.exports_thrust:
                node.on_thrust(telemetry.thrust_t, telemetry.thrust)
        if planned:
            self._planned = planned
            return node.on_setpoint(now, planned) or planned
        node.feedforward(now)
        if telemetry and node.owes_resend(now):
            return node.compensated(now) or self._planned
        return None

    def outcome(self) -> Outcome:
        # PX4 follows the path as it reaches it: through the link, and held between messages.
        held_steps = 1 / (self.scenario.planner_hz * STEP_S) if self.scenario.holds_setpoints else 1
        behind = max(self.autopilot.uplink_steps, 1) + (held_steps - 1) / 2
        steps = np.array(list(self._flown)) - behind
        wanted = resample(steps, np.arange(len(self._path)), np.array(self._path))
        true, drift = np.hsplit(np.array(list(self._flown.values())).reshape(-1, 6), 2)
        return Outcome(
            self.scenario,
            true + drift,
            wanted,
            drift,
            self._events,
            self._messages,
            self._sent,
            self._bursts,
            self._onboard,
        )

    def run(self, *, land: bool = False) -> Outcome:
        mission, end_s = self.mission, self.scenario.duration_s + _SPARE_S
        while not (mission.finished or (mission.has_scored and not land)):
            if self.autopilot.t > end_s:
                break
            self.step()
        return self.outcome()


def fly(
    scenario: Scenario,
    seed: int,
    compensator: Compensator | None = None,
    *,
    land: bool = False,
    plant: Plant | None = None,
) -> Outcome:
    return Simulation(scenario, seed, compensator, plant).run(land=land)


def fly_probe(scenario: Scenario, seed: int, plant: Plant | None = None) -> Outcome:
    """A calibration flight: take off, hover while the node probes, and land."""
    hover = replace(scenario, path="probe", duration_s=PROBE_HOVER_S)
    kind = scenario.controller if scenario.gains.parameters else "auto"
    node = make_compensator(
        method="none", controller=kind, hover_thrust=scenario.configured_hover, probe=True
    )
    return fly(hover, seed, node, land=True, plant=plant)
