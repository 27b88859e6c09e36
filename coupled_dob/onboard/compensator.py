"""Everything between the vehicle's messages and the compensated setpoint, without ROS.

The node and the simulator both drive this. `now` is the host's steady clock in seconds; the
times inside odometry and thrust are the vehicle's. All vectors are NED.
"""

import math
from dataclasses import dataclass

from coupled_dob.arrays import UNKNOWN, ZERO, Vector, is_given
from coupled_dob.errors import one_line
from coupled_dob.feedforward.demand import NO_POSITION, Feedforward, Sent
from coupled_dob.feedforward.trained import LEAST_TOLERANCE_S
from coupled_dob.onboard.following.follower import PathFollower
from coupled_dob.onboard.forwarding import Forwarder
from coupled_dob.onboard.guard import Guard
from coupled_dob.onboard.lateness import Lateness
from coupled_dob.onboard.planner_input import PlannerInput
from coupled_dob.onboard.probe import PROBING, Probe
from coupled_dob.onboard.restraint import Restraint
from coupled_dob.vehicle.cascade import NO_HEADING, Heading, Setpoint
from coupled_dob.vehicle.disturbance import Estimate, Estimator, withheld
from coupled_dob.vehicle.flight_phase import FlightPhase, Phase
from coupled_dob.vehicle.frames import is_unit
from coupled_dob.vehicle.nominal import DEFAULT_ATTITUDE_LAG_S, Vehicle
from coupled_dob.vehicle.sync import (
    NO_SETPOINT,
    NO_THRUST,
    SLOWEST_PERIOD_S,
    STALE_THRUST,
    Odometry,
    Sample,
    Synchroniser,
)
from coupled_dob.vehicle.twist import TwistCheck

NO_ODOMETRY = "no odometry"
STALE_ODOMETRY = "stale odometry"
LATE_ODOMETRY = "odometry arrives late; check the link's load, and time sync"
SLOW_ODOMETRY = "odometry is too slow for this observer; raise its rate"
SLOW_THRUST = "commanded thrust is too slow for this observer; raise its rate"
NO_MODE = "no recent flight mode"
DISARMED = "disarmed"
NOT_OFFBOARD = "not in offboard mode"
ON_GROUND = "on the ground"
STALE_PLANNER = "no recent setpoint from the planner"
OTHER_SETPOINTS = "the planner is not sending trajectory setpoints"
FROM_THRUST, FROM_SETPOINTS = "commanded thrust", "setpoints"

_MODE_TIMEOUT_S = 3.0  # PX4 sends its mode at 2 Hz, MAVROS at 1 Hz
_RESEND_AFTER_S, _FOLLOWING_RESEND_AFTER_S = 0.015, 0.005
_USUAL_DELAY_S = 0.03
_WATCH_STEP_S = 0.015  # no vehicle oscillates so fast that this would hide it
_LONGEST_BACKLOG = 16  # samples; working it off delays the next message


@dataclass(frozen=True, kw_only=True)
class CompensatorOptions:
    odometry_timeout_s: float = 0.15
    planner_timeout_s: float = 0.25
    attitude_lag_s: float = DEFAULT_ATTITUDE_LAG_S
    velocity_d_gain: float = 0.0
    estimate_outside_offboard: bool = False
    has_mode: bool = True  # without a mode topic, a fresh thrust command means "in control"
    has_planner: bool = True
    twist_frame: str = ""  # that nav_msgs/Odometry was read in, which is then checked


def observe(estimator: Estimator, vehicle: Vehicle, sample: Sample, gate: str) -> Estimate:
    """One step, as both the node and replay take it."""
    if gate:
        estimator.reset()
        return withheld(gate)
    if sample.fault:
        estimator.interrupt()
        return withheld(sample.fault)
    return estimator.step(sample.t, sample.velocity, vehicle.nominal(sample.thrust))


class Compensator:
    """Without a `feedforward`, the estimator makes one from the thrust, within `restraint`.

    `source` names what the estimate of the disturbance rests on.
    """

    def __init__(
        self,
        estimator: Estimator,
        vehicle: Vehicle,
        guard: Guard,
        options: CompensatorOptions | None = None,
        feedforward: Feedforward | None = None,
        probe: Probe | None = None,
        follower: PathFollower | None = None,
        restraint: Restraint | None = None,
    ) -> None:
        self.estimator, self.vehicle, self.guard = estimator, vehicle, guard
        self.probe = probe or Probe()
        self.options = options or CompensatorOptions()
        self.follower = follower or PathFollower()
        self._plan = PlannerInput(self.options.planner_timeout_s, self.follower)
        self.planner = self._plan.planner
        self.heading: Heading | None = None  # to send with the last result; None is the planner's
        self.forwarder = Forwarder(feedforward, vehicle) if feedforward else None
        self._restraint, toucher = restraint, feedforward or restraint
        self._contact = toucher.contact if toucher else None
        self._estimate = withheld(NO_ODOMETRY)
        self._backlog: list[tuple[Sample, str]] = []  # with each one's gate
        self.input_fault = NO_ODOMETRY
        self.source = FROM_SETPOINTS if feedforward else FROM_THRUST
        delay_s = feedforward.model.link_delay_s if feedforward else _USUAL_DELAY_S
        tolerance_s = feedforward.model.link_tolerance_s if feedforward else LEAST_TOLERANCE_S
        self.lateness = Lateness(delay_s, tolerance_s)
        slowest_s = SLOWEST_PERIOD_S
        if feedforward:  # holding a sample delays it by half its period
            slowest_s = min(feedforward.model.period_s + 1.4 * tolerance_s, SLOWEST_PERIOD_S)
        self.inputs = Synchroniser(
            self.options.attitude_lag_s, needs_thrust=not feedforward, slowest_odometry_s=slowest_s
        )
        guard.expect_motion([d.noise for d in feedforward.model.per_axis] if feedforward else ZERO)
        self._twist = TwistCheck(self.options.twist_frame) if self.options.twist_frame else None
        self._flight = FlightPhase(vehicle.hover_thrust)
        self._landed = self._airborne = False
        self._armed = self._offboard = not self.options.has_mode
        self._odometry_at = self._mode_at = self._sent_at = -math.inf
        self._t, self._link_fault, self._pose_fault = math.nan, "", ""
        self._flown: Setpoint | None = None  # the planner's, or the follower's
        self._last_was_changed, self._unwatched_s = False, 0.0

    @property
    def estimate(self) -> Estimate:
        """Of the last sample. It is the same however seldom it is read."""
        if self._backlog:
            self._catch_up()
        return self._estimate

    @property
    def is_held(self) -> bool:
        """Whether a wall, a line or the like holds the vehicle, so that PX4 is left to itself."""
        return self._contact is not None and self._contact.is_held

    @property
    def is_touching_down(self) -> bool:
        """Whether a descent has stopped, as on a floor, though it still counts as flying."""
        return self._contact is not None and self._contact.floor.has_stopped

    @property
    def landed(self) -> bool:
        """The land detector's word. Leave it unset where there is none."""
        return self._landed

    @landed.setter
    def landed(self, landed: bool) -> None:
        self._landed, self._flight.has_land_detector = landed, True

    def on_mode(self, now: float, armed: bool, offboard: bool) -> None:
        self._mode_at, self._armed, self._offboard = now, armed, offboard

    def on_speed_limit(self, speed: float) -> None:
        """The horizontal limit (m/s) that the state estimate sets; infinite where it sets none."""
        if self.forwarder:
            self.forwarder.feedforward.saturation.limit_speed(speed)

    def on_thrust(self, t: float, thrust: Vector, in_body: bool = False) -> None:
        """The commanded thrust: in NED, or in FRD where no commanded attitude comes with it."""
        self.inputs.add_thrust(t, thrust, in_body)

    def on_odometry(self, now: float, odometry: Odometry) -> Estimate | None:
        """The estimate to publish, or None for a duplicate or a straggler."""
        return self.estimate if self.take_odometry(now, odometry) else None

    def take_odometry(self, now: float, odometry: Odometry) -> bool:
        """As on_odometry, but the estimator's step waits until `estimate` is read.

        The feedforward does not wait for it, and steps in a row share warm caches.
        """
        sample = self.inputs.add_odometry(odometry)
        if sample is None:
            return False
        dt, self._t = sample.t - self._t, sample.t
        self._odometry_at, self.input_fault = now, sample.fault
        self._check_link(now, odometry)
        self.follower.position = odometry.position
        if len(self._backlog) >= _LONGEST_BACKLOG:
            self._catch_up()
        try:
            self._step(now, odometry, sample)
            if dt > 0 and not sample.fault:
                self._unwatched_s += dt
            if self._unwatched_s > _WATCH_STEP_S:
                dt, self._unwatched_s = self._unwatched_s, 0.0
                self._watch(dt, odometry)
        except Exception as error:  # whatever it is, setpoints must keep flowing
            self._fail(error)
        return True

    def feedforward(self, now: float) -> Vector:
        """The guarded acceleration to add. Also call it when no message comes."""
        if (
            now - self._odometry_at > self.options.odometry_timeout_s
            and self.input_fault != NO_ODOMETRY
        ):
            self._catch_up()
            self._estimate, self.input_fault = withheld(STALE_ODOMETRY), STALE_ODOMETRY
            if self.forwarder:
                self.forwarder.halt(STALE_ODOMETRY)
        gate = self._gate(now, self._airborne)
        needs_planner = self.options.has_planner and (self.guard.enabled or self.follower.weight)
        if not gate and needs_planner and self._plan.is_late(now):
            gate = STALE_PLANNER
        if self.follower.is_in_use:
            self._follow(now, gate)
        flown = self.forwarder.estimate if self.forwarder else self.estimate
        if self._restraint:
            flown = self._restraint.allowed(flown)
        if self._link_fault and self.input_fault != STALE_ODOMETRY:
            flown = withheld(self._link_fault)
        if self.probe.is_active:
            self.probe.advance(now, self._plan.given, self._probe_obstacle(now))
            if self.probe.is_running:  # a model that does not fit must not answer the shaking
                flown = withheld(PROBING)
        if gate == ON_GROUND and self._is_settling(now):
            return self.guard.touch_down(now, gate)
        return self.guard.update(now, flown, gate, self._plan.axes)

    def on_setpoint(
        self, now: float, setpoint: Setpoint, heading: Heading = NO_HEADING
    ) -> Setpoint | None:
        """The setpoint to send in place of the planner's; None to send that one unchanged."""
        self._plan.take(now, setpoint, heading)
        if not self.follower.is_in_use:
            self._fly(now, self._plan.given)
        self.feedforward(now)
        return self.compensated(now)

    def drop_setpoint(self, reason: str) -> None:
        """The last setpoint no longer counts, so nothing is added or resent until the next."""
        self._plan.drop(reason)
        self._flown, self._last_was_changed = None, False

    def owes_resend(self, now: float) -> bool:
        """PX4 acts on its last setpoint for ever, so one that carries feedforward is refreshed.

        That ends with one unchanged copy once the planner is late, so a dead planner shows.
        """
        wait_s = _FOLLOWING_RESEND_AFTER_S if self.follower.weight else _RESEND_AFTER_S
        return self._last_was_changed and now - self._sent_at > wait_s

    def compensated(self, now: float) -> Setpoint | None:
        """As on_setpoint, for the last setpoint, which the caller then sends."""
        sent, self._sent_at = self._flown, now
        self.heading, self._last_was_changed = self.follower.heading(now), False
        if sent is None:
            return None
        if self.probe.is_running:
            sent = self.probe.added_to(now, sent)
        if self.forwarder:
            sent = self.forwarder.send(now, sent, self.guard, self._plan.axes)
        else:
            sent = self._with_feedforward(sent)
        if sent is self._plan.given:
            return None
        self._last_was_changed = self.guard.reason != STALE_PLANNER
        return sent

    def _is_settling(self, now: float) -> bool:
        """Whether it has touched down under a feedforward from thrust, and all else is well."""
        is_touching = self._flight.phase is Phase.TOUCHING
        is_late = self.options.has_planner and self._plan.is_late(now)
        is_well = not (is_late or self.input_fault or self._gate(now, is_airborne=True))
        return self._restraint is not None and is_touching and is_well and self._plan.axes[2]

    def _follow(self, now: float, gate: str) -> None:
        """A silent planner leaves the follower as it is, at the path's end."""
        if not gate:
            is_sound = not (self.input_fault or self._link_fault or self.probe.is_running)
            is_wanted = is_sound and self.guard.enabled and self.planner.kind.is_partial
            self.follower.advance(now, is_wanted)
        elif gate != STALE_PLANNER:
            self.follower.stop()
        given = self._plan.given
        flown = given and self.follower.setpoint(now, given)
        if flown is not self._flown:
            self._fly(now, flown)

    def _fly(self, now: float, setpoint: Setpoint | None) -> None:
        self._flown = setpoint
        if self.forwarder and setpoint:
            self.forwarder.on_setpoint(now, setpoint, self.planner.pace)

    def _with_feedforward(self, planned: Setpoint) -> Setpoint:
        weights, sent = self.guard.weights, list(planned.acceleration)
        if not (any(weights) or any(self.guard.output)):
            return planned
        for axis in range(3):
            if self._plan.axes[axis]:
                base = sent[axis] if math.isfinite(sent[axis]) else 0.0
                damping = self.options.velocity_d_gain * weights[axis] if axis < 2 else 0.0
                sent[axis] = base * (1 + damping) + self.guard.output[axis]
        return planned._replace(acceleration=sent)

    def _step(self, now: float, odometry: Odometry, sample: Sample) -> None:
        acting = self.forwarder.acting(now) if self.forwarder else None
        self._choose_source(sample)
        commanded, asked_sink = self._with_command(sample, odometry, acting)
        self._follow_phase(commanded, asked_sink)
        self._step_probe(odometry, sample)
        gate = self._gate(now, self._airborne)
        self._step_feedforward(odometry, commanded, acting, gate)
        is_watching = gate == NOT_OFFBOARD and self.options.estimate_outside_offboard
        self._backlog.append((commanded, "" if is_watching else gate))

    def _choose_source(self, sample: Sample) -> None:
        source = FROM_SETPOINTS if math.isnan(sample.thrust_age_s) else FROM_THRUST
        if self.forwarder and not sample.fault and source != self.source:
            self.source, self._backlog = source, []
            self.estimator.reset()  # the two differ by what PX4's integrator holds

    def _with_command(
        self, sample: Sample, odometry: Odometry, acting: Sent | None
    ) -> tuple[Sample, float | None]:
        """Without thrust: the sample with the one that the setpoints imply, and their descent."""
        if not self.forwarder or sample.fault or self.source == FROM_THRUST:
            return sample, None
        if acting is None or not self._offboard:
            return sample._replace(fault=NO_SETPOINT), 0.0
        rebuilder = self.forwarder.rebuilder
        command = rebuilder.step(sample.t, odometry.position, sample.velocity, acting.setpoint)
        if math.isnan(sum(command)):
            self.input_fault = NO_POSITION
            return sample._replace(fault=NO_POSITION), 0.0
        thrust = self.vehicle.thrust(command)
        asked_sink = rebuilder.sink - acting.handed[2]  # δ is no wish to descend
        return Sample(sample.t, sample.velocity, thrust, math.nan, ""), asked_sink

    def _follow_phase(self, sample: Sample, asked_sink: float | None) -> None:
        """A pilot may take off before there is any command, so the motion alone must count."""
        if sample.fault in (NO_THRUST, STALE_THRUST, NO_SETPOINT, NO_POSITION):
            sample, asked_sink = sample._replace(fault=self.inputs.motion_fault), 0.0
        disarmed = not self._armed and self._mode_at > -math.inf
        is_pressing = self._contact is not None and self._contact.floor.is_pressing
        self._airborne = self._flight.update(
            sample, disarmed or self._landed, asked_sink, disarmed, is_pressing
        )
        if not self._airborne and self._flight.phase is Phase.LANDED:
            self.guard.forgive()
            self.follower.forgive()

    def _step_probe(self, odometry: Odometry, sample: Sample) -> None:
        if not self.probe.is_active:
            return
        self._pose_fault = self.inputs.motion_fault
        if not (math.isfinite(sum(odometry.position)) and is_unit(odometry.attitude)):
            self._pose_fault = "no position or attitude in the odometry"
        if self._pose_fault:
            self.probe.advance(self._odometry_at, self._plan.given, self._pose_fault)
        else:
            command = self.vehicle.nominal(sample.thrust)
            self.probe.on_odometry(odometry, self.vehicle.is_saturated(command))

    def _probe_obstacle(self, now: float) -> str:
        if self.input_fault in (NO_ODOMETRY, STALE_ODOMETRY):
            return self.input_fault
        # Its own bobbing may pass for a touch of the ground.
        gate = self._gate(now, self._flight.phase in (Phase.FLYING, Phase.TOUCHING))
        is_late = self._plan.is_late(now)
        link_fault = "" if self._link_fault == SLOW_THRUST else self._link_fault
        return gate or self._pose_fault or link_fault or (STALE_PLANNER if is_late else "")

    def _step_feedforward(
        self, odometry: Odometry, sample: Sample, acting: Sent | None, gate: str
    ) -> None:
        if not self.forwarder:
            return
        if gate or sample.fault or acting is None:
            self.forwarder.halt(gate or sample.fault or NO_SETPOINT, forget=bool(gate))
            return
        command = self.vehicle.nominal(sample.thrust) if self.source == FROM_THRUST else UNKNOWN
        self.forwarder.step(odometry, acting, command, sample.thrust_age_s, self.guard)

    def _catch_up(self) -> None:
        backlog, self._backlog = self._backlog, []
        try:
            for sample, gate in backlog:
                self._estimate = observe(self.estimator, self.vehicle, sample, gate)
        except Exception as error:  # as in take_odometry
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self.estimator.reset()
        self._estimate, self._backlog = withheld(f"estimator failed: {one_line(error)}"), []
        if self.forwarder:
            self.forwarder.halt(self._estimate.reason, forget=True)

    def _check_link(self, now: float, odometry: Odometry) -> None:
        self.lateness.update(now, odometry.t)
        self._link_fault = ""
        if self.inputs.odometry_cadence.is_slow:
            self._link_fault = SLOW_ODOMETRY
        elif not self.forwarder and self.inputs.command_cadence.is_slow:
            self._link_fault = SLOW_THRUST
        elif self.lateness.is_late:
            self._link_fault = LATE_ODOMETRY
        if twist := self._twist:
            twist.step(odometry)
            if twist.is_wrong:
                self._link_fault = self.input_fault = twist.fault

    def _watch(self, dt: float, odometry: Odometry) -> None:
        guard, velocity = self.guard, odometry.velocity
        if self.forwarder:
            error = self.forwarder.feedforward.velocity_error
            guard.watch(dt, self.forwarder.feedback(guard), error, is_exact=True)
            return
        planned = self._flown.velocity if self._flown else UNKNOWN
        error = [v - w if is_given(w) else v for v, w in zip(velocity, planned, strict=True)]
        guard.watch(dt, guard.output, error, is_exact=math.isfinite(sum(planned)))
        if self._restraint and self._flown and any(guard.weights):
            self._restraint.watch(dt, odometry, self._flown, guard.output)
        elif self._restraint:
            self._restraint.contact.clear()

    def _gate(self, now: float, is_airborne: bool) -> str:
        if self.options.has_mode and now - self._mode_at > _MODE_TIMEOUT_S:
            return NO_MODE
        if not self._armed:
            return DISARMED
        if self._landed or not is_airborne:
            return ON_GROUND
        return self._plan.dropped if self._offboard else NOT_OFFBOARD
