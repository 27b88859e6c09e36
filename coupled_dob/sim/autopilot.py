"""The simulated vehicle as a companion computer sees it: PX4's modes, behind a delayed link."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from coupled_dob.arrays import UNKNOWN, ZERO, Vector
from coupled_dob.core.cascade import Setpoint
from coupled_dob.sim.airframe import Multirotor, Plant
from coupled_dob.sim.cascade import Cascade
from coupled_dob.sim.scenario import Scenario
from coupled_dob.sim.wind import Wind
from coupled_dob.vehicle.sync import Odometry

STEP_S = 0.01
ARM, OFFBOARD, LAND = "arm", "offboard", "land"

_OFFBOARD_LOSS_S = 1.0
_SPOOL_UP_S = 1.0
_LANDING_SPEED = 0.7  # m/s
_LANDED_AFTER_S, _DISARM_AFTER_S = 0.5, 1.0
_IDLE: Vector = (0.0, 0.0, -0.001)
_WIND_REFRESH_STEPS = 2
# The state estimate's error with motion capture: wander in position (m) and velocity (m/s), and
# velocity jitter.
_WANDER, _WANDER_S, _JITTER = np.repeat([0.0015, 0.005], 3), np.repeat([3.0, 0.2], 3), 0.001
_NOISE_BATCH = 1000


class Telemetry(NamedTuple):
    odometry: Odometry
    position: Vector
    thrust: Vector  # normalised, NED; computed from this odometry, so stamped just after it
    armed: bool
    offboard: bool
    landed: bool

    @property
    def thrust_t(self) -> float:
        return self.odometry.t + 0.0005


class Autopilot:
    def __init__(self, scenario: Scenario, seed: int, plant: Plant | None = None) -> None:
        self.plant: Plant = plant or Multirotor(scenario.airframe)
        self.setpoint = Setpoint(UNKNOWN, UNKNOWN, UNKNOWN)
        self.t = 0.0
        self._scenario = scenario
        self._cascade = Cascade(scenario.controller)
        self._wind, self._air = Wind(scenario.wind, scenario.gustiness, seed), ZERO
        self._random = np.random.default_rng([seed, 2])
        self._wander, self._errors = np.zeros(6), deque[list[float]]()
        self._delay_steps = round(scenario.link_delay_s / STEP_S)
        self._uplink: deque[tuple[int, Setpoint]] = deque()
        self._downlink: deque[Telemetry] = deque(maxlen=self._delay_steps + 1)
        self._steps = 0
        self._armed = self._offboard = False
        self._landed = True
        self._heartbeat_at = self._took_off_at = -math.inf
        self._contact_s = 0.0

    def heartbeat(self) -> None:
        self._heartbeat_at = self.t

    def send(self, setpoint: Setpoint) -> None:
        self._uplink.append((self._steps + self._delay_steps, setpoint))

    def request(self, what: str) -> None:
        if what == ARM:
            self._armed, self._contact_s = True, 0.0
        else:
            self._offboard = what == OFFBOARD and self.t - self._heartbeat_at < _OFFBOARD_LOSS_S

    def step(self) -> Telemetry:
        """Advance by STEP_S, and return the telemetry that has come through the link by now."""
        self._steps += 1
        self.t = self._steps * STEP_S
        while self._uplink and self._uplink[0][0] <= self._steps:
            self.setpoint = self._uplink.popleft()[1]
        if self.t - self._heartbeat_at > _OFFBOARD_LOSS_S:
            self._offboard = False  # the failsafe: land
        error, plant = self._estimation_error(), self.plant
        position = [true + off for true, off in zip(plant.position, error[:3], strict=True)]
        velocity = [true + off for true, off in zip(plant.velocity, error[3:], strict=True)]
        thrust = self._control(position, velocity)
        odometry = Odometry(self.t, velocity, plant.attitude, plant.body_rates)
        self._downlink.append(
            Telemetry(odometry, position, thrust, self._armed, self._offboard, self._landed)
        )
        if self._scenario.wind and self._steps % _WIND_REFRESH_STEPS == 0:
            self._air = self._wind.at(self.t)
        payload = self._scenario.payload if self.t < self._scenario.payload_drop_s else 0.0
        plant.step(STEP_S, thrust, self._air, payload)
        return self._downlink[0]

    def _control(self, position: Vector, velocity: Vector) -> Vector:
        setpoint = self.setpoint
        if not self._offboard:
            setpoint = Setpoint(UNKNOWN, (0.0, 0.0, _LANDING_SPEED), UNKNOWN)
        # As in PX4, any upward acceleration in the setpoint asks for take-off.
        wants_up = (
            setpoint.position[2] < position[2] - 0.1
            or setpoint.velocity[2] < 0
            or setpoint.acceleration[2] < 0
        )
        resting = self.plant.position[2] >= 0 and not wants_up
        self._contact_s = self._contact_s + STEP_S if resting else 0.0
        if self._contact_s > _DISARM_AFTER_S and not self._offboard:
            self._armed = False
        if self._landed and self._armed and wants_up:
            self._landed, self._took_off_at = False, self.t
        elif self._contact_s > _LANDED_AFTER_S:
            self._landed = True
        thrust = self._cascade.step(STEP_S, setpoint, position, velocity)
        if self._landed:
            self._cascade.rest()
            return _IDLE
        spool = min((self.t - self._took_off_at + STEP_S) / _SPOOL_UP_S, 1.0)
        return thrust if spool == 1 else [spool * part for part in thrust]

    def _estimation_error(self) -> list[float]:
        if not self._errors:
            kept = np.exp(-STEP_S / _WANDER_S)
            draws = self._scenario.noise * self._random.standard_normal((_NOISE_BATCH, 9))
            rows = draws[:, :6] * _WANDER * np.sqrt(1 - kept**2)
            for row in rows:
                row += kept * self._wander
                self._wander = row
            self._wander = self._wander.copy()
            rows[:, 3:] += _JITTER * draws[:, 6:]
            self._errors.extend(rows.tolist())
        return self._errors.popleft()
