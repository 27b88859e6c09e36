"""What the world does to a vehicle in an event. Each acts before a step, at the event's time."""

import math
from collections.abc import Callable

from coupled_dob.sim.airframe import STEP_S, Multirotor
from coupled_dob.sim.moves import MOVES, Plan, blend
from coupled_dob.vehicle.cascade import Setpoint

REACH_M, LET_GO_S = 1.0, 10.0

_REACH_S = 3.0

Upset = Callable[[float, Multirotor], None]


def reach(north: float, down: float) -> Plan:
    """A smooth move of REACH_M in this direction."""
    return lambda t: Setpoint(
        *((REACH_M * north * part, 0.0, REACH_M * down * part) for part in blend(t, _REACH_S))
    )


def wall(short_m: float, stiffness: float = math.inf) -> Upset:
    """To the north, until LET_GO_S. With a `stiffness` (1/s^2) it is a line that stretches."""

    def act(t: float, plant: Multirotor) -> None:
        if t < STEP_S:
            plant.wall_north = plant.position[0] + REACH_M - short_m
            plant.wall_stiffness = stiffness
        elif t > LET_GO_S:
            plant.wall_north = math.inf

    return act


def tether(t: float, plant: Multirotor) -> None:
    """It ends a climb 0.15 m short, until LET_GO_S."""
    if t < STEP_S:
        plant.ceiling_down = plant.position[2] - REACH_M + 0.15
    elif t > LET_GO_S:
        plant.ceiling_down = -math.inf


def downwash(t: float, plant: Multirotor) -> None:
    north, east, down = plant.velocity
    plant.velocity = north, east, down + STEP_S * 2.0 * (t < 3.0)


def turn(t: float, plant: Multirotor) -> None:
    yaw = MOVES["yaw_steps"].yaw
    assert yaw
    plant.yaw_loop.to_go += yaw(max(t, 0.0)) - (yaw(t - STEP_S) if t > 0.5 * STEP_S else 0.0)
