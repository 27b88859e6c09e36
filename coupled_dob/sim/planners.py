"""What each kind of planner sends of a whole trajectory."""

from coupled_dob.arrays import UNKNOWN, ZERO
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
