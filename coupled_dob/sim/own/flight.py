"""A flight under the user's own controller, which hears the node over a link."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.mission import Mission
from coupled_dob.sim.own.vehicles import OwnVehicle
from coupled_dob.sim.scenario import Scenario
from coupled_dob.sim.sensing import EstimationError, Sensing
from coupled_dob.sim.wind import Wind
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.frames import cross, multiply, rotate
from coupled_dob.vehicle.sync import Odometry

# Motion capture with a differenced velocity: 2 mm and 2 cm/s, new on each sample.
DIFFERENCED = Sensing(
    position_wander=(0.002, 0.002),
    velocity_wander=(0.0, 1.0),
    velocity_jitter=0.02,
    tilt_wander=(0.002, 0.5),
    rate_jitter=0.005,
)

_SETTLE_S, _LOST_M = 4.0, 5.0


class Helper(Protocol):
    """The node, or an observer in its place."""

    def on_odometry(self, now: float, odometry: Odometry) -> object: ...

    def on_thrust(self, t: float, thrust: Vector) -> None: ...

    def on_reference(self, now: float, reference: Setpoint) -> None: ...

    def feedforward(self, now: float) -> Vector: ...


class Step(NamedTuple):
    """`odometry` and `thrust` are as they reached the node, which then gave `feedforward`."""

    odometry: Odometry
    thrust: Vector
    reference: Setpoint
    feedforward: Vector
    position: Vector  # the true one, like the next
    velocity: Vector
    is_scored: bool


class OwnFlight:
    """`replan(t, reference)` may change the mission's reference, and `push(t)` pushes (m/s^2)."""

    def __init__(
        self,
        vehicle: OwnVehicle,
        scenario: Scenario,
        seed: int,
        helper: Helper | None = None,
        *,
        shows_reference: bool = True,
        replan: Callable[[float, Setpoint], Setpoint] = lambda _, reference: reference,
        push: Callable[[float], Vector] = lambda _: ZERO,
    ) -> None:
        self._vehicle, self._scenario, self.helper = vehicle, scenario, helper
        self._shows_reference, self._replan, self._push = shows_reference, replan, push
        self._wind = Wind(scenario.wind, scenario.gustiness, seed)
        self._errors = EstimationError(scenario.sensing, scenario.noise, STEP_S, seed)
        self._mission = Mission(
            scenario.path, scenario.radius_m, scenario.duration_s, _SETTLE_S, scenario.lap_s
        )
        self._mission.update(0.0, ZERO, True, True)
        each_way = max(round(scenario.link_delay_s / STEP_S), 1)
        self._down: deque[tuple[Odometry, Vector]] = deque(maxlen=each_way + 1)
        self._up = deque([ZERO] * each_way, each_way)
        self.steps: list[Step] = []
        self.t, self.is_lost = 0.0, False

    def run(self, until_s: float | None = None) -> "OwnFlight":
        """By default to the end of the scored part."""
        while not (self.is_lost or (self.t > until_s if until_s else self._mission.has_scored)):
            self._step()
        return self

    @property
    def error_m(self) -> float:
        """The mean true distance from the reference; infinite for a vehicle that was lost."""
        errors = [math.dist(s.position, s.reference.position) for s in self.steps if s.is_scored]
        return math.inf if self.is_lost else float(np.mean(errors))

    @property
    def command_noise(self) -> float:
        """The RMS (m/s^2) of what the command holds above about 2 Hz."""
        thrust = np.array([step.thrust for step in self.steps if step.is_scored])
        if self.is_lost:
            return math.inf
        window = np.hanning(len(thrust))[:, None]
        spectrum = np.fft.rfft(window * (thrust - thrust.mean(axis=0)), axis=0)
        quick = spectrum[np.fft.rfftfreq(len(thrust), STEP_S) > 2.0]
        rms_n = math.sqrt(2 * np.sum(np.abs(quick) ** 2) / (len(thrust) * np.sum(window**2)))
        return rms_n * GRAVITY / self._vehicle.weight_n

    def _step(self) -> None:
        t = self.t = (len(self.steps) + 1) * STEP_S
        vehicle, mission, scenario, true = (
            self._vehicle,
            self._mission,
            self._scenario,
            self._vehicle.state,
        )
        state = self._estimate(true)
        mission.update(t, state.position, True, True)
        reference = self._replan(t, mission.setpoint or self.steps[-1].reference)
        pushed = [a + b for a, b in zip(reference.acceleration, self._up[0], strict=True)]
        self._down.append((state, vehicle.control(state, reference._replace(acceleration=pushed))))
        (heard, thrust), feedforward = self._down[0], ZERO
        if helper := self.helper:
            helper.on_odometry(t, heard)
            helper.on_thrust(heard.t, thrust)
            if self._shows_reference:
                helper.on_reference(t, reference)
            feedforward = helper.feedforward(t)
        self._up.append(feedforward)
        scored = mission.is_scoring
        self.steps.append(
            Step(heard, thrust, reference, feedforward, true.position, true.velocity, scored)
        )
        self.is_lost = not math.dist(true.position, reference.position) < _LOST_M
        payload = scenario.payload if t < scenario.payload_drop_s else 0.0
        vehicle.step(self._wind.at(t) if scenario.wind else ZERO, payload, self._push(t))

    def _estimate(self, true: Odometry) -> Odometry:
        *errors, _ = self._errors.next()
        position, velocity, rates = (
            [x + off for x, off in zip(exact, errors[index], strict=True)]
            for exact, index in ((true.position, 0), (true.velocity, 1), (true.rates, 3))
        )
        if arm_m := self._scenario.lever_arm_m:  # level, it is where the reference means it to be
            arm = 0.0, 0.0, -arm_m
            position = (np.add(position, rotate(true.attitude, arm)) - arm).tolist()
            velocity = np.add(velocity, rotate(true.attitude, cross(true.rates, arm))).tolist()
        attitude = multiply(true.attitude, (1.0, errors[2][0] / 2, errors[2][1] / 2, 0.0))
        return Odometry(self.t, velocity, attitude, rates, 0, position)
