"""A vehicle with a controller of the user's own. NED and FRD."""

import math
from typing import NamedTuple, Protocol

from coupled_dob.arrays import Vector
from coupled_dob.sim.airframe import STEP_S, Airframe, Multirotor
from coupled_dob.sim.sling import Sling
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.sync import Odometry

_STEEPEST = math.tan(math.radians(60))


class OwnVehicle(Protocol):
    """`weight_n` is the weight that its controller assumes."""

    weight_n: float

    @property
    def state(self) -> Odometry:
        """The true one."""

    def control(self, state: Odometry, reference: Setpoint) -> Vector:
        """The thrust that it commands, in N. The feedforward is in the reference's acceleration."""

    def step(self, wind: Vector, payload: float, push: Vector) -> None:
        """Flies the last command for STEP_S. `push` is an outside acceleration."""


class Gains(NamedTuple):
    """On the position error, its rate and its sum: in 1/s^2, 1/s and 1/s^3."""

    stiffness: float
    damping: float
    integral: float = 0.0


class Geometric:
    """The built-in airframe under a PID law that commands a force, within a limit of tilt."""

    def __init__(
        self, airframe: Airframe, horizontal: Gains, vertical: Gains, sling: Sling | None = None
    ) -> None:
        self._airframe, self._gains = airframe, (horizontal, horizontal, vertical)
        self.plant, self.weight_n = Multirotor(airframe, sling=sling), airframe.mass_kg * GRAVITY
        self._summed, self.thrust = [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]

    @property
    def state(self) -> Odometry:
        plant = self.plant
        return Odometry(0.0, plant.velocity, plant.attitude, plant.body_rates, 0, plant.position)

    def control(self, state: Odometry, reference: Setpoint) -> Vector:
        asked = list(reference.acceleration)
        for axis, gains in enumerate(self._gains):
            off = reference.position[axis] - state.position[axis]
            self._summed[axis] += STEP_S * gains.integral * off
            slip = reference.velocity[axis] - state.velocity[axis]
            asked[axis] += gains.stiffness * off + gains.damping * slip + self._summed[axis]
        lift, sideways = max(GRAVITY - asked[2], 0.1 * GRAVITY), math.hypot(*asked[:2])
        share, mass = min(_STEEPEST * lift / (sideways + 1e-9), 1.0), self._airframe.mass_kg
        self.thrust = [mass * share * asked[0], mass * share * asked[1], -mass * lift]
        return self.thrust

    def step(self, wind: Vector, payload: float, push: Vector) -> None:
        plant, full = self.plant, self._airframe.full_thrust_n
        plant.step(STEP_S, [part / full for part in self.thrust], wind, payload)
        plant.velocity = [v + STEP_S * a for v, a in zip(plant.velocity, push, strict=True)]
