"""What the node has sent, as PX4 is acting on it."""

from typing import NamedTuple

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.vehicle.cascade import Setpoint


class Detour(NamedTuple):
    """What `follow_path` adds to the planner's setpoint, and the share of its acceleration that
    lasts long enough for the controller alone to ask for it too."""

    position: Vector = ZERO
    velocity: Vector = ZERO
    acceleration: Vector = ZERO
    lasting: float = 0.0


NO_DETOUR = Detour()


class Sent(NamedTuple):
    """One setpoint as the node passed it on, or their mean over a step (NED).

    `added` is the acceleration beyond the planner's, what the plan needs and what cancels gusts.
    `handed` is the velocity offset δ, whose effect on the P term is already counted in `added`.
    `shortfall` is what a shaper or the limit of size changed. That moves the reference and is left
    out of `added`, so the feedback never fights a limit, which would end in a limit cycle.
    A detour's position counts as the velocity that the position loop makes of it.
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
    detour_velocity: Vector
    detour_acceleration: Vector

    @property
    def setpoint(self) -> Setpoint:
        return Setpoint(self.position, self.velocity, self.acceleration)
