"""The feedforward that rests on the reference, and on what it knows to be acting."""

from coupled_dob.feedforward.backstop import BenefitCheck, TiltCheck
import math

from coupled_dob.arrays import UNKNOWN, Vector, is_given, or_zero
from coupled_dob.feedforward.demand import Feedforward, Sent
from coupled_dob.feedforward.gain_check import GainCheck
from coupled_dob.onboard.limiter import Demand, Limiter
from coupled_dob.onboard.read_out import FROM_SETPOINTS
from coupled_dob.onboard.sent import SentHistory
from coupled_dob.onboard.situation import Situation
from coupled_dob.onboard.strategy import Strategy
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.controller import Controller, Correction
from coupled_dob.vehicle.facts import Fact, Facts
from coupled_dob.vehicle.nominal import Vehicle
from coupled_dob.vehicle.rebuilt_command import CommandRebuilder
from coupled_dob.vehicle.sync import Odometry, Sample


class FromReference(Strategy):
    source = FROM_SETPOINTS

    def __init__(self, feedforward: Feedforward, vehicle: Vehicle, controller: Controller) -> None:
        self._vehicle, self._controller = vehicle, controller
        self.feedforward, model = feedforward, feedforward.model
        self.contact, self.check = feedforward.contact, GainCheck(model)
        self.noise = [design.noise for design in model.per_axis]
        self._rebuilder = CommandRebuilder(controller.gains)
        self._history = SentHistory[Sent](model.link_delay_s)
        self._acting: Sent | None = None  # over the last sample's step
        self._path: Setpoint | None = None
        self._tilt, self._benefit, self._lawful = TiltCheck(model), BenefitCheck(model), 0j
        self._finding: Fact | None = Fact.NO_SETPOINT

    def on_speed_limit(self, speed: float) -> None:
        self.feedforward.saturation.limit_speed(speed)

    def with_command(
        self, now: float, odometry: Odometry, sample: Sample, situation: Situation
    ) -> tuple[Sample, float | None]:
        acting = self._acting = self._history.mean_since_last(situation.link.usual_arrival, self.check.link_delay_s)
        if sample.fault:
            return sample, None
        rebuilder, has_thrust = self._rebuilder, is_given(sample.thrust_age_s)
        if acting is None or not situation.is_offboard:
            return (sample, None) if has_thrust else (sample._replace(fault=Fact.NO_SETPOINT), 0.0)
        command = rebuilder.step(sample.t, odometry.position, sample.velocity, acting.setpoint)
        self._lawful = complex(command[0], command[1])
        if has_thrust:
            return sample, None
        if math.isnan(sum(command)):
            return sample._replace(fault=Fact.NO_POSITION), 0.0
        rebuilt = Sample(sample.t, sample.velocity, self._vehicle.thrust(command), math.nan, None)
        return rebuilt, rebuilder.sink - acting.handed[2]  # δ is no wish to descend

    def observe(
        self, now: float, odometry: Odometry, sample: Sample, situation: Situation, guard: Limiter
    ) -> None:
        feedforward, check, acting = self.feedforward, self.check, self._acting
        if sample.fault or acting is None:
            self.halt(forget=False)
            self._finding = sample.fault or Fact.NO_SETPOINT
            return
        age_s = sample.thrust_age_s
        command = self._vehicle.nominal(sample.thrust) if is_given(age_s) else UNKNOWN
        may_learn = not (guard.is_clipping or self._vehicle.is_saturated(command))
        self._finding = feedforward.step(odometry, acting, guard.weights, may_learn)
        self._compare(situation.dt, odometry, acting, situation.link.has_stalled(now, 0.6))
        self.is_error_exact = feedforward.saturation.roughness < 0.3
        self.velocity_error, self.planned = feedforward.velocity_error, self._shared(feedforward.planned.value)
        self.is_limited = feedforward.is_limited
        # A stall holds up setpoints too, so for a while it is not known which was acting.
        is_untimed = situation.link.has_stalled(now, check.link_delay_s) or situation.inputs.clock.is_restamped
        if self._finding or self.is_limited or self._tilt.share.value < 1 or is_untimed:
            check.interrupt()
        else:
            check.step(odometry, acting.setpoint, self._history.round_trip_s, command, age_s)

    def _compare(self, dt: float, odometry: Odometry, acting: Sent, has_stalled: bool) -> None:
        tilt, benefit, feedforward = self._tilt, self._benefit, self.feedforward
        if not dt:
            return
        tilt.step(dt, odometry.attitude, self._lawful, self._rebuilder.error, has_stalled)
        place, handed = complex(*acting.position[:2]), complex(*acting.handed[:2])
        north, east = (or_zero(a) - or_zero(b) for a, b in zip(acting.acceleration[:2], acting.planned_acceleration))
        off, aimed = complex(*odometry.position[:2]) - place, feedforward.aim - place
        benefit.step(dt, off, aimed, complex(north, east), handed)
        feedforward.share = min(tilt.share.value, benefit.share.value)
        feedforward.is_misfit = tilt.share.value < 0.3
        cause = Fact.TILT_MISFIT if tilt.share.value < benefit.share.value else Fact.NO_BENEFIT
        self.giving_way = cause if feedforward.share < 0.5 else None

    def _shared(self, vector: Vector) -> Vector:
        share = self.feedforward.share
        return share * vector[0], share * vector[1], vector[2]

    def halt(self, *, forget: bool) -> None:
        (self.feedforward.reset if forget else self.feedforward.interrupt)()
        (self.check.forget if forget else self.check.interrupt)()
        self._finding, self.is_limited, self.giving_way = Fact.WARMING_UP, False, None
        self.planned = self._shared(self.feedforward.planned.value)
        self._tilt.restart()

    def findings(self) -> Facts:
        found = {self._finding: ""} if self._finding else {}
        if self.check.mismatch:
            found[Fact.MISMATCH] = self.check.mismatch
        return found

    def demand(self, now: float, path: Setpoint | None, situation: Situation) -> Demand:
        feedforward = self.feedforward
        if path and path is not self._path:
            feedforward.plan(now, path, situation.plan.planner.pace)
        self._path = path
        (x, y, z) = self.planned = self._shared(feedforward.planned.value)
        north, east, down = self._shared(feedforward.feedback)
        damping = self._shared(self._controller.damping(feedforward.flown_acceleration))
        room = feedforward.saturation.headroom(), self.contact.rests
        return Demand((x + north, y + east, z + down), self.planned, damping, room)

    def record(
        self, now: float, correction: Correction, guard: Limiter, *messages: Setpoint
    ) -> None:
        path, sent = messages
        feedforward, shortfall = self.feedforward, correction.shortfall
        if withheld := feedforward.arrival.withheld:
            (north, east, down), weights = shortfall, guard.weights
            shortfall = north - weights[0] * withheld.real, east - weights[1] * withheld.imag, down
        damping = self._controller.damping(feedforward.flown_acceleration)
        each = zip(correction.acceleration, shortfall, feedforward.planned.value, damping, strict=True)
        added = [extra - short - learned - damped for extra, short, learned, damped in each]
        self._history.add(now, Sent(*path, added, guard.offset, shortfall, sent[1], sent[2]))
