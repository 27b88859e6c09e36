"""The simulated vehicle as a companion computer sees it: PX4's modes, behind a delayed link."""

import math
from typing import NamedTuple

from coupled_dob.arrays import UNKNOWN, ZERO, Vector
from coupled_dob.sim.airframe import STEP_S, Multirotor, Plant
from coupled_dob.sim.land_detector import LandDetector
from coupled_dob.sim.link import Queue, StallClock
from coupled_dob.sim.position_control import LEAST_THRUST, PositionControl
from coupled_dob.sim.scenario import Scenario
from coupled_dob.sim.sensing import EstimationError
from coupled_dob.sim.wind import Wind
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.frames import cross, multiply, rotate
from coupled_dob.vehicle.sync import Odometry

ARM, OFFBOARD, LAND = "arm", "offboard", "land"

_OFFBOARD_LOSS_S = 1.0
_SPOOL_UP_S = 1.0
_LANDING_SPEED = 0.7  # m/s
_DISARM_AFTER_S = 0.5
_IDLE: Vector = (0.0, 0.0, -0.001)
_WIND_REFRESH_STEPS = 2


class Telemetry(NamedTuple):
    odometry: Odometry
    thrust: Vector  # normalised, NED; computed from this odometry, so stamped just after it
    armed: bool
    offboard: bool
    landed: bool

    @property
    def position(self) -> Vector:
        return self.odometry.position

    @property
    def thrust_t(self) -> float:
        return self.odometry.t + 0.0005


def is_due(step: int, rate_hz: float) -> bool:
    """Whether a message at this rate goes out on this step; uneven where the rates do not fit."""
    per_step = rate_hz * STEP_S
    return int(step * per_step + 1e-6) > int((step - 1) * per_step + 1e-6)


class Autopilot:
    def __init__(self, scenario: Scenario, seed: int, plant: Plant | None = None) -> None:
        self.plant: Plant = plant or Multirotor(
            scenario.airframe, scenario.yaw_rate, scenario.sling, seed
        )
        self.setpoint = Setpoint(UNKNOWN, UNKNOWN, UNKNOWN)
        self.t = 0.0
        self._scenario = scenario
        self.cascade = PositionControl(
            scenario.controller, scenario.gains, scenario.configured_hover
        )
        self.cascade.speed_limit = min(self.cascade.speed_limit, scenario.speed_limit)
        self._wind, self._air = Wind(scenario.wind, scenario.gustiness, seed), ZERO
        self._errors = EstimationError(scenario.sensing, scenario.noise, STEP_S, seed)
        self.drift = ZERO  # of the position estimate
        self.uplink_steps = self.downlink_steps = round(scenario.link_delay_s / STEP_S)
        self._uplink, self._downlink = Queue[Setpoint](), Queue[Telemetry]()
        self._stalls = StallClock(scenario.stalls, seed)
        self._newest: Telemetry | None = None
        self.burst: list[Telemetry] = []  # what came in this step before the newest
        self._steps = self._resets = 0
        self._armed = self._offboard = False
        self.land_detector = LandDetector()
        self._heartbeat_at = self._took_off_at = -math.inf
        self._landed_s = 0.0

    def heartbeat(self) -> None:
        self._heartbeat_at = self.t

    def send(self, setpoint: Setpoint) -> None:
        self._uplink.send(self._steps + self.uplink_steps, setpoint)

    def request(self, what: str) -> None:
        if what == ARM:
            self._armed, self._landed_s = True, 0.0
        else:
            self._offboard = what == OFFBOARD and self.t - self._heartbeat_at < _OFFBOARD_LOSS_S

    def step(self) -> Telemetry:
        """Advance by STEP_S, and return the newest telemetry that has come through the link."""
        self._steps += 1
        self.t = self._steps * STEP_S
        passing = 0 if self._stalls.is_stalled(self.t) else self._steps
        if setpoints := self._uplink.take(passing):
            self.setpoint = setpoints[-1]
        self._keep_mode()
        plant, odometry = self.plant, self._estimate()
        if odometry.reset_counter != self._resets:  # PX4 shifts the setpoint that it holds, once
            moved = _sum(self.setpoint.position, self._scenario.shift.offset)
            self.setpoint, self._resets = self.setpoint._replace(position=moved), self._resets + 1
        thrust = self._control(odometry.position, odometry.velocity)
        telemetry = self.onboard = Telemetry(
            odometry, thrust, self._armed, self._offboard, self.land_detector.has_contact
        )
        if is_due(self._steps, self._scenario.telemetry_hz):
            self._downlink.send(self._steps + self.downlink_steps, telemetry)
        *self.burst, self._newest = self._delivered(passing) or [self._newest or telemetry]
        if self._scenario.wind and self._steps % _WIND_REFRESH_STEPS == 0:
            self._air = self._wind.at(self.t)
        is_loaded = self._scenario.payload_from_s <= self.t < self._scenario.payload_drop_s
        if isinstance(plant, Multirotor):
            plant.inertia = self._scenario.payload_inertia if is_loaded else 1.0
        plant.step(STEP_S, thrust, self._air, self._scenario.payload * is_loaded)
        return self._newest

    def _keep_mode(self) -> None:
        if self.t - self._heartbeat_at > _OFFBOARD_LOSS_S:
            self._offboard = False  # the failsafe: land

    def _delivered(self, passing: int) -> list[Telemetry]:
        delivery, stalls = self._scenario.delivery, self._scenario.stalls
        arrived = self._downlink.take(passing if delivery.is_open(self.t, STEP_S) else 0)
        if not stalls or stalls.loses:
            arrived = arrived[-math.ceil(delivery.bunch_s / STEP_S + 1e-6) :]
        for place, each in enumerate(arrived):
            if (stamp := delivery.stamp(each.odometry.t, self.t, place)) != each.odometry.t:
                arrived[place] = each._replace(odometry=each.odometry._replace(t=stamp))
        return arrived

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
        detector = self.land_detector
        if detector.is_landed and self._armed and wants_up:
            detector.take_off()
            self._took_off_at = self.t
        self._landed_s = self._landed_s + STEP_S if detector.is_landed else 0.0
        if self._landed_s > _DISARM_AFTER_S and not self._offboard:
            self._armed = False
        thrust = self.cascade.step(STEP_S, setpoint, position, velocity)
        spool = min((self.t - self._took_off_at + STEP_S) / _SPOOL_UP_S, 1.0)
        if detector.has_contact:  # wherever the vehicle really is
            self.cascade.rest()
            thrust = _IDLE if detector.is_landed else LEAST_THRUST
        elif spool < 1:
            thrust = [spool * part for part in thrust]
        detector.update(STEP_S, self.cascade.lift_share(thrust), setpoint, velocity)
        return thrust

    def _estimate(self) -> Odometry:
        plant, (*errors, self.drift) = self.plant, self._errors.next()
        position, velocity = _sum(plant.position, errors[0]), _sum(plant.velocity, errors[1])
        rates = _sum(plant.body_rates, errors[3])
        velocity[2] += self._scenario.sink_bias
        roll, pitch = self._scenario.tilt_bias
        askew = 1.0, (errors[2][0] + roll) / 2, (errors[2][1] + pitch) / 2, 0.0
        attitude = multiply(plant.attitude, askew)
        if arm_m := self._scenario.lever_arm_m:
            arm = 0.0, 0.0, -arm_m
            position = _sum(position, rotate(plant.attitude, arm))
            velocity = _sum(velocity, rotate(plant.attitude, cross(plant.body_rates, arm)))
        shift = self._scenario.shift
        if self.t >= shift.at_s:
            position = _sum(position, shift.at(self.t))
        return Odometry(self.t, velocity, attitude, rates, shift.resets(self.t), position)


def _sum(one: Vector, other: Vector) -> list[float]:
    return [one[0] + other[0], one[1] + other[1], one[2] + other[2]]
