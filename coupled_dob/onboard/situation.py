"""What is known of the vehicle, its link and its planner. It finds facts, and acts on none."""

import math
from typing import NamedTuple

from coupled_dob.onboard.interfaces import Interface
from coupled_dob.onboard.link_monitor import LinkMonitor
from coupled_dob.onboard.planner_input import PlannerInput
from coupled_dob.vehicle.facts import Fact, Facts
from coupled_dob.vehicle.flight_phase import FlightPhase, Phase
from coupled_dob.vehicle.sync import Odometry, Sample, Synchroniser
from coupled_dob.vehicle.timing import Stopwatch
from coupled_dob.vehicle.twist import TwistCheck

_MODE_TIMEOUT_S = 3.0  # PX4 sends its mode at 2 Hz, MAVROS at 1 Hz
_NO_COMMAND = (Fact.NO_THRUST, Fact.STALE_THRUST, Fact.NO_SETPOINT, Fact.NO_POSITION)


class Wiring(NamedTuple):
    interface: Interface
    odometry_timeout_s: float
    planner_timeout_s: float
    twist_frame: str


class Situation:
    """`dt` is the time from the sample before, and 0 where the last one does not continue that."""

    def __init__(
        self, wiring: Wiring, inputs: Synchroniser, link: LinkMonitor, hover_thrust: float
    ) -> None:
        self.wiring, self.inputs, self.link = wiring, inputs, link
        self.plan, self.flight = PlannerInput(), FlightPhase(hover_thrust)
        self._twist = TwistCheck(wiring.twist_frame) if wiring.interface.has_twist else None
        self.is_armed = self.is_offboard = not wiring.interface.has_mode
        self.is_landed = self._is_disarmed = self._is_flying = False
        self._since_mode = Stopwatch()
        self.dt, self._t = 0.0, math.nan
        self._of_sample: Facts = {Fact.NO_ODOMETRY: ""}

    def on_mode(self, now: float, armed: bool, offboard: bool) -> None:
        self._since_mode.restart(now)
        self.is_armed, self._is_disarmed, self.is_offboard = armed, not armed, offboard

    def take(self, now: float, odometry: Odometry) -> Sample | None:
        """The sample to step on, or None for a duplicate or a straggler."""
        inputs = self.inputs
        self.link.note_stamp(now, odometry.t)
        if (sample := inputs.add_odometry(odometry)) is None:
            return None
        motion_fault = inputs.motion_fault
        if inputs.reset_offset and inputs.velocity_goes_on and sample.fault is Fact.RESET:
            sample, motion_fault = sample._replace(fault=None), None  # only the origin has moved
        self.dt, self._t = 0.0 if sample.fault else sample.t - self._t, sample.t
        self.link.update(now, odometry.t, self.dt)
        found = self._of_sample = {}
        for fault in (sample.fault, motion_fault):
            if fault:
                found[fault] = ""
        if inputs.odometry_cadence.is_slow:
            found[Fact.SLOW_ODOMETRY] = ""
        if inputs.needs_thrust and inputs.command_cadence.is_slow:
            found[Fact.SLOW_THRUST] = ""
        if self.link.is_late:
            found[Fact.LATE_ODOMETRY] = ""
        if twist := self._twist:
            twist.step(odometry._replace(t=sample.t))
            if twist.is_wrong:
                found[Fact.WRONG_TWIST] = twist.fault
        return sample

    def follow_phase(self, sample: Sample, asked_sink: float | None, is_pressing: bool) -> None:
        """A pilot may take off before there is any command, so the motion alone must count."""
        if sample.fault in _NO_COMMAND:
            sample, asked_sink = sample._replace(fault=self.inputs.motion_fault), 0.0
        grounded = self._is_disarmed or self.is_landed
        self._is_flying = self.flight.update(
            sample, grounded, asked_sink, self._is_disarmed, is_pressing
        )

    @property
    def is_in_free_flight(self) -> bool:
        """And whether the last sample's motion continues the one before, in any flight mode."""
        is_sound = not (self.inputs.motion_fault or Fact.WRONG_TWIST in self._of_sample)
        return self._is_flying and is_sound and not self.is_landed

    def is_stale(self, now: float) -> bool:
        """Whether the odometry has come, and has stopped."""
        return self.wiring.odometry_timeout_s < self.link.since_heard.elapsed(now) < math.inf

    def facts(self, now: float) -> Facts:
        facts = {Fact.STALE_ODOMETRY: ""} if self.is_stale(now) else self._of_sample.copy()
        if self.wiring.interface.has_mode and self._since_mode.elapsed(now) > _MODE_TIMEOUT_S:
            facts[Fact.NO_MODE] = ""
        if not self.is_armed:
            facts[Fact.DISARMED] = ""
        if self.is_landed or not self._is_flying:
            is_touching = self.flight.phase is Phase.TOUCHING and not self.is_landed
            facts[Fact.TOUCHING if is_touching else Fact.ON_GROUND] = Fact.ON_GROUND.value
        if not self.is_offboard:
            facts[Fact.NOT_OFFBOARD] = ""
        if self.plan.dropped:
            facts[self.plan.dropped] = ""
        return facts
