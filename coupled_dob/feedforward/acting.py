"""What the node has sent, as PX4 is acting on it."""

from typing import NamedTuple

from coupled_dob.arrays import Vector
from coupled_dob.vehicle.cascade import Setpoint


class Sent(NamedTuple):
    """One setpoint as the node passed it on, or their mean over a step (NED).

    `added` is the acceleration beyond the planner's, what the plan needs and what cancels gusts.
    `handed` is the velocity offset δ, whose effect on the P term is already counted in `added`.
    `shortfall` is what a shaper or the limit of size changed. That moves the reference and is left
    out of `added`, so the feedback never fights a limit, which would end in a limit cycle.
    """

    position: Vector
    planned_velocity: Vector
    planned_acceleration: Vector
    added: Vector
    handed: Vector
    shortfall: Vector
    velocity: Vector  # as sent, like the next
    acceleration: Vector
    wanted: Vector  # the position before any shaper

    @property
    def setpoint(self) -> Setpoint:
        return Setpoint(self.position, self.velocity, self.acceleration)
