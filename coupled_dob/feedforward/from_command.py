"""The feedforward under the user's own controller. It rests on the command that this gives.

With c that command less the feedforward, and m the mass over the one that it assumes, it asks for

    m (f + w) + (m - 1) c

so that the controller flies the vehicle that it was tuned for. w is the error observer's.
f is Θ B(x) ς for a whole trajectory, the lead of c where no reference is seen, and else zero.
"""

import math
from typing import NamedTuple

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.feedforward.contact import CONTACT_STEP_S, Contact
from coupled_dob.feedforward.error_observer import ErrorObserver
from coupled_dob.feedforward.lead import Lead
from coupled_dob.feedforward.payload import Payload
from coupled_dob.feedforward.planned import PlannedFeedforward
from coupled_dob.feedforward.rebuilt_reference import RebuiltReference, Recent
from coupled_dob.feedforward.tilt_lag import TiltLag
from coupled_dob.feedforward.trained import FeedforwardModel
from coupled_dob.vehicle.disturbance import MAX_STEP_S, WARM_UP_S
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.timing import Decimator, Stopwatch

_MIN_STEP_S = 1e-4
_EFFORT_S = 0.08  # noise in w must not pass for a rise


class Added(NamedTuple):
    """One feedforward as it was sent, or their mean over a step (NED).

    `whole` is what the controller got. The last two are for the assumed mass: what moves the
    reference beyond the plan, and what the observer counts as its own.
    """

    whole: Vector = ZERO
    planned_velocity: Vector = ZERO
    planned_acceleration: Vector = ZERO
    offset: Vector = ZERO
    feedback: Vector = ZERO


class CommandFeedforward:
    """Call `step` on each odometry sample. `planned` serves a whole trajectory."""

    def __init__(self, model: FeedforwardModel, *, use_tracking_error: bool = True) -> None:
        self.model, designs = model, model.per_axis
        pairs = [(g, d.dynamics) for g, d in zip(model.gains.per_axis, designs, strict=True)]
        self._references = [RebuiltReference(*pair) for pair in pairs]
        self._observers = [ErrorObserver(*pair) for pair in pairs]
        self._tunings = [d.tracking if use_tracking_error else d.plain for d in designs]
        self._leads = [Lead(d.dynamics, model.link_delay_s, d.reading.lead) for d in designs]
        self.planned = PlannedFeedforward.of(model)
        self.payload, self.contact = Payload(model.lift), Contact(model.gains)
        self._since_start, self._contact_steps = Stopwatch(), Decimator(CONTACT_STEP_S)
        self._velocity = self._place = self._effort = ZERO
        dynamics, reading = model.horizontal.dynamics, model.horizontal.reading
        quickened = 1 + reading.tilt_feedback * reading.scale  # the dynamics include that feedback
        self._tilt = TiltLag(dynamics._replace(lag_s=quickened * dynamics.lag_s))
        self.reset()

    @property
    def velocity_error(self) -> Vector:
        return [reference.slip for reference in self._references]

    def reset(self) -> None:
        """Forget everything, as on the ground."""
        for observer, reference in zip(self._observers, self._references, strict=True):
            observer.load = reference.summed = 0.0
        self.planned.clear()
        self.payload.clear()
        self.interrupt()

    def interrupt(self) -> None:
        """The next sample does not continue the last. What is known of the disturbance stays."""
        self._t = math.nan
        self.feedback = self.lead = self.own_command = ZERO
        self.surplus_lift = 0.0

    def step(
        self,
        t: float,
        velocity: Vector,
        command: Vector,
        age_s: float,
        acting: Added,
        is_acting: bool,
        may_learn: bool,
    ) -> Fact | None:
        """Sets `feedback`, `lead`, `own_command` and `surplus_lift`. `command` is u."""
        dt, self._t = t - self._t, t
        if not 0 <= dt <= MAX_STEP_S:
            self._start(velocity)
            return Fact.WARMING_UP
        dt = max(dt, _MIN_STEP_S)
        self.surplus_lift = self._tilt.step(dt, command)
        self._move_reference(dt, velocity, command, age_s, acting)
        if not is_acting:  # effort that is never sent proves nothing
            self.contact.clear()
        if waited_s := self._contact_steps.tick(dt):
            self._sense_contact(waited_s, velocity)
        self.feedback = [self._observe(axis, dt, acting.feedback[axis]) for axis in range(3)]
        rests = self.contact.rests[0]
        if not rests:
            change = self.payload.step(dt, command[2], (velocity[2] - self._velocity[2]) / dt)
            for observer in self._observers:
                observer.carry((1 - change) * -observer.load / observer.gain)
        self._velocity = velocity
        self.feedback = self.planned.adapt(
            dt, self._observers, self.feedback, may_learn and not rests
        )
        return Fact.WARMING_UP if self._since_start.elapsed(t) < WARM_UP_S else None

    def _start(self, velocity: Vector) -> None:
        self._since_start.restart(self._t)
        self._velocity, self._place = velocity, ZERO
        self._sent, self._planned, self._answers = Recent(), Recent(), Recent()
        for axis in range(3):
            self._references[axis].start(velocity[axis])
            self._observers[axis].anchor()
            self._leads[axis].start(0.0)
        self.contact.clear()
        self.planned.interrupt()

    def _move_reference(
        self, dt: float, velocity: Vector, command: Vector, age_s: float, acting: Added
    ) -> None:
        t, references = self._t, self._references
        self._sent.add(t - 0.5 * dt, acting.whole)
        self._planned.add(t - 0.5 * dt, acting.planned_acceleration)
        self._answers.add(t, [r.answer(dt, v) for r, v in zip(references, velocity, strict=True)])
        computed = t - age_s - self.model.horizontal.reading.late_s
        sent, planned = self._sent.at(computed), self._planned.at(computed)
        answers, own, lead = self._answers.at(computed), [], []
        for axis, (reference, design) in enumerate(
            zip(references, self.model.per_axis, strict=True)
        ):
            inner = design.reading.tilt_feedback * self._tilt.acceleration[axis]
            own.append(command[axis] / design.reading.scale + inner - sent[axis])
            undisturbed = own[axis] - answers[axis]
            reference.step(
                dt,
                velocity[axis],
                undisturbed - planned[axis] + acting.offset[axis],
                acting.planned_acceleration[axis],
                acting.planned_velocity[axis],
            )
            lead.append(self._leads[axis].step(dt, undisturbed, reference.velocity))
        self.own_command, self.lead = own, lead

    def _sense_contact(self, dt: float, velocity: Vector) -> None:
        """The place is the velocity's sum, so the odometry needs no position."""
        references, ratio = self._references, self.payload.ratio
        place = self._place = [x + dt * v for x, v in zip(self._place, velocity, strict=True)]
        wanted = [x - reference.off for x, reference in zip(place, references, strict=True)]
        share, pairs = dt / (dt + _EFFORT_S), zip(self._effort, self.feedback, strict=True)
        effort = self._effort = [old + share * (ratio * w - old) for old, w in pairs]
        planned = wanted, [reference.velocity for reference in references]
        error = complex(references[0].off, references[1].off)
        self.contact.step(dt, place, velocity, planned, error, effort)

    def _observe(self, axis: int, dt: float, added: float) -> float:
        """w. It carries the steady load, so at a contact it stays at what was usual before."""
        observer, reference = self._observers[axis], self._references[axis]
        if not self.contact.rests[axis]:
            tuning = self._tunings[axis]
            observer.step(dt, tuning, reference.off, reference.slip, added, 0.0, True)
            return observer.demand(tuning)
        usual = self.contact.usual_effort[axis] / self.payload.ratio
        observer.load = -observer.gain * usual
        observer.anchor()
        observer.shift(-reference.slip)
        observer.position = reference.off
        return usual
