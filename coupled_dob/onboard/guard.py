"""Turns an estimate into a feedforward that is safe to fly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.errors import SettingsError
from coupled_dob.onboard.oscillation import OscillationWatch, SwingCounter
from coupled_dob.vehicle.disturbance import Estimate, withheld

SHADOW = "shadow mode"
OSCILLATION = "oscillation; off until landed or switched on again"
BACKED_OFF = "oscillation; backed off, and will try again"
NO_AXIS = "no axis can be compensated; send positions or velocities, and check max_acceleration"

_ALL_AXES = (True, True, True)
_LONGEST_STEP_S = 0.1  # a stalled process must not earn one large step
_DOUBTED_WEIGHT = 0.5
_SWING_OVER_NOISE = 6.0


@dataclass(frozen=True, kw_only=True)
class GuardLimits:
    """Per axis: north, east, down. A limit of 0 switches that axis off."""

    max_acceleration: Vector = (4.0, 4.0, 4.0)  # m/s^2
    max_slew: Vector = (20.0, 20.0, 20.0)  # m/s^3
    ramp_in_s: Vector = (2.0, 2.0, 2.0)
    ramp_out_s: Vector = (0.5, 0.5, 0.5)
    oscillation_swing: Vector = (1.5, 1.5, 1.5)  # m/s^2, peak to peak

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            values = getattr(self, name)
            least = 0.0 if name == "max_acceleration" else 1e-3
            if len(values) != 3 or not all(least <= value <= 1000 for value in values):
                raise SettingsError(
                    f"{name} is {list(values)}; give three numbers from {least:g} to 1000"
                )


class Guard:
    """`output` is the acceleration to add to the setpoint (NED): minus the estimate, made safe.

    A gate (disarmed, on the ground, not in control) zeroes it at once, since a fade would push on
    a vehicle that is not ours. Everything else fades it, wholly or in part. `reason` is empty
    while it compensates in full.

    Told of the vehicle's motion through `watch`, it backs off from an oscillation by degrees. On
    its own it can only count large swings, and then stays off.
    """

    def __init__(self, limits: GuardLimits | None = None, *, enabled: bool = False) -> None:
        self.limits = limits or GuardLimits()
        self.output: Vector = ZERO
        self.weights: Vector = ZERO
        self.reason = SHADOW
        self.doubt = ""  # why the model may not fit; halves the weight
        self.is_clipping = False
        self.shortfall: Vector = (
            ZERO  # `output`, less what it would be with no limit of size or slew
        )
        self._is_told = False
        self._enabled = enabled
        self._now = math.nan
        self._demand: Vector = ZERO
        self._watch = OscillationWatch(self.limits.oscillation_swing)
        self._swings = [SwingCounter(swing) for swing in self.limits.oscillation_swing]
        self._oscillated = False

    @property
    def enabled(self) -> bool:
        return self._enabled

    @enabled.setter
    def enabled(self, enabled: bool) -> None:
        self._enabled = enabled
        self.forgive()

    def forgive(self) -> None:
        """Forget a past oscillation."""
        if self._oscillated:
            for counter, value in zip(self._swings, self.output, strict=True):
                counter.restart(value)
        if min(self._watch.ceilings) < 1:
            self._watch.forgive()
        self._oscillated = False

    def expect_motion(self, noise: Vector) -> None:
        """`watch` will be called. `noise` (m/s^2 RMS) is what the output usually carries."""
        pairs = zip(self.limits.oscillation_swing, noise, strict=True)
        self._watch = OscillationWatch(
            [max(swing, _SWING_OVER_NOISE * rms) for swing, rms in pairs]
        )
        self._is_told = True

    def watch(self, dt: float, feedback: Vector, error: Vector, *, is_exact: bool) -> None:
        """Take the part of the output that answers the vehicle, and the velocity error (m/s)."""
        self._watch.update(min(dt, _LONGEST_STEP_S), feedback, error, self.weights, is_exact)

    def update(
        self, now: float, estimate: Estimate, gate: str = "", axes: Sequence[bool] = _ALL_AXES
    ) -> Vector:
        """`gate` names why nothing may be fed forward; `axes` are those that may take any."""
        elapsed, self._now = now - self._now, now
        dt = min(elapsed, _LONGEST_STEP_S) if elapsed > 0 else 0.0
        sizes = self.limits.max_acceleration
        self.reason = fault = gate or self._fault(estimate)
        if gate or (fault and not any(self.weights) and not any(self.output)):
            self.output = self.weights = self.shortfall = ZERO
            self.is_clipping = False
            for counter in self._swings:
                counter.restart(0.0)
            return ZERO
        ceilings = ZERO
        if not fault:
            self._demand, ceilings = estimate.to_cancel, self._watch.ceilings
            if not (axes[0] and sizes[0] or axes[1] and sizes[1] or axes[2] and sizes[2]):
                self.reason = NO_AXIS
            elif self.doubt:
                self.reason, ceilings = self.doubt, [_DOUBTED_WEIGHT * c for c in ceilings]
            elif min(ceilings) < 1:
                self.reason = BACKED_OFF
        self._move(dt, ceilings, axes)
        if not self._is_told and not fault:
            pairs = zip(self._swings, self.output, strict=True)
            if any([counter.is_sustained(dt, value) for counter, value in pairs]):
                self._oscillated = True  # no retry: each would jolt the vehicle twice more
        return self.output

    def touch_down(self, now: float, gate: str) -> Vector:
        """As a gate, but a push down stays: PX4's integrator opposes it, and would lift off."""
        down = max(self.output[2], 0.0) if self._enabled else 0.0
        self.update(now, withheld(gate), gate)
        self.output = 0.0, 0.0, down
        return self.output

    def _fault(self, estimate: Estimate) -> str:
        if not self._enabled:
            return SHADOW
        if self._oscillated:
            return OSCILLATION
        if not (estimate.valid and math.isfinite(sum(estimate.to_cancel))):
            return estimate.reason or "invalid estimate"
        return ""

    def _move(self, dt: float, ceilings: Vector, axes: Sequence[bool]) -> None:
        limits, weights, output = self.limits, [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]
        self.is_clipping, shortfall = False, [0.0, 0.0, 0.0]
        for axis in range(3):
            if not axes[axis]:
                continue
            weight, ceiling = self.weights[axis], ceilings[axis]
            if weight > ceiling:
                weight = max(weight - dt / limits.ramp_out_s[axis], ceiling)
            elif weight < ceiling:
                weight = min(weight + dt / limits.ramp_in_s[axis], ceiling)
            size, target = limits.max_acceleration[axis], -self._demand[axis]
            if not -size <= target <= size:
                target, self.is_clipping = math.copysign(size, target), self.is_clipping or size > 0
            reach, last = limits.max_slew[axis] * dt, self.output[axis]
            wanted = weight * target
            if abs(wanted - last) > reach:
                wanted = last + math.copysign(reach, wanted - last)
            weights[axis], output[axis] = weight, wanted
            shortfall[axis] = wanted + weight * self._demand[axis] if size else 0.0
        self.weights, self.output = tuple(weights), tuple(output)
        self.shortfall = shortfall
