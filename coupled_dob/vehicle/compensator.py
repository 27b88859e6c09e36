"""Everything between the vehicle's messages and the compensated setpoint, without ROS.

The node and the simulator both drive this. `now` is the host's steady clock in seconds; the
times inside odometry and thrust are the vehicle's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from coupled_dob.arrays import Vector
from coupled_dob.core.cascade import Setpoint
from coupled_dob.core.estimator import Estimate, Estimator, withheld
from coupled_dob.errors import one_line
from coupled_dob.vehicle.airborne import AirborneDetector
from coupled_dob.vehicle.guard import Guard
from coupled_dob.vehicle.nominal import DEFAULT_ATTITUDE_LAG_S, Vehicle
from coupled_dob.vehicle.sync import Odometry, Sample, Synchroniser

NO_ODOMETRY = "no odometry"
STALE_ODOMETRY = "stale odometry"
NO_MODE = "no recent flight mode"
DISARMED = "disarmed"
NOT_OFFBOARD = "not in offboard mode"
ON_GROUND = "on the ground"
STALE_PLANNER = "no recent setpoint from the planner"

_MODE_TIMEOUT_S = 3.0  # PX4 sends its mode at 2 Hz, MAVROS at 1 Hz
_RESEND_AFTER_S = 0.015


@dataclass(frozen=True, kw_only=True)
class CompensatorOptions:
    odometry_timeout_s: float = 0.15
    planner_timeout_s: float = 0.25
    attitude_lag_s: float = DEFAULT_ATTITUDE_LAG_S
    velocity_d_gain: float = 0.0
    estimate_outside_offboard: bool = False
    has_mode: bool = True  # without a mode topic, a fresh thrust command means "in control"
    has_planner: bool = True


def observe(estimator: Estimator, vehicle: Vehicle, sample: Sample, gate: str) -> Estimate:
    """One step, as both the node and replay take it."""
    if gate:
        estimator.reset()
        return withheld(gate)
    if sample.fault:
        estimator.interrupt()
        return withheld(sample.fault)
    return estimator.step(sample.t, sample.velocity, vehicle.nominal(sample.thrust))


def compensable_axes(setpoint: Setpoint) -> Sequence[bool]:
    """x and y go as a pair. An acceleration-only z would be compensated twice, by PX4 as well."""
    held = [math.isfinite(p) or math.isfinite(v) for p, v in zip(*setpoint[:2], strict=True)]
    given = [math.isfinite(part) for part in setpoint.acceleration]
    sideways = given[0] == given[1] and (given[0] or (held[0] and held[1]))
    return sideways, sideways, held[2]


class Compensator:
    def __init__(
        self,
        estimator: Estimator,
        vehicle: Vehicle,
        guard: Guard,
        options: CompensatorOptions | None = None,
    ) -> None:
        self.estimator, self.vehicle, self.guard = estimator, vehicle, guard
        self.options = options or CompensatorOptions()
        self.inputs = Synchroniser(self.options.attitude_lag_s)
        self.estimate = withheld(NO_ODOMETRY)
        self.input_fault = NO_ODOMETRY
        self.landed = False
        self._detector = AirborneDetector(vehicle.hover_thrust)
        self._airborne = False
        self._armed = self._offboard = not self.options.has_mode
        self._odometry_at = self._mode_at = self._setpoint_at = self._sent_at = -math.inf
        self._setpoint: Setpoint | None = None
        self._axes: Sequence[bool] = (True, True, True)
        self._last_was_changed = False

    def on_mode(self, now: float, armed: bool, offboard: bool) -> None:
        self._mode_at, self._armed, self._offboard = now, armed, offboard

    def on_odometry(self, now: float, odometry: Odometry) -> Estimate | None:
        """The estimate to publish, or None for a duplicate or a straggler."""
        sample = self.inputs.add_odometry(odometry)
        if sample is None:
            return None
        self._odometry_at, self.input_fault = now, sample.fault
        disarmed = not self._armed and self._mode_at > -math.inf
        self._airborne = self._detector.update(sample, disarmed or self.landed)
        if disarmed or self.landed:
            self.guard.forgive()
        gate = self._gate(now)
        if gate == NOT_OFFBOARD and self.options.estimate_outside_offboard:
            gate = ""
        try:
            self.estimate = observe(self.estimator, self.vehicle, sample, gate)
        except Exception as error:  # whatever it is, setpoints must keep flowing
            self.estimator.reset()
            self.estimate = withheld(f"estimator failed: {one_line(error)}")
        return self.estimate

    def feedforward(self, now: float) -> Vector:
        """The guarded acceleration to add (NED). Also call it when no message comes."""
        if (
            now - self._odometry_at > self.options.odometry_timeout_s
            and self.input_fault != NO_ODOMETRY
        ):
            self.estimate, self.input_fault = withheld(STALE_ODOMETRY), STALE_ODOMETRY
        gate = self._gate(now)
        planner_is_late = now - self._setpoint_at > self.options.planner_timeout_s
        if not gate and self.options.has_planner and self.guard.enabled and planner_is_late:
            gate = STALE_PLANNER
        return self.guard.update(now, self.estimate, gate, self._axes)

    def on_setpoint(self, now: float, setpoint: Setpoint) -> Vector | None:
        """The acceleration to forward in place of the planner's; None to forward it unchanged."""
        self._setpoint, self._setpoint_at, self._axes = setpoint, now, compensable_axes(setpoint)
        self.feedforward(now)
        return self.compensated(now)

    def owes_resend(self, now: float) -> bool:
        """PX4 acts on its last setpoint for ever, so one that carries feedforward is refreshed.

        That ends with one unchanged copy once the planner is late, so a dead planner shows.
        """
        return self._last_was_changed and now - self._sent_at > _RESEND_AFTER_S

    def compensated(self, now: float) -> Vector | None:
        """As on_setpoint, for the last setpoint, which the caller then sends."""
        self._sent_at = now
        self._last_was_changed = False
        if self._setpoint is None:
            return None
        planned, weights = self._setpoint.acceleration, self.guard.weights
        if not (any(weights) or any(self.guard.output)):
            return None
        self._last_was_changed = True
        sent = list(planned)
        for axis in range(3):
            if self._axes[axis]:
                base = planned[axis] if math.isfinite(planned[axis]) else 0.0
                damping = self.options.velocity_d_gain * weights[axis] if axis < 2 else 0.0
                sent[axis] = base * (1 + damping) + self.guard.output[axis]
        return sent

    def _gate(self, now: float) -> str:
        if self.options.has_mode and now - self._mode_at > _MODE_TIMEOUT_S:
            return NO_MODE
        if not self._armed:
            return DISARMED
        if self.landed or not self._airborne:
            return ON_GROUND
        return "" if self._offboard else NOT_OFFBOARD
