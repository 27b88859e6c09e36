"""Everything between the vehicle's messages and the compensated setpoint, without ROS.

The node and the simulator both drive this. `now` is the host's steady clock in seconds; the
times inside odometry and thrust are the vehicle's. All vectors are NED.
"""

import math
from collections.abc import Mapping
from contextlib import suppress

from coupled_dob.arrays import Vector
from coupled_dob.feedforward.acting import NO_DETOUR
from coupled_dob.onboard.authority import Authority, Mode, decide
from coupled_dob.onboard.failsafe import Failsafe
from coupled_dob.onboard.limiter import LONGEST_STEP_S, Limiter
from coupled_dob.onboard.oscillation import OscillationWatch
from coupled_dob.onboard.path import Path
from coupled_dob.onboard.read_out import ReadOut
from coupled_dob.onboard.situation import Situation
from coupled_dob.onboard.status import ERROR, Reporter, Status
from coupled_dob.onboard.strategy import Strategy
from coupled_dob.vehicle.air import AirMeter, Wind
from coupled_dob.vehicle.cascade import NO_HEADING, Heading, Setpoint
from coupled_dob.vehicle.controller import Controller, Correction
from coupled_dob.vehicle.disturbance import Estimate
from coupled_dob.vehicle.facts import Fact, Facts
from coupled_dob.vehicle.flight_phase import Phase
from coupled_dob.vehicle.sync import Odometry
from coupled_dob.vehicle.timing import Decimator, Stopwatch

_RESEND_AFTER_S, _FOLLOWING_RESEND_AFTER_S = 0.015, 0.005
_WATCH_STEP_S = 0.015  # no vehicle oscillates so fast that this would hide it


class Compensator:
    """Messages only add to what is known. `_step` alone decides, and makes what is sent."""

    def __init__(
        self,
        situation: Situation,
        path: Path,
        strategy: Strategy,
        controller: Controller,
        guard: Limiter,
        read_out: ReadOut,
        air: AirMeter,
    ) -> None:
        self.situation, self.path, self.strategy = situation, path, strategy
        self.controller, self.guard, self.read_out = controller, guard, read_out
        self.air = air
        self.follower, self.probe = path.follower, path.probe
        self.oscillation = OscillationWatch(guard.limits.oscillation_swing, strategy.noise)
        guard.on_switch = self.oscillation.forgive
        self.failsafe = Failsafe(guard)
        self.reporter = Reporter(situation, path, strategy, guard, read_out, controller)
        self.heading: Heading | None = None  # to send with the last result; None is the planner's
        self._planned: Setpoint | None = None  # as it came, for the failsafe
        self._is_completed = False  # by the controller, so that the planner's own may not go on
        self._watch_steps, self._since_sent = Decimator(_WATCH_STEP_S), Stopwatch()
        self._now, self._started, self._last_was_changed = 0.0, math.inf, False

    def _step(self, now: float, is_sent: bool) -> Setpoint | None:
        """The control step. Without `is_sent` it ends at the guard's output."""
        situation, strategy, guard = self.situation, self.strategy, self.guard
        plan, controller = situation.plan, self.controller
        # Known
        plan.expire(now, situation.wiring.planner_timeout_s)
        facts = self._facts(now)
        if facts and Fact.STALE_ODOMETRY in facts:
            strategy.halt(forget=False)
            self.read_out.withhold(Fact.STALE_ODOMETRY.value)
            self.air.interrupt()
        # Allowed
        allowed = decide(facts, self.oscillation.ceilings)
        # Asked
        flown = self.path.advance(now, allowed, plan)
        shaken = flown and self.path.shaken(now, flown)
        shaped = controller.shaped(now, shaken)
        strategy.on_detour(NO_DETOUR if shaped else self.follower.detour)  # a shaper hides it
        demand = self.path.shaking(now, strategy.demand(now, shaped or flown, situation))
        # Bounded
        guard.limit(now, allowed, demand, plan.axes)
        if situation.wiring.interface.takes_feedforward and not plan.is_forwarded:
            strategy.record(now, guard.correction(demand, plan.axes), guard)
            return None
        if not (is_sent and shaken and plan.given):
            if shaped and not self._last_was_changed:  # it moves on between messages
                strategy.record(now, Correction(), guard, shaped, shaped, shaken or shaped)
            return None
        path = guard.admit_path(plan.given, shaken)
        aim, correction = shaped or path, guard.correction(demand, plan.axes)
        draft = controller.corrected(now, aim, correction)
        sent = corrected = guard.admit(aim, draft, correction, controller)
        if controller.shapes_setpoints:
            sent, lost = controller.carried(now, path, shaped, corrected, correction)
            if sent is not path:
                guard.admit_offset(controller.moved_on, sent)
                corrected, correction = correction.less(lost, corrected)
        # Sent
        strategy.record(now, correction, guard, aim, corrected, path)
        self.heading, self.failsafe.last = self.follower.heading(now), (plan.given, sent)
        if sent is plan.given and not plan.is_shifted:
            return None
        self._last_was_changed = allowed.mode is not Mode.PAUSE
        return sent

    def _facts(self, now: float) -> Facts:
        situation, guard, path = self.situation, self.guard, self.path
        facts, interface = situation.facts(now), situation.wiring.interface
        if not path.is_shaking_feedforward:  # which rests on no estimate, and is never shadowed
            facts = self.strategy.findings() | self.controller.findings() | facts
            if not guard.enabled:
                facts[Fact.SHADOW] = ""
            if path.probe.is_running:
                facts[Fact.PROBING] = ""
        if situation.plan.is_stale(now, situation.wiring.planner_timeout_s):
            is_acting = guard.enabled or path.follower.weight or path.probe.is_active
            is_awaited = is_acting and (interface.sees_reference or situation.plan.is_forwarded)
            if is_awaited and now > path.follower.goes_on_until:  # a late path is flown to its end
                facts[Fact.STALE_PLANNER] = ""
        if not guard.has_axis(situation.plan.axes):
            facts[Fact.NO_AXIS] = ""
        if path.lacks_pose:
            facts[Fact.NO_POSE] = ""
        if self.oscillation.has_backed_off:
            facts[Fact.OSCILLATION] = ""
        if self.failsafe.cause and self.failsafe.is_recent(now):
            is_active = self.failsafe.is_active(now)
            facts[Fact.FAILED if is_active else Fact.FAILED_LATELY] = self.failsafe.cause
        return facts

    def _sense(self, now: float, odometry: Odometry) -> bool:
        """Steps the detectors and the observers, on what was applied one step before."""
        situation, strategy, guard = self.situation, self.strategy, self.guard
        if (sample := situation.take(now, odometry)) is None:
            return False
        if sample.t != odometry.t:
            odometry = odometry._replace(t=sample.t)
        commanded, asked_sink = strategy.with_command(now, odometry, sample, situation)
        situation.follow_phase(commanded, asked_sink, strategy.contact.floor.is_pressing)
        if offset := situation.inputs.reset_offset:
            situation.plan.shift(offset)
            self.follower.shift(now, offset)
        self.path.on_odometry(now, odometry, sample, situation.inputs.jump)
        allowed = decide(facts := situation.facts(now))
        if Fact.NOT_OFFBOARD in facts:  # another planner may fly after the pilot
            situation.plan.planner.forget()
        is_in_control = situation.is_offboard and not situation.is_landed
        self.controller.on_motion(odometry.position, odometry.velocity, is_in_control)
        if allowed.forgets and situation.flight.phase is Phase.LANDED:
            self.oscillation.forgive()
            self.follower.forgive()
        if allowed.forgets or self.failsafe.cause and self.failsafe.is_active(now):
            strategy.halt(forget=True)
        else:
            strategy.observe(now, odometry, commanded, situation, guard)
        self.read_out.add(commanded, allowed)
        if situation.is_in_free_flight:
            self.air.step(odometry)
        else:
            self.air.interrupt()
        dt = min(self._watch_steps.tick(situation.dt), LONGEST_STEP_S)
        if dt and not self.path.is_shaking_feedforward:
            feedback, error = guard.feedback(strategy.planned), strategy.velocity_error
            self.oscillation.update(dt, feedback, error, guard.weights, strategy.is_error_exact)
        return True

    def _run(self, now: float, is_sent: bool) -> Setpoint | None:
        """The step, or the failsafe in its place."""
        self._now, self._started, failsafe = now, min(self._started, now), self.failsafe
        if is_sent:
            self._since_sent.restart(now)
            self.heading, self._last_was_changed = None, False
        if not (failsafe.cause and failsafe.is_active(now)):
            try:
                return self._step(now, is_sent)
            except Exception as error:
                self.fail(now, "control step", error)
        allowed = Authority(Mode.FADE, reason=failsafe.cause)
        with suppress(Exception):  # the facts or the table may be what has failed
            allowed = decide(self._facts(now))
        failsafe.fade(now, allowed.reason or failsafe.cause, allowed.is_cut)
        sent = failsafe.message(self._planned) if is_sent else None
        self._last_was_changed |= sent is not None
        return sent

    def fail(self, now: float, stage: str, error: Exception) -> None:
        """Whatever has gone wrong, the planner's setpoints must keep flowing."""
        self.failsafe.trip(now, stage, error)
        with suppress(Exception):  # either may be what has failed
            self.path.abort(now, self.failsafe.cause)
        with suppress(Exception):
            self.read_out.restart(self.failsafe.cause)
            self.air.interrupt()

    @property
    def estimate(self) -> Estimate:
        return self.read_out.estimate

    @property
    def outside_force(self) -> Vector:
        """North and east, for each unit of mass (m/s^2). NaN while it is not known."""
        return self.air.force.real, self.air.force.imag

    @property
    def wind(self) -> Wind:
        return self.air.wind

    @property
    def status(self) -> Status:
        """What the node reports on /diagnostics."""
        try:
            return self.reporter.status(self._now - self._started, self._facts(self._now))
        except Exception as error:
            self.fail(self._now, "diagnostics", error)
            return Status(ERROR, self.failsafe.cause)

    @property
    def landed(self) -> bool:
        """The land detector's word. Leave it unset where there is none."""
        return self.situation.is_landed

    @landed.setter
    def landed(self, landed: bool) -> None:
        self.situation.is_landed, self.situation.flight.has_land_detector = landed, True

    def on_mode(self, now: float, armed: bool, offboard: bool) -> None:
        self.situation.on_mode(now, armed, offboard)

    def on_speed_limit(self, speed: float) -> None:
        """The horizontal limit (m/s) that the state estimate sets; infinite where it sets none."""
        self.strategy.on_speed_limit(speed)

    def on_parameters(self, named: Mapping[str, float]) -> None:
        """ArduPilot's, by name; empty while they are not known."""
        self.controller.on_parameters(named)
        if parameters := self.controller.parameters:
            self.strategy.on_tilt_limit(parameters.gains.limits.sideways)
            self.follower.roughness.jerk_limit = parameters.usable_jerk

    def on_thrust(
        self, t: float, thrust: Vector, in_body: bool = False, rates: Vector = ()
    ) -> None:
        """The commanded thrust: in NED, or in FRD where no commanded attitude comes with it.

        `rates` are the commanded body rates (FRD, rad/s) that come with a thrust in FRD.
        """
        try:
            self.situation.inputs.add_thrust(t, (*thrust, *rates) if in_body else thrust, in_body)
        except Exception as error:
            self.fail(self._now, "sensing", error)

    def on_odometry(self, now: float, odometry: Odometry) -> Estimate | None:
        """The estimate to publish, or None for a duplicate or a straggler."""
        return self.read_estimate() if self.take_odometry(now, odometry) else None

    def take_odometry(self, now: float, odometry: Odometry) -> bool:
        """As on_odometry, but an estimate that the step does not need waits for `read_estimate`."""
        self._now = now
        try:
            if not self._sense(now, odometry):
                return False
        except Exception as error:
            self.fail(now, "sensing", error)
        if self.strategy.needs_estimate or self.read_out.is_behind:
            self.read_estimate()
        return True

    def read_estimate(self) -> Estimate:
        """Of the last sample. It is the same however seldom it is read."""
        try:
            self.read_out.catch_up()
        except Exception as error:
            self.fail(self._now, "estimator", error)
        return self.read_out.estimate

    def on_setpoint(
        self, now: float, setpoint: Setpoint, heading: Heading = NO_HEADING
    ) -> Setpoint | None:
        """The setpoint to send in place of the planner's; None to send that one unchanged."""
        self._planned = setpoint
        try:
            may_change = self.guard.enabled or self.follower.enabled or self.probe.is_active
            self._planned = self.controller.accepted(setpoint, may_change)
            self._is_completed = self._planned is not setpoint
            self.situation.plan.take(now, self._planned)
            self.path.on_setpoint(now, self.situation.plan.given, heading)
        except Exception as error:
            self.fail(now, "planner input", error)
        return self.compensated(now)

    def on_reference(self, now: float, reference: Setpoint) -> None:
        """What the user's own controller is asked to fly. It adds `feedforward` itself."""
        self._planned, self.failsafe.last, self._last_was_changed = None, None, False
        try:
            self.situation.plan.take(now, reference, is_forwarded=False)
        except Exception as error:
            self.fail(now, "planner input", error)

    def drop_setpoint(self) -> None:
        """The planner sends another kind now, so nothing is added or resent until the next."""
        self.situation.plan.drop(Fact.OTHER_SETPOINTS)
        self._planned, self.failsafe.last, self._last_was_changed = None, None, False
        self.follower.forget()

    def feedforward(self, now: float) -> Vector:
        """The guarded acceleration to add. Also call it when no message comes."""
        self._run(now, is_sent=False)
        return self.guard.output

    def owes_resend(self, now: float) -> bool:
        """PX4 acts on its last setpoint for ever, so one that carries feedforward is refreshed.

        That ends with one unchanged copy once the planner is late, so a dead planner shows.
        """
        wait_s = _FOLLOWING_RESEND_AFTER_S if self.follower.weight else _RESEND_AFTER_S
        return self._last_was_changed and self._since_sent.elapsed(now) > wait_s

    def compensated(self, now: float) -> Setpoint | None:
        """As on_setpoint, for the last setpoint, which the caller then sends."""
        return self._run(now, is_sent=True) or (self._planned if self._is_completed else None)
