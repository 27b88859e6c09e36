"""The feedforward that rests on the reference, and on what it knows to be acting."""

import math

from coupled_dob.arrays import UNKNOWN, ZERO, is_given
from coupled_dob.feedforward.acting import NO_DETOUR, Detour, Sent
from coupled_dob.feedforward.demand import Feedforward
from coupled_dob.feedforward.gain_check import GainCheck
from coupled_dob.onboard.limiter import Demand, Limiter
from coupled_dob.onboard.read_out import FROM_SETPOINTS
from coupled_dob.onboard.sent import SentHistory
from coupled_dob.onboard.situation import Situation
from coupled_dob.onboard.strategy import Strategy
from coupled_dob.vehicle.cascade import AxisGains, Setpoint
from coupled_dob.vehicle.controller import Controller, Correction
from coupled_dob.vehicle.facts import Fact, Facts
from coupled_dob.vehicle.nominal import Vehicle
from coupled_dob.vehicle.rebuilt_command import CommandRebuilder
from coupled_dob.vehicle.sync import Odometry, Sample

_RINGS_S = 0.5  # the tilt shows a stall for so long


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
        self._detour = NO_DETOUR
        self._lawful = 0j  # the horizontal command by PX4's law
        self._finding: Fact | None = Fact.NO_SETPOINT
        self._giving_way: Fact | None = None  # why it asks for less than it would

    def on_speed_limit(self, speed: float) -> None:
        self.feedforward.saturation.limit_speed(speed)

    def on_tilt_limit(self, acceleration: float) -> None:
        self.feedforward.saturation.most_tilt = self._rebuilder.most_tilt = acceleration
        self.feedforward.backstop.ceiling.lean_limit = acceleration

    def on_detour(self, detour: Detour) -> None:
        self._detour = detour

    def with_command(
        self, now: float, odometry: Odometry, sample: Sample, situation: Situation
    ) -> tuple[Sample, float | None]:
        acting = self._acting = self._history.mean_since_last(
            situation.link.usual_arrival, self.check.link_delay_s
        )
        if sample.fault:
            return sample, None
        rebuilder, has_thrust = self._rebuilder, is_given(sample.thrust_age_s)
        if acting is None or not situation.is_offboard:
            return (sample, None) if has_thrust else (sample._replace(fault=Fact.NO_SETPOINT), 0.0)
        setpoint = self._controller.lawful(acting.setpoint)
        command = rebuilder.step(sample.t, odometry.position, sample.velocity, setpoint)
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
        backstop, link, error = feedforward.backstop, situation.link, self._rebuilder.error
        has_stalled = link.has_stalled(now, check.link_delay_s + _RINGS_S)
        is_expected = has_stalled or feedforward.saturation.is_jolted
        backstop.weigh_tilt(situation.dt, odometry.attitude, self._lawful, error, is_expected)
        self._finding = feedforward.step(odometry, acting, guard.weights, may_learn)
        self.velocity_error = feedforward.velocity_error
        self.planned = backstop.shared(feedforward.planned.value)
        self.is_limited, self._giving_way = feedforward.is_limited, backstop.finding
        feedforward.is_stepwise = situation.plan.is_stepwise(now)
        self.is_error_exact = not feedforward.is_stepwise
        # A stall holds up setpoints too, so for a while it is not known which was acting.
        is_timed = not (
            link.has_stalled(now, check.link_delay_s) or situation.inputs.clock.is_restamped
        )
        if self._finding or self.is_limited or not is_timed:
            check.interrupt()
        else:
            check.step(odometry, acting.setpoint, self._history.round_trip_s, command, age_s)

    def halt(self, *, forget: bool) -> None:
        (self.feedforward.reset if forget else self.feedforward.interrupt)()
        (self.check.forget if forget else self.check.interrupt)()
        self._finding, self.is_limited, self._giving_way = Fact.WARMING_UP, False, None
        self.planned = self.feedforward.backstop.shared(self.feedforward.planned.value)

    def findings(self) -> Facts:
        found = {self._finding: ""} if self._finding else {}
        if self.check.mismatch:
            found[Fact.MISMATCH] = self.check.mismatch
        if self._giving_way:
            found[self._giving_way] = ""
        return found

    def demand(self, now: float, path: Setpoint | None, situation: Situation) -> Demand:
        feedforward = self.feedforward
        if path and path is not self._path:
            feedforward.plan(now, path, situation.plan.planner.pace)
        self._path = path
        backstop, (x, y, z) = feedforward.backstop, feedforward.planned.value
        north, east, down = feedforward.feedback
        asked, damping = backstop.allowed(
            (x + north, y + east, z + down),
            self._controller.damping(feedforward.flown_acceleration),
            path.acceleration if path else ZERO,
            self._detour.lasting,
        )
        self.planned = backstop.shared((x, y, z))
        room = feedforward.saturation.headroom(), self.contact.rests
        return Demand(asked, self.planned, damping, room)

    def record(
        self, now: float, correction: Correction, guard: Limiter, *messages: Setpoint
    ) -> None:
        path, sent, own = messages
        # Under velocities a shaper holds a position of its own.
        wanted = own.position if is_given(own.position[0]) else path.position
        feedforward, shortfall = self.feedforward, correction.shortfall
        if withheld := feedforward.arrival.withheld:
            (north, east, down), weights = shortfall, guard.weights
            shortfall = north - weights[0] * withheld.real, east - weights[1] * withheld.imag, down
        damping = self._controller.damping(feedforward.flown_acceleration)
        each = zip(
            correction.acceleration, shortfall, feedforward.planned.value, damping, strict=True
        )
        added = [extra - short - learned - damped for extra, short, learned, damped in each]
        added[0] -= feedforward.gusts.value.real
        added[1] -= feedforward.gusts.value.imag
        offs, faster, harder, _ = self._detour
        if any(offs):
            faster = [*map(AxisGains.error, self._controller.per_axis, offs, faster)]
        self._history.add(
            now, Sent(*path, added, guard.offset, shortfall, *sent[1:], wanted, faster, harder)
        )
