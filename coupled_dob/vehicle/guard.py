"""Turns an estimate into a feedforward that is safe to fly."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.core.estimator import Estimate
from coupled_dob.errors import SettingsError

SHADOW = "shadow mode"
OSCILLATION = "oscillation; off until landed or switched on again"

_ALL_AXES = (True, True, True)
_LONGEST_STEP_S = 0.1  # a stalled process must not earn one large step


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


class _SwingCounter:
    """Counts large reversals that follow each other faster than a flight path's do."""

    _LONGEST_HALF_PERIOD_S = 1.3
    _SUSTAINED = 6

    def __init__(self, swing: float) -> None:
        self._swing = swing
        self.restart(0.0)

    def restart(self, value: float) -> None:
        self._extreme, self._direction, self._since_s, self._count = value, 1.0, 0.0, 0

    def is_sustained(self, dt: float, value: float) -> bool:
        self._since_s += dt
        retreat = (self._extreme - value) * self._direction
        if retreat < 0:
            self._extreme = value
        elif retreat > self._swing:
            self._count = self._count + 1 if self._since_s < self._LONGEST_HALF_PERIOD_S else 1
            self._extreme, self._direction, self._since_s = value, -self._direction, 0.0
        return self._count >= self._SUSTAINED


class Guard:
    """`output` is the acceleration to add to the setpoint (NED): minus the estimate, made safe.

    A gate (disarmed, on the ground, not in control) zeroes it at once, since a fade would push on
    a vehicle that is not ours. Everything else fades it. `reason` is empty while compensating.
    """

    def __init__(self, limits: GuardLimits | None = None, *, enabled: bool = False) -> None:
        self.limits = limits or GuardLimits()
        self.output: Vector = ZERO
        self.weights: Vector = ZERO
        self.reason = SHADOW
        self._enabled = enabled
        self._now = math.nan
        self._demand: Vector = ZERO
        self._swings = [_SwingCounter(swing) for swing in self.limits.oscillation_swing]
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
        self._oscillated = False

    def update(
        self, now: float, estimate: Estimate, gate: str = "", axes: Sequence[bool] = _ALL_AXES
    ) -> Vector:
        """`gate` names why nothing may be fed forward; `axes` are those that may take any."""
        elapsed, self._now = now - self._now, now
        dt = min(elapsed, _LONGEST_STEP_S) if elapsed > 0 else 0.0
        self.reason = gate or self._fault(estimate)
        if gate or (self.reason and not any(self.weights) and not any(self.output)):
            self.output = self.weights = ZERO
            for counter in self._swings:
                counter.restart(0.0)
            return ZERO
        if not self.reason:
            self._demand = estimate.to_cancel
        stepped = [self._step_axis(axis, dt) if axes[axis] else (0.0, 0.0) for axis in range(3)]
        self.weights, self.output = zip(*stepped, strict=True)
        if not self.reason:
            pairs = zip(self._swings, self.output, strict=True)
            if any([counter.is_sustained(dt, value) for counter, value in pairs]):
                self._oscillated = True  # no retry: each would jolt the vehicle twice more
        return self.output

    def _fault(self, estimate: Estimate) -> str:
        if not self._enabled:
            return SHADOW
        if self._oscillated:
            return OSCILLATION
        if not (estimate.valid and math.isfinite(sum(estimate.to_cancel))):
            return estimate.reason or "invalid estimate"
        return ""

    def _step_axis(self, axis: int, dt: float) -> tuple[float, float]:
        limits = self.limits
        if self.reason:
            weight = max(self.weights[axis] - dt / limits.ramp_out_s[axis], 0.0)
        else:
            weight = min(self.weights[axis] + dt / limits.ramp_in_s[axis], 1.0)
        size, reach, last = (
            limits.max_acceleration[axis],
            limits.max_slew[axis] * dt,
            self.output[axis],
        )
        target = weight * min(max(-self._demand[axis], -size), size)
        return weight, min(max(target, last - reach), last + reach)
