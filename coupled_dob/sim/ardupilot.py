"""The simulated vehicle under ArduPilot, as MAVROS shows it."""

from dataclasses import replace

import numpy as np

from coupled_dob.ardupilot.parameters import LONGEST_TIMEOUT_S, Parameters
from coupled_dob.arrays import UNKNOWN, ZERO, Vector
from coupled_dob.sim.airframe import STEP_S, Airframe, Plant
from coupled_dob.sim.autopilot import ARM, OFFBOARD, Autopilot
from coupled_dob.sim.guided_control import LEAST_THROTTLE, GuidedControl
from coupled_dob.sim.scenario import Scenario
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.sync import Odometry

_LANDING = Setpoint(UNKNOWN, (0.0, 0.0, 0.5), ZERO)
_IDLE: Vector = (0.0, 0.0, -0.001)
_LANDED_S, _STILL = 1.0, 1.0  # s, m/s
_FLYABLE_MARGIN = 0.4
_S = 1j * np.geomspace(0.1, 200, 300)


class ArduPilot(Autopilot):
    """It has no failsafe for setpoints, and tells of no reset. Here a setpoint can take off."""

    def __init__(self, scenario: Scenario, seed: int, plant: Plant | None = None) -> None:
        super().__init__(scenario, seed, plant)
        gain, pull = scenario.airframe.attitude_gain, scenario.shaper_pull
        self.guided = GuidedControl(
            scenario.gains.parameters, scenario.configured_hover, gain, pull
        )
        self._taken: Setpoint | None = None
        self._idled_s = 0.0

    def request(self, what: str) -> None:
        self._armed |= what == ARM
        self._offboard = self._offboard if what == ARM else what == OFFBOARD

    def _keep_mode(self) -> None:
        pass

    def _estimate(self) -> Odometry:
        return (
            super()._estimate()._replace(reset_counter=0, rates=Odometry._field_defaults["rates"])
        )

    def _control(self, position: Vector, velocity: Vector) -> Vector:
        setpoint, guided = self.setpoint if self._offboard else _LANDING, self.guided
        if setpoint is not self._taken or setpoint is _LANDING:
            guided.take(setpoint, position, velocity)
        self._taken, detector = setpoint, self.land_detector
        wants_up = setpoint.position[2] < position[2] - 0.1 or setpoint.velocity[2] < 0
        if detector.is_landed and self._armed and wants_up and self._took_off_at < 0:
            detector.take_off()
            self._took_off_at = self.t
        if detector.is_landed:
            guided.rest(position)
            self._armed &= self._offboard
            return _IDLE
        thrust = guided.step(STEP_S, position, velocity, self.plant.velocity)
        is_idling = guided.throttle < 2 * LEAST_THROTTLE and abs(velocity[2]) < _STILL
        self._idled_s = (self._idled_s + STEP_S) * is_idling
        if self._idled_s > _LANDED_S:
            detector.land()
        return thrust


def under(vehicle: Scenario, parameters: Parameters) -> Scenario:
    return replace(vehicle, controller="ardupilot", gains=parameters.gains, exports_thrust=False)


def with_drawn_parameters(vehicle: Scenario, seed: int) -> Scenario:
    """Half keep the default gains and limits. Large vehicles turn more gently, as is advised."""
    random, frame = np.random.default_rng([seed, 11]), vehicle.airframe
    stiffness, briskness = np.maximum(random.uniform(-1.0, 1.0, 2), 0.0).tolist()
    usual = Parameters(
        velocity_d=float(random.choice([0.25, 0.5])),
        input_s=round(0.06 + 2 * frame.rate_lag_s * random.uniform(0.8, 1.2), 2),
        jerk=round(5 + 15 * briskness),
        acceleration=round(2.5 + 2.5 * briskness, 1),
        timeout_s=LONGEST_TIMEOUT_S,
    )
    while _margin(raised(usual, 1 + stiffness), frame) < _FLYABLE_MARGIN and stiffness > -0.5:
        stiffness -= 0.1
    return under(vehicle, raised(usual, 1 + stiffness))


def raised(parameters: Parameters, factor: float) -> Parameters:
    """With the four horizontal gains multiplied."""
    return Parameters._make(
        [*(round(factor * gain, 2) for gain in parameters[:4]), *parameters[4:]]
    )


def _margin(p: Parameters, frame: Airframe) -> float:
    rate_lag = max(frame.roll_lag, 1) * frame.rate_lag_s * _S
    turn = _S / frame.attitude_gain
    answer = (1 + turn) / (1 + turn * (1 + rate_lag * (1 + frame.rate_shape * rate_lag)))
    answer *= np.exp(-_S * STEP_S) / (1 + p.input_s * _S) / (1 + p.filter_s * _S)
    control = p.velocity_p + p.velocity_i / _S + p.velocity_d * _S / (1 + p.filter_s * _S)
    distance = 1 + control * (1 + p.position_p / _S) * answer / _S
    turned = np.unwrap(np.angle(distance * (_S / (_S + 1)) ** 3))
    return float(np.abs(distance).min()) if abs(turned[-1]) < np.pi else 0.0
