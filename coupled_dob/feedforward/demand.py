"""The feedforward in the setpoint's terms. PX4 is the plant, so it needs no commanded thrust."""

import math

from coupled_dob.arrays import ZERO, Vector, is_given
from coupled_dob.feedforward.acting import Sent
from coupled_dob.feedforward.arrival import Arrival
from coupled_dob.feedforward.backstop import Backstop
from coupled_dob.feedforward.contact import CONTACT_STEP_S, Contact
from coupled_dob.feedforward.error_observer import ErrorObserver
from coupled_dob.feedforward.gusts import NO_GUSTS, Gusts
from coupled_dob.feedforward.plan_gap import PlanGap
from coupled_dob.feedforward.planned import PlannedFeedforward
from coupled_dob.feedforward.reference import Reference
from coupled_dob.feedforward.saturation import Saturation
from coupled_dob.feedforward.trained import FeedforwardModel
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.disturbance import MAX_STEP_S, WARM_UP_S
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.planner import MOVING
from coupled_dob.vehicle.sync import Odometry
from coupled_dob.vehicle.timing import Decimator, Stopwatch

_MIN_STEP_S = 1e-4


class Feedforward:
    """Call `plan` on each setpoint and `step` on each odometry sample."""

    def __init__(self, model: FeedforwardModel, *, use_tracking_error: bool = True) -> None:
        self.model, designs = model, model.per_axis
        pairs = [(g, d.dynamics) for g, d in zip(model.gains.per_axis, designs, strict=True)]
        self._references = [Reference(*pair) for pair in pairs]
        self._observers = [ErrorObserver(*pair) for pair in pairs]
        self.tunings = [d.tracking if use_tracking_error else d.plain for d in designs]
        self.planned = PlannedFeedforward.of(model)
        self.saturation = Saturation(model.gains.limits, self._references)
        self._pace = (0.0, 0.0)
        self.is_stepwise = False  # whether the plan's points are so few that the vehicle feels each
        self.contact, self.arrival = Contact(model.gains), Arrival()
        self._since_start, self._gap = Stopwatch(), PlanGap()
        self._contact_steps = Decimator(CONTACT_STEP_S)
        self.flown_acceleration = ZERO  # of the plan, as far as it is fed forward
        self.backstop = Backstop(model)
        gusts = model.gusts if use_tracking_error else NO_GUSTS  # it is tuned with that feedback
        self.gusts = Gusts(gusts, model.mounting, model.horizontal.dynamics)
        self.reset()

    @property
    def velocity_error(self) -> Vector:
        north, east, down = self._observers
        return north.velocity, east.velocity, down.velocity

    def reset(self) -> None:
        """Forget everything, as on the ground."""
        for observer in self._observers:
            observer.load = 0.0
        self.planned.clear()
        self.backstop.forget()
        self.gusts.forget()
        self.interrupt()

    def interrupt(self) -> None:
        """The next sample does not continue the last. What is known of the disturbance stays."""
        self._t = math.nan
        self._contact_steps.reset()
        self.is_limited = False
        self.contact.clear()
        self.arrival.clear()
        self.backstop.interrupt()
        self.gusts.interrupt()
        self.feedback: Vector = ZERO

    def plan(self, now: float, setpoint: Setpoint, pace: tuple[float, float] = (0.0, 0.0)) -> None:
        """Only axes with both velocity and acceleration have a trajectory to feed forward.

        `pace` is the speed of a planner that sends no velocities: horizontal and vertical.
        """
        velocity, acceleration, self._pace = [0.0, 0.0, 0.0], [0.0, 0.0, 0.0], pace
        flown = self.saturation.flown_share(math.hypot(*setpoint.velocity[:2]))
        for axis in range(3):
            v, a = setpoint.velocity[axis], setpoint.acceleration[axis]
            if is_given(v) and is_given(a):
                if axis < 2:
                    v, a = flown * v, flown * a
                velocity[axis], acceleration[axis] = v, a
        self._gap.take(now, setpoint)
        for reference, gap in zip(self._references, self._gap.value, strict=True):
            reference.gap = gap
        self.flown_acceleration = acceleration
        self.planned.follow(now, velocity, acceleration)

    def step(
        self, odometry: Odometry, acting: Sent, weights: Vector, may_learn: bool
    ) -> Fact | None:
        """Sets `feedback`, or says why there is none. `weights` is the share that is being sent."""
        position, velocity = odometry.position, odometry.velocity
        dt, self._t = odometry.t - self._t, odometry.t
        if _lacks_position(position, acting.position):
            self.interrupt()
            return Fact.NO_POSITION
        if not 0 <= dt <= MAX_STEP_S:
            self._start(position, velocity)
            return Fact.WARMING_UP
        dt = max(dt, _MIN_STEP_S)
        horizontal, vertical = self._move_reference(dt, acting)
        if waited_s := self._contact_steps.tick(dt):
            self._sense_contact(waited_s, odometry, acting, weights)
        if self.contact.rests[0]:
            horizontal, vertical = self._yield_to_contact(vertical)
        self.feedback = (
            self._observe(0, dt, position[0], velocity[0], acting, horizontal),
            self._observe(1, dt, position[1], velocity[1], acting, horizontal),
            self._observe(2, dt, position[2], velocity[2], acting, vertical),
        )
        may_learn = may_learn and not self.is_limited and self.backstop.share == 1
        self.feedback = self.planned.adapt(dt, self._observers, self.feedback, may_learn)
        # Under accelerations alone no loop is closed, so there is no path for a gust to upset.
        is_loose = not (is_given(acting.position[0]) or is_given(acting.planned_velocity[0]))
        if against := self.gusts.step(dt, odometry, horizontal or is_loose):
            north, east, down = self.feedback
            self.feedback = north + against.real, east + against.imag, down
        self.backstop.weigh_benefit(dt, odometry, acting, self._references)
        if horizontal or self.arrival.is_under_way:
            self._restrain_arrival(acting, velocity, horizontal)
        return Fact.WARMING_UP if self._since_start.elapsed(self._t) < WARM_UP_S else None

    def _start(self, position: Vector, velocity: Vector) -> None:
        self._since_start.restart(self._t)
        self.gusts.interrupt()
        for axis, reference in enumerate(self._references):
            reference.settle()
            self._tie(axis, position[axis], velocity[axis])

    def _move_reference(self, dt: float, acting: Sent) -> tuple[bool, bool]:
        """Whether PX4 may be at a limit, horizontally and vertically. There w does not fight it."""
        (places, speeds, pushes), short = acting[:3], acting.shortfall
        (north, east, down), most_tilt = self._references, self.saturation.most_tilt
        is_paced = self._pace[0] > MOVING
        north.step(dt, places[0], speeds[0], pushes[0], short[0], most_tilt, is_paced)
        east.step(dt, places[1], speeds[1], pushes[1], short[1], most_tilt, is_paced)
        down.step(dt, places[2], speeds[2], pushes[2], short[2], GRAVITY, self._pace[1] > MOVING)
        limited, rests = self.saturation.step(dt, self._pace, self.is_stepwise), self.backstop.rests
        horizontal, vertical = limited[0] or rests[0], limited[1] or rests[1]
        self.is_limited = horizontal or vertical
        return horizontal, vertical

    def _sense_contact(self, dt: float, odometry: Odometry, acting: Sent, weights: Vector) -> None:
        (north, east, _), contact = self._observers, self.contact
        if self.arrival.withheld and not contact.is_held:
            contact.wall.clear()  # effort that was never sent proves nothing
        error = complex(north.lag_m, east.lag_m)
        effort = [weight * w for weight, w in zip(weights, self.feedback, strict=False)]
        contact.step(dt, odometry.position, odometry.velocity, acting, error, effort, acting.handed)

    def _yield_to_contact(self, is_vertically_limited: bool) -> tuple[bool, bool]:
        """On an axis that rests, w is zero, so PX4 pushes no harder than it would alone."""
        self.is_limited = True
        for observer, rests in zip(self._observers, self.contact.rests, strict=True):
            if rests:
                observer.load = 0.0
        return True, is_vertically_limited or self.contact.rests[2]

    def _restrain_arrival(self, acting: Sent, velocity: Vector, is_limited: bool) -> None:
        north, east, down = self.feedback
        is_moving = self._pace[0] > MOVING or any(abs(v) > 0 for v in acting.planned_velocity[:2])
        if is_moving or math.isnan(acting.position[0]):
            self.arrival.clear()
            return
        kept = self.arrival.allowed(complex(north, east), complex(*velocity[:2]), is_limited)
        self.feedback = kept.real, kept.imag, down

    def _observe(
        self, axis: int, dt: float, position: float, velocity: float, acting: Sent, is_limited: bool
    ) -> float:
        """Steps one axis's observer on the error from the reference, and gives its w."""
        observer, reference = self._observers[axis], self._references[axis]
        place, speed = acting.position[axis], acting.planned_velocity[axis]
        is_controlled = is_given(place) or is_given(speed)
        tuning = self.tunings[axis] if is_controlled else self.model.per_axis[axis].plain
        if is_limited:
            if observer.load * reference.command > 0:  # such a w could keep PX4 at its limit
                observer.load = 0.0
            self._tie(axis, position, velocity)
            return observer.demand(tuning)
        off, error = position - reference.position, velocity - reference.velocity
        if is_given(place + off):
            reference.position += observer.glide(dt, off, error)
        else:
            reference.position = position - observer.position
        off = position - reference.position if is_given(place) else math.nan
        handed = acting.handed[axis] + reference.emptied
        observer.step(dt, tuning, off, error, acting.added[axis], handed, is_controlled)
        if not is_controlled:  # an acceleration alone asks for no particular velocity
            observer.shift(error)
            reference.velocity = velocity
        return observer.demand(tuning)

    def _tie(self, axis: int, position: float, velocity: float) -> None:
        self._references[axis].place(position, velocity)
        self._observers[axis].anchor()
        self.planned.interrupt()


def _lacks_position(position: Vector, wanted: Vector) -> bool:
    if math.isfinite(sum(position)):
        return False
    return any(is_given(w) and not math.isfinite(p) for p, w in zip(position, wanted, strict=True))
