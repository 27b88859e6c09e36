"""The path to fly: the planner's own, the follower's, or either with the probe's shaking."""

import math

from coupled_dob.onboard.authority import Authority
from coupled_dob.onboard.following.follower import PathFollower
from coupled_dob.onboard.limiter import Demand
from coupled_dob.onboard.planner_input import PlannerInput, finite_or_nan
from coupled_dob.onboard.probe import Probe
from coupled_dob.vehicle.cascade import Heading, Setpoint
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.frames import is_unit
from coupled_dob.vehicle.nominal import Vehicle
from coupled_dob.vehicle.sync import Odometry, Sample


class Path:
    def __init__(self, vehicle: Vehicle, follower: PathFollower, probe: Probe) -> None:
        self._vehicle, self.follower, self.probe = vehicle, follower, probe
        self.lacks_pose = False  # as far as the probe has looked

    @property
    def is_shaking_feedforward(self) -> bool:
        return self.probe.by_acceleration and self.probe.is_running

    def on_setpoint(self, now: float, given: Setpoint | None, heading: Heading) -> None:
        if given is None:
            self.follower.forget()
        elif self.follower.is_in_use:
            self.follower.take(now, given, Heading(*finite_or_nan(heading)))

    def on_odometry(
        self, now: float, odometry: Odometry, sample: Sample, fault: Fact | None
    ) -> None:
        """`fault` is the odometry's own. One such sample ends a probe, even between two steps."""
        self.follower.position, probe = odometry.position, self.probe
        self.lacks_pose = probe.is_active and not (
            math.isfinite(sum(odometry.position)) and is_unit(odometry.attitude)
        )
        if fault := Fact.NO_POSE if self.lacks_pose else fault:
            probe.advance(now, None, fault.value)
        elif probe.is_active:
            command = self._vehicle.nominal(sample.thrust)
            probe.on_odometry(odometry, self._vehicle.is_saturated(command))

    def advance(self, now: float, allowed: Authority, plan: PlannerInput) -> Setpoint | None:
        """What to fly, before the probe's shaking. None without a setpoint."""
        follower, given = self.follower, plan.given
        self.probe.advance(now, given, allowed.probe_obstacle)
        if not follower.is_in_use:
            return given
        if allowed.forgets:
            follower.stop()
        elif not allowed.is_cut:
            may_follow = allowed.may_follow and (allowed.may_take_over or follower.is_under_way)
            follower.advance(now, may_follow and plan.planner.kind.is_partial)
        return given and follower.setpoint(now, given)

    def shaken(self, now: float, flown: Setpoint) -> Setpoint:
        is_shaken = self.probe.is_running and not self.probe.by_acceleration
        return self.probe.added_to(now, flown) if is_shaken else flown

    def shaking(self, now: float, demand: Demand) -> Demand:
        """The probe's acceleration in place of the demand, where it goes that way."""
        return Demand(self.probe.motion(now)[2]) if self.is_shaking_feedforward else demand

    def abort(self, now: float, reason: str) -> None:
        self.follower.forget()
        self.probe.advance(now, None, reason)
