"""A copy of the shaper through which GUIDED mode passes its setpoints, with a limited jerk.

Horizontal vectors are complex numbers, north + j east, and vertical ones are real.
"""

import math
from enum import Enum
from typing import Any, NamedTuple

from coupled_dob.ardupilot.parameters import Parameters
from coupled_dob.arrays import Vector, is_given, or_zero
from coupled_dob.vehicle.cascade import Setpoint, filtered_acceleration

LONGEST_GAP_S = 0.5

_LONGEST_STEP_S = 0.012
_SHORTEST_TIMEOUT_S = 0.1
_DRAWN_S, _FARTHEST_M = 10.0, 1.0


class Kind(Enum):
    """ArduPilot restarts its controllers whenever the kind of target changes."""

    POSITION, TRAJECTORY, VELOCITY, OTHER = range(4)

    @classmethod
    def of(cls, setpoint: Setpoint) -> "Kind":
        """It heeds all of a vector or none."""
        places, speeds, pushes = (sum(map(is_given, vector)) for vector in setpoint)
        if speeds == 3 and places in (0, 3) and pushes in (0, 3):
            return cls.TRAJECTORY if places else cls.VELOCITY
        return cls.POSITION if places == 3 and not (speeds or pushes) else cls.OTHER


class Motion(NamedTuple):
    position: Any = 0.0  # NaN in a target of velocity
    velocity: Any = 0.0
    acceleration: Any = 0.0

    def after(self, dt: float) -> "Motion":
        position, velocity, acceleration = self
        gained = dt * acceleration
        return Motion(position + dt * (velocity + 0.5 * gained), velocity + gained, acceleration)


def level(setpoint: Setpoint) -> Motion:
    (x, y, _), (vx, vy, _), (ax, ay, _) = setpoint
    velocity, acceleration = complex(or_zero(vx), or_zero(vy)), complex(or_zero(ax), or_zero(ay))
    return Motion(complex(x, y), velocity, acceleration)


def upright(setpoint: Setpoint) -> Motion:
    return Motion(setpoint.position[2], *(or_zero(vector[2]) for vector in setpoint[1:]))


def joined(horizontal: Motion, vertical: Motion) -> Setpoint:
    return Setpoint(*((xy.real, xy.imag, z) for xy, z in zip(horizontal, vertical, strict=True)))


class Shaper:
    """`state` follows `target`, which moves on by itself until the timeout.

    `strain` is the acceleration that the jerk limit withholds, over the most that it corrects by.
    """

    def __init__(self, parameters: Parameters, *, is_vertical: bool = False) -> None:
        p, self._is_vertical = parameters, is_vertical
        self._jerk = p.vertical_jerk if is_vertical else p.usable_jerk
        self._acceleration = p.vertical_acceleration if is_vertical else p.acceleration
        self._speeds = (p.descent, p.climb) if is_vertical else (p.speed, p.speed)
        self._timeout_s, self._left_s = max(p.timeout_s, _SHORTEST_TIMEOUT_S), 0.0
        self.state = self.target = Motion()
        self.strain = 0.0

    @property
    def has_timed_out(self) -> bool:
        return self._left_s <= 0

    def take(self, target: Motion) -> None:
        self.target, self._left_s = target, self._timeout_s

    def move(self, by: Any) -> None:
        self.state = Motion(self.state.position + by, *self.state[1:])

    def pull(self, off: Any) -> Any:
        """The velocity that it asks for, to close this distance from the target."""
        if not is_given(abs(off)):
            return 0.0
        most = self._acceleration
        pull = _root_law(off, 0.5 * self._jerk / most, 0.5 * most)
        return _within(pull, self._speeds[self._is_vertical and off < 0])

    def advance(self, dt: float) -> None:
        steps = math.ceil(dt / _LONGEST_STEP_S)
        for _ in range(steps):
            self._step(dt / steps)

    def _step(self, dt: float) -> None:
        if self.has_timed_out:
            self.target = Motion(self.target.position)
        self._left_s -= dt
        (position, velocity, acceleration), target = self.state, self.target
        slip = self.pull(target.position - position) + target.velocity - velocity
        most = self._acceleration
        gap = _within(_root_law(slip, self._jerk / most, self._jerk), most)
        gap += target.acceleration - acceleration
        change = _within(gap, self._jerk * dt)
        self.strain = abs(gap - change) / most
        mean = acceleration + change * (1 - 0.5 * abs(change) / (self._jerk * dt))
        self.state = Motion(*Motion(position, velocity, mean).after(dt)[:2], acceleration + change)
        self.target = target.after(dt)


class ShapedPath:
    """All three axes. `lead` is what ArduPilot's law adds to the shaped acceleration, in the terms
    of the package's cascade: its D term acts on the error, and its filter spares the path."""

    def __init__(self, parameters: Parameters) -> None:
        self.level, self.upright = Shaper(parameters), Shaper(parameters, is_vertical=True)
        self._damping, self._filter_s = parameters.gains.horizontal.velocity_d, parameters.filter_s
        self.lead = self._filtered = self.drawn = 0j
        self.kind = Kind.OTHER
        self.is_starved = False  # the last target came after the one before had timed out
        self._taken: Setpoint | None = None

    def follow(
        self,
        dt: float,
        target: Setpoint | None,
        position: Vector,
        velocity: Vector,
        is_in_control: bool,
    ) -> bool:
        """Moves on by `dt`, and then takes the target if that is a new object.

        False where it has restarted from the vehicle's motion instead, as ArduPilot does.
        """
        kind = self.kind if target is self._taken else Kind.of(target) if target else Kind.OTHER
        goes_on = is_in_control and kind is self.kind is not Kind.OTHER and 0 <= dt < LONGEST_GAP_S
        place = complex(position[0], position[1])
        if not goes_on:
            self.level.state = Motion(place, complex(velocity[0], velocity[1]), 0j)
            self.upright.state = Motion(position[2], velocity[2])
            self.lead = self._filtered = 0j
        elif dt:
            self._advance(dt)
        self.drawn = 0j
        if goes_on and kind is Kind.VELOCITY:
            self.drawn = _draw(dt, self.level, place)
            _draw(dt, self.upright, position[2])
        if target and target is not self._taken:
            self.is_starved = goes_on and self.level.has_timed_out
            self.level.take(level(target))
            self.upright.take(upright(target))
        self.kind, self._taken = kind, target
        return goes_on

    def _advance(self, dt: float) -> None:
        before = self.level.state
        self.level.advance(dt)
        self.upright.advance(dt)
        _, velocity, acceleration = self.level.state
        self._filtered = filtered_acceleration(self._filtered, dt, velocity - before.velocity)
        jerk = (acceleration - before.acceleration) / dt
        self.lead = self._damping * self._filtered + self._filter_s * jerk

    def setpoint(self, ahead_s: float = 0.0) -> Setpoint:
        return joined(self.level.state.after(ahead_s), self.upright.state.after(ahead_s))

    def led(self, setpoint: Setpoint) -> Setpoint:
        """That under which the package's cascade commands what ArduPilot does under this one."""
        (north, east, down), lead = setpoint.acceleration, self.lead
        return Setpoint(*setpoint[:2], (north + lead.real, east + lead.imag, down))


def _draw(dt: float, shaper: Shaper, place: Any) -> Any:
    """Under a target of velocity ArduPilot holds a position of its own, which it never tells.

    The copy's would drift from that, so it is drawn to the vehicle's. Gives by how much.
    """
    off = shaper.state.position - place
    shaper.move(drawn := _within(off, _FARTHEST_M) / (1 + dt / _DRAWN_S) - off)
    return drawn


def _root_law(error: Any, gain: float, most: float) -> Any:
    """Linear near zero, and further out as fast as can still be stopped at `most`."""
    size, linear = abs(error), most / (gain * gain)
    return gain * error if size <= linear else error * math.sqrt(most * (2 * size - linear)) / size


def _within(value: Any, most: float) -> Any:
    return value * (most / abs(value)) if abs(value) > most else value
