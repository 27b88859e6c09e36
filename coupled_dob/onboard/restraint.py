"""Keeps a feedforward from thrust from pushing ever harder against a wall, a line or the floor."""

from coupled_dob.arrays import Vector
from coupled_dob.feedforward.contact import Contact
from coupled_dob.vehicle.cascade import CascadeGains, Setpoint
from coupled_dob.vehicle.disturbance import Estimate
from coupled_dob.vehicle.sync import Odometry


class Restraint:
    """This feedforward carries the steady load, so at a contact it stays at what was usual.

    It does not know the cascade's gains, and takes PX4's defaults.
    """

    def __init__(self) -> None:
        self.contact = Contact(CascadeGains())

    def watch(self, dt: float, odometry: Odometry, planned: Setpoint, effort: Vector) -> None:
        if self.contact.is_due(dt):
            error = complex(*odometry.position[:2]) - complex(*planned.position[:2])
            self.contact.step(odometry.position, odometry.velocity, *planned[:2], error, effort)

    def allowed(self, estimate: Estimate) -> Estimate:
        contact = self.contact
        if not (contact.rests[0] and estimate.valid):
            return estimate
        horizontal, down = -contact.wall.usual_effort, estimate.to_cancel[2]
        if contact.rests[2]:
            down = -contact.floor.usual_effort.real
        return estimate._replace(to_cancel=(horizontal.real, horizontal.imag, down))
