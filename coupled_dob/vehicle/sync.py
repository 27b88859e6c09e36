"""Pairs each odometry sample with the thrust command before it, and finds the breaks.

Logs and the node go through this same code, in arrival order, so that replay equals flight.
"""

import math
from collections import deque
from typing import NamedTuple

from coupled_dob.arrays import UNKNOWN, ZERO, Vector, or_zero
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.nominal import DEFAULT_ATTITUDE_LAG_S
from coupled_dob.vehicle.sample_clock import SampleClock
from coupled_dob.vehicle.thrust import lead_thrust, world_thrust

SLOWEST_PERIOD_S = 0.125  # a command or a state that comes less often cannot close a loop

_STALL_S = 0.135  # a link may lose this much, and the next sample still continues the last
_MAX_SPEED = 200.0  # m/s
_MAX_THRUST = 1e5  # N
_AS_GOOD_AS_ZERO, _MOST_ZEROS = 0.02, 20  # of the command before; in a row
_LEAST_RESET_M, _NOISE, _USUAL_ACCELERATION = 0.05, 0.08, 6.0  # m, m/s, m/s^2
_JUMP, _MAX_ACCELERATION = 0.5, 30.0  # m/s and m/s^2: more is a reset that nothing flagged


class Odometry(NamedTuple):
    """One state sample: vehicle time in seconds, NED and FRD."""

    t: float
    velocity: Vector
    attitude: Vector = (1.0, 0.0, 0.0, 0.0)
    rates: Vector = ZERO
    reset_counter: float = 0
    position: Vector = UNKNOWN


class Sample(NamedTuple):
    """What an observer steps on, on the sample clock. Without a `fault` it continues the last."""

    t: float
    velocity: Vector
    thrust: Vector
    thrust_age_s: float
    fault: Fact | None


class Cadence:
    """Follows one topic's stamps, and learns its period so that 10 Hz and 100 Hz both work.

    `is_slow` is whether the median of the last few steps, which one gap does not move, is over
    `slowest_s`.
    """

    def __init__(self, slowest_s: float = SLOWEST_PERIOD_S) -> None:
        self.last = -math.inf
        self.patience_s = 0.35
        self.is_slow = False
        self._slowest_s, self._period_s = slowest_s, 0.1
        self._behind = 0
        self._steps: deque[float] = deque(maxlen=7)

    def advance(self, t: float) -> float | None:
        """Seconds since the last stamp: negative after a jump back, None for a stamp to drop."""
        step = t - self.last
        if step == 0 or not math.isfinite(t):
            return None
        if step < 0:
            # A straggler is dropped; three in a row mean that the clock itself went back.
            self._behind += 1
            if self._behind < 3:
                return None
        elif step < 0.5:
            self._period_s += 0.05 * (step - self._period_s)
            self.patience_s = min(max(3.5 * self._period_s, self._period_s + _STALL_S), 0.5)
        self._steps.append(step)
        if (self.is_slow or step > self._slowest_s) and len(self._steps) > 2:
            self.is_slow = sorted(self._steps)[len(self._steps) // 2] > self._slowest_s
        self.last, self._behind = t, 0
        return step


class _Commands:
    """The recent messages of one topic of commanded thrust."""

    def __init__(self) -> None:
        self.cadence = Cadence()
        self.recent: deque[tuple[float, Vector]] = deque(maxlen=64)
        self.dropped = 0  # runs of zeros
        self._size = 0.0
        self._zeros: list[float] = []

    def add(self, t: float, thrust: Vector) -> None:
        """Zeros between real commands are a second publisher's. Those that last are believed."""
        size = math.hypot(*thrust[:3])
        if size < _AS_GOOD_AS_ZERO * self._size:
            self._zeros.append(t)
            lasted_s = t - self._zeros[0]
            if len(self._zeros) < _MOST_ZEROS and not lasted_s > 0.9 * self.cadence.patience_s:
                return
        else:
            self.dropped += bool(self._zeros)
        self._zeros, self._size = [], size
        step = self.cadence.advance(t)
        if step is not None:
            if step < 0:
                self.recent.clear()
            self.recent.append((t, thrust))

    def before(self, t: float) -> tuple[float, Vector] | None:
        """The age and the thrust of the last command up to this time, if it is fresh."""
        for sent, thrust in reversed(self.recent):
            if sent <= t:
                return (t - sent, thrust) if t - sent <= self.cadence.patience_s else None
        return None


class Synchroniser:
    """A command with its attitude comes first; the body thrust serves wherever that stops.

    Without `needs_thrust`, a command that is missing, stale or too rare is NaN and no fault.
    """

    def __init__(
        self,
        attitude_lag_s: float = DEFAULT_ATTITUDE_LAG_S,
        *,
        needs_thrust: bool = True,
        slowest_odometry_s: float = SLOWEST_PERIOD_S,
    ) -> None:
        self._attitude_lag_s, self.needs_thrust = attitude_lag_s, needs_thrust
        self._in_world, self._in_body = _Commands(), _Commands()
        self.command_cadence = self._in_world.cadence  # of the one in use
        self.odometry_cadence = Cadence(slowest_odometry_s)
        self.is_in_body, self.rates = False, ZERO  # the rates that led the last body thrust
        self.motion_fault: Fact | None = None  # of the last odometry alone, whatever the thrust
        self.reset_offset: Vector | None = None  # with that odometry
        self.velocity_goes_on = False  # from the odometry before, even across a reset
        self.clock = SampleClock()
        self._previous = Odometry(-math.inf, UNKNOWN)

    @property
    def dropped_zeros(self) -> int:
        return self._in_world.dropped + self._in_body.dropped

    @property
    def jump(self) -> Fact | None:
        """The last odometry's fault, unless its position and its velocity go on all the same."""
        return None if self.velocity_goes_on and not self.reset_offset else self.motion_fault

    def add_thrust(self, t: float, thrust: Vector, in_body: bool = False) -> None:
        """Take a command: in NED, or in FRD where no commanded attitude comes with it.

        Commanded body rates may follow one in FRD, and then lead it in place of the measured ones.
        """
        (self._in_body if in_body else self._in_world).add(t, thrust)

    def add_odometry(self, odometry: Odometry) -> Sample | None:
        """The sample to step on, or None for a duplicate or a straggler."""
        patience_s = self.odometry_cadence.patience_s
        step = self.odometry_cadence.advance(odometry.t)
        if step is None:
            return None
        previous, self._previous = self._previous, odometry
        thrust, age, fault = self._thrust_at(odometry)
        if not self.needs_thrust and (math.isnan(age) or self.command_cadence.is_slow):
            thrust, age, fault = UNKNOWN, math.nan, None
        self.motion_fault = motion = _motion_fault(odometry, previous, step, patience_s)
        self.reset_offset, self.velocity_goes_on = None, not motion
        if motion is Fact.RESET:
            self.reset_offset = reset_offset(previous, odometry)
            change = math.dist(odometry.velocity, previous.velocity)
            self.velocity_goes_on = change < _NOISE + _USUAL_ACCELERATION * step
        is_break = motion and motion is not Fact.RESET and fault is not Fact.NO_THRUST
        if not fault or is_break or motion is Fact.BAD_VELOCITY:
            fault = motion
        t = self.clock.time_of(odometry.t, odometry.position, odometry.velocity, not motion)
        return Sample(t, odometry.velocity, thrust, age, fault)

    def _thrust_at(self, odometry: Odometry) -> tuple[Vector, float, Fact | None]:
        for source in (self._in_world, self._in_body):
            if command := source.before(odometry.t):
                age, thrust = command
                self.command_cadence, self.is_in_body = source.cadence, source is self._in_body
                if self.is_in_body:
                    self.rates = thrust[3:] or odometry.rates
                    led = lead_thrust(thrust[:3], self.rates, self._attitude_lag_s)
                    thrust = world_thrust(odometry.attitude, led)
                if not math.hypot(*thrust) < _MAX_THRUST:
                    return UNKNOWN, age, Fact.BAD_THRUST
                return thrust, age, None
        has_any = self._in_world.recent or self._in_body.recent
        return UNKNOWN, math.nan, Fact.STALE_THRUST if has_any else Fact.NO_THRUST


def reset_offset(previous: Odometry, odometry: Odometry) -> Vector | None:
    """By how much a flagged reset has moved the position. None for one of the heading alone."""
    dt = odometry.t - previous.t
    each = zip(odometry.position, previous.position, odometry.velocity, strict=True)
    offset = [or_zero(new - old - dt * speed) for new, old, speed in each]
    is_reset = odometry.reset_counter != previous.reset_counter
    return offset if is_reset and math.hypot(*offset) > _LEAST_RESET_M else None


def _motion_fault(
    odometry: Odometry, previous: Odometry, step: float, patience_s: float
) -> Fact | None:
    if not math.hypot(*odometry.velocity) < _MAX_SPEED:
        return Fact.BAD_VELOCITY
    if not 0 < step <= patience_s:
        return Fact.WARMING_UP if step == math.inf else Fact.CLOCK_BREAK
    has_jumped = math.dist(odometry.velocity, previous.velocity) > _JUMP + _MAX_ACCELERATION * step
    return Fact.RESET if has_jumped or odometry.reset_counter != previous.reset_counter else None
