"""The feedforward that rests on the command of the user's own controller."""

import math

from coupled_dob.arrays import ZERO, or_zero
from coupled_dob.feedforward.from_command import Added, CommandFeedforward
from coupled_dob.onboard.limiter import Demand, Limiter
from coupled_dob.onboard.read_out import FROM_THRUST
from coupled_dob.onboard.sent import SentHistory
from coupled_dob.onboard.situation import Situation
from coupled_dob.onboard.strategy import Strategy
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.controller import Correction
from coupled_dob.vehicle.facts import Fact, Facts
from coupled_dob.vehicle.nominal import Vehicle
from coupled_dob.vehicle.planner import Kind
from coupled_dob.vehicle.sync import Odometry, Sample
from coupled_dob.vehicle.timing import Hysteresis

_NOTHING = Added()
_LARGEST_COMMAND = 60.0  # m/s^2: more is a glitch, which would throw the rebuilt reference away
_AFTER_CLIPPING_S = 2.0  # ς would learn only the gentle half of a path that clips on each turn


class FromCommand(Strategy):
    """It needs no reference, and feeds one forward while that is a whole trajectory."""

    source = FROM_THRUST

    def __init__(self, feedforward: CommandFeedforward, vehicle: Vehicle) -> None:
        self.feedforward, self._vehicle, model = feedforward, vehicle, feedforward.model
        self.contact, self.noise = feedforward.contact, [d.noise for d in model.per_axis]
        self._history = SentHistory[Added](model.link_delay_s)
        self._clipped = Hysteresis(off_s=_AFTER_CLIPPING_S)
        self._path: Setpoint | None = None
        self._velocity = self._acceleration = self._lead = self._ahead = ZERO  # as last asked
        self._finding: Fact | None = Fact.WARMING_UP

    def observe(
        self, now: float, odometry: Odometry, sample: Sample, situation: Situation, guard: Limiter
    ) -> None:
        feedforward = self.feedforward
        acting = self._history.mean_since_last(now, self._history.round_trip_s) or _NOTHING
        command = self._vehicle.nominal(sample.thrust)
        if sample.fault or not math.hypot(*command) < _LARGEST_COMMAND:
            self.halt(forget=False)
            self._finding = sample.fault or Fact.BAD_THRUST
            return
        may_learn = not self._clipped.update(situation.dt, guard.is_clipping)
        self._finding = feedforward.step(
            sample.t,
            sample.velocity,
            command,
            sample.thrust_age_s,
            acting,
            any(guard.weights),
            may_learn,
        )
        self.velocity_error = feedforward.velocity_error

    def halt(self, *, forget: bool) -> None:
        (self.feedforward.reset if forget else self.feedforward.interrupt)()
        self._finding = Fact.WARMING_UP

    def findings(self) -> Facts:
        return {self._finding: ""} if self._finding else {}

    def demand(self, now: float, path: Setpoint | None, situation: Situation) -> Demand:
        feedforward, rests = self.feedforward, self.contact.rests
        if not (path and situation.plan.planner.kind is Kind.TRAJECTORY):
            self._velocity = self._acceleration = ZERO
            feedforward.planned.rest()
        elif path is not self._path:
            self._velocity, self._acceleration = ([*map(or_zero, part)] for part in path[1:])
            feedforward.planned.follow(now, self._velocity, self._acceleration)
        self._path, ratio = path, feedforward.payload.ratio
        self._lead = ZERO if path or rests[0] else feedforward.lead
        each = zip(feedforward.planned.value, self._lead, feedforward.own_command, strict=True)
        north, east, down = (ratio * (f + lead) + (ratio - 1) * c for f, lead, c in each)
        self._ahead = north, east, down + (not rests[0]) * feedforward.surplus_lift
        asked = [f + ratio * w for f, w in zip(self._ahead, feedforward.feedback, strict=True)]
        return Demand(asked, self._ahead)

    def record(self, now: float, correction: Correction, guard: Limiter, *_: Setpoint) -> None:
        ratio, whole = self.feedforward.payload.ratio, guard.output
        cut = [
            short + late for short, late in zip(correction.shortfall, guard.lateness, strict=True)
        ]
        offset = [lead + short / ratio for lead, short in zip(self._lead, cut, strict=True)]
        # What the limits cut off counts as planned, or a brisk path would pass for an oscillation.
        self.planned = [f + short for f, short in zip(self._ahead, cut, strict=True)]
        own = [(x - f) / ratio for x, f in zip(whole, self.planned, strict=True)]
        self._history.add(now, Added(whole, self._velocity, self._acceleration, offset, own))
