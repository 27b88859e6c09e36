"""The feedforward that cancels an estimate made from commanded thrust."""

import math

from coupled_dob.arrays import UNKNOWN, ZERO, or_zero
from coupled_dob.feedforward.contact import CONTACT_STEP_S, Contact
from coupled_dob.onboard.limiter import Demand, Limiter
from coupled_dob.onboard.read_out import FROM_THRUST, ReadOut
from coupled_dob.onboard.situation import Situation
from coupled_dob.onboard.strategy import Strategy
from coupled_dob.vehicle.cascade import CascadeGains, Setpoint
from coupled_dob.vehicle.controller import Controller
from coupled_dob.vehicle.facts import Fact, Facts
from coupled_dob.vehicle.sync import Odometry, Sample
from coupled_dob.vehicle.timing import Decimator


class FromThrust(Strategy):
    """It carries the steady load itself, so at a contact it stays at what was usual before."""

    source, needs_estimate = FROM_THRUST, True

    def __init__(
        self, read_out: ReadOut, controller: Controller, *, senses_contact: bool = True
    ) -> None:
        self._read_out, self._controller = read_out, controller
        self.contact = Contact(CascadeGains())  # PX4's defaults, as the gains are not known
        self._senses_contact, self._contact_steps = senses_contact, Decimator(CONTACT_STEP_S)
        self._path: Setpoint | None = None

    def observe(
        self, now: float, odometry: Odometry, sample: Sample, situation: Situation, guard: Limiter
    ) -> None:
        path = self._path
        planned = path.velocity if path else UNKNOWN
        self.velocity_error = [
            v - or_zero(w) for v, w in zip(sample.velocity, planned, strict=True)
        ]
        self.is_error_exact = math.isfinite(sum(planned))
        if not (self._senses_contact and path and any(guard.weights)):
            self.halt(forget=True)
        elif dt := self._contact_steps.tick(situation.dt):
            error = complex(*odometry.position[:2]) - complex(*path.position[:2])
            self.contact.step(dt, odometry.position, sample.velocity, path, error, guard.output)

    def halt(self, *, forget: bool) -> None:
        if forget:
            self.contact.clear()

    def findings(self) -> Facts:
        if self._read_out.estimate.valid:
            return {}
        complaint = self._read_out.complaint
        return {Fact.NO_ESTIMATE: complaint} if complaint else {Fact.WARMING_UP: ""}

    def demand(self, now: float, path: Setpoint | None, situation: Situation) -> Demand:
        self._path, contact = path, self.contact
        each = zip(
            self._read_out.estimate.to_cancel, contact.usual_effort, contact.rests, strict=True
        )
        asked = [usual if rests else -estimate for estimate, usual, rests in each]
        damping = self._controller.damping([*map(or_zero, path.acceleration)]) if path else ZERO
        return Demand(asked, damping=damping)
