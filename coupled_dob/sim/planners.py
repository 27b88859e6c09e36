"""What each kind of planner sends of a whole trajectory, and what it may get wrong."""

import math
from typing import NamedTuple

from coupled_dob.arrays import UNKNOWN, ZERO, Vector
from coupled_dob.sim.moves import Plan
from coupled_dob.vehicle.cascade import Setpoint

WHOLE = "trajectory"
_LEFT_OUT = {
    WHOLE: {},
    "positions": {"velocity": UNKNOWN, "acceleration": UNKNOWN},
    "positions_and_zeros": {"velocity": ZERO, "acceleration": ZERO},
    "positions_and_velocities": {"acceleration": UNKNOWN},
    "velocities": {"position": UNKNOWN, "acceleration": UNKNOWN},
}
PLANNERS = tuple(_LEFT_OUT)


def as_sent(setpoint: Setpoint, planner: str) -> Setpoint:
    return setpoint if planner == WHOLE else setpoint._replace(**_LEFT_OUT[planner])


class Flaws(NamedTuple):
    """The defaults are a flawless planner's."""

    repeats_s: float = 0.0  # it sends each point for this long
    grid_m: float = 0.0
    step_back_m: float = 0.0  # once a second, as it replans from where the vehicle trails
    velocity_scale: float = 1.0
    acceleration_scale: float = 1.0
    acceleration_bias: Vector = ZERO

    def of(self, plan: Plan, t: float) -> Setpoint:
        position, velocity, acceleration = plan(t - t % self.repeats_s if self.repeats_s else t)
        back_s = self.step_back_m * (1 - t % 1) / max(math.hypot(*velocity), 1.0)
        position = [p - back_s * v for p, v in zip(position, velocity, strict=True)]
        if self.grid_m:
            position = [self.grid_m * round(p / self.grid_m) for p in position]
        pairs = zip(acceleration, self.acceleration_bias, strict=True)
        return Setpoint(
            position,
            [self.velocity_scale * v for v in velocity],
            [self.acceleration_scale * a + bias for a, bias in pairs],
        )
