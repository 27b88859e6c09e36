"""The guard's last word: it bounds the demand, and checks the message that carries it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

from coupled_dob.arrays import ZERO, Vector, is_given
from coupled_dob.errors import SettingsError
from coupled_dob.onboard.authority import Authority, Mode
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.controller import OFFSET_SPAN_S, Controller, Correction, Handover
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.timing import Stopwatch

LONGEST_STEP_S = 0.1  # a stalled process must not earn one large step

_ROUNDING = 1e-6  # m/s^2
_NO_CORRECTION = Correction()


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


class Demand(NamedTuple):
    """What a strategy asks to add (NED, m/s^2).

    `room` is a Handover's `headroom` and `rests`. Without it the demand carries the steady load.
    """

    acceleration: Vector
    planned: Vector = ZERO  # the part of that which follows the plan
    damping: Vector = ZERO  # beyond it, to cancel the controller's D term
    room: tuple[Vector, Sequence[bool]] | None = None


class Limiter:
    """`output` is the acceleration to add (NED), and `offset` the velocity δ that was last sent.

    The output, the cancelled D term and Kv δ each stay within `max_acceleration`. `lateness` is
    the output less what it would be with no limit on its slew.
    """

    def __init__(self, limits: GuardLimits | None = None, *, enabled: bool = False) -> None:
        self.limits, self._enabled = limits or GuardLimits(), enabled
        self.on_switch: Callable[[], None] | None = None
        self.reason, self._clock = Fact.SHADOW.value, Stopwatch()
        self._demand = self.offset = ZERO
        self.cut()

    @property
    def enabled(self) -> bool:
        return self._enabled

    @enabled.setter
    def enabled(self, enabled: bool) -> None:
        self._enabled = enabled
        if self.on_switch:
            self.on_switch()

    def has_axis(self, axes: Sequence[bool]) -> bool:
        sizes = self.limits.max_acceleration
        return bool(axes[0] and sizes[0] or axes[1] and sizes[1] or axes[2] and sizes[2])

    def feedback(self, planned: Vector) -> Vector:
        """The output, less the part that follows the plan."""
        (x, y, z), weights = self.output, self.weights
        return x - weights[0] * planned[0], y - weights[1] * planned[1], z - weights[2] * planned[2]

    def cut(self) -> None:
        self.output = self.weights = self.lateness = self._shortfall = ZERO
        self.is_clipping = False

    def limit(self, now: float, allowed: Authority, demand: Demand, axes: Sequence[bool]) -> float:
        """Sets `output`, on the `axes` that may take any. Gives the time step."""
        elapsed, self.reason = self._clock.restart(now), allowed.reason
        dt = min(elapsed, LONGEST_STEP_S) if 0 < elapsed < math.inf else 0.0
        is_wanted = any(allowed.ceilings)
        if allowed.is_cut or not (is_wanted or any(self.weights) or any(self.output)):
            down = self.output[2]
            self.cut()
            if allowed.mode is Mode.HOLD_DOWN and axes[2] and not demand.room and down > 0:
                self.output = 0.0, 0.0, down  # the integrator opposes it, and would lift off
            return dt
        if is_wanted:  # else the last one fades
            if not math.isfinite(sum(demand.acceleration)):
                raise ValueError("the demand is not finite")
            self._demand = demand.acceleration
        self._move(dt, allowed.ceilings, axes)
        return dt

    def correction(self, demand: Demand, axes: Sequence[bool]) -> Correction:
        """The output with the cancelled D term, and what of it the integrator may take over."""
        if not (any(self.weights) or any(self.output)):
            return _NO_CORRECTION
        sizes, weights = self.limits.max_acceleration, self.weights
        acceleration, shortfall = list(self.output), list(self._shortfall)
        feedback = list(self.feedback(demand.planned))
        for axis, size in enumerate(sizes):
            damping = asked = demand.damping[axis] if size else 0.0
            if not -size <= asked <= size:
                damping = math.copysign(size, asked)
                shortfall[axis] += weights[axis] * (damping - asked)
            acceleration[axis] += weights[axis] * damping
            if not -size <= feedback[axis] <= size:
                feedback[axis] = math.copysign(size, feedback[axis])
        # North and east must be given as a pair, even where one is switched off.
        sideways = bool(axes[0] and (sizes[0] or sizes[1]))
        opened = sideways, sideways, bool(axes[2] and sizes[2])
        handover = Handover(feedback, weights, sizes, *demand.room) if demand.room else None
        return Correction(opened, acceleration, shortfall, handover)

    def admit(
        self, path: Setpoint, message: Setpoint, correction: Correction, controller: Controller
    ) -> Setpoint:
        """The message, if by the controller's law it adds the correction and nothing else."""
        self.offset = ZERO if message is path else _change(path.velocity, message.velocity)
        if message is not path:
            added, sizes = _change(path[2], message[2]), self.limits.max_acceleration
            for axis, gains in enumerate(controller.per_axis):
                handed = gains.velocity_p * self.offset[axis]
                missed = abs(added[axis] + handed - correction.acceleration[axis])
                if not (missed < _ROUNDING and abs(handed) < sizes[axis] + _ROUNDING):
                    raise ValueError("the setpoint would exceed the guard's limits")
            if message.position is not path.position:
                raise ValueError("the correction would move the position")
        return message

    def admit_offset(self, path: Setpoint, message: Setpoint) -> None:
        """A message for a shaper leaves the position, and adds no more than the limits allow."""
        for own, sent, scale in zip(path, message, (0.0, OFFSET_SPAN_S, 1.0), strict=True):
            pairs = zip(_change(own, sent), self.limits.max_acceleration, strict=True)
            if not all(abs(change) < scale * size + _ROUNDING for change, size in pairs):
                raise ValueError("the offset would exceed the guard's limits")

    def admit_path(self, given: Setpoint, path: Setpoint) -> Setpoint:
        """A path that stands in for the planner's must leave the same axes controlled."""
        if path is not given:
            changes = [x for pair in zip(given, path, strict=True) for x in _change(*pair)]
            same_places = [*map(is_given, given.position)] == [*map(is_given, path.position)]
            if not (same_places and math.isfinite(sum(changes))):
                raise ValueError("the path is not finite")
        return path

    def _move(self, dt: float, ceilings: Vector, axes: Sequence[bool]) -> None:
        limits, weights, output = self.limits, [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]
        self.is_clipping, shortfall, lateness = False, [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]
        for axis in range(3):
            if not axes[axis]:
                continue
            weight, ceiling = self.weights[axis], ceilings[axis]
            if weight > ceiling:
                weight = max(weight - dt / limits.ramp_out_s[axis], ceiling)
            elif weight < ceiling:
                weight = min(weight + dt / limits.ramp_in_s[axis], ceiling)
            size, target = limits.max_acceleration[axis], self._demand[axis]
            if not -size <= target <= size:
                target, self.is_clipping = math.copysign(size, target), self.is_clipping or size > 0
            slew, last, wanted = limits.max_slew[axis] * dt, self.output[axis], weight * target
            if abs(wanted - last) > slew:
                wanted = last + math.copysign(slew, wanted - last)
            weights[axis], output[axis] = weight, wanted
            if size:
                shortfall[axis] = weight * (target - self._demand[axis])
                lateness[axis] = wanted - weight * target
        self.weights, self.output, self._shortfall = tuple(weights), tuple(output), shortfall
        self.lateness = lateness


def _change(own: Vector, sent: Vector) -> Vector:
    """NaN where a value that was given is lost. One that was not given counts as zero."""
    (a, b, c), (x, y, z) = own, sent
    if is_given(a + b + c):
        return x - a, y - b, z - c
    pairs = zip(own, sent, strict=True)
    return [new - old if is_given(old) else 0.0 if math.isnan(new) else new for old, new in pairs]
