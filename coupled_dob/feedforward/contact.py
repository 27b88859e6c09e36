"""What the vehicle seems to touch, and so which feedback must rest."""

import cmath
import math
from collections.abc import Sequence

from coupled_dob.arrays import ZERO, Vector, or_zero
from coupled_dob.feedforward.constraint import FloorOrCeiling, Wall
from coupled_dob.feedforward.constraint_signs import along
from coupled_dob.vehicle.cascade import CascadeGains
from coupled_dob.vehicle.timing import Decimator

CONTACT_STEP_S, _SLOW_STEP_S = 0.015, 0.05  # no sign needs more samples
_MOVING = 0.5  # m/s
_STUCK_M, _DENIED_M = 0.02, 0.2  # it has moved less than the first, while asked for the second
# Changing air holds a vehicle off by the first (m/s). The second keeps a reversal from counting.
_DRIFTING, _MOST_DENIED = 0.05, 0.1


class Contact:
    """`rests` tells, for each axis, whether more effort would only push against something.

    Whatever stops the vehicle vertically also grips it, so north and east then rest too.
    A gust can look like a hold, but soon moves the vehicle on. `is_sure` is that none has.
    """

    def __init__(self, gains: CascadeGains) -> None:
        self._horizontal, self._vertical = gains.horizontal, gains.vertical
        self.wall, self.floor = Wall(), FloorOrCeiling()
        self._slow_steps = Decimator(_SLOW_STEP_S)
        self.clear()

    @property
    def is_held(self) -> bool:
        return bool(self.wall.barred or self.floor.barred)

    @property
    def usual_effort(self) -> Vector:
        """From before the contact."""
        sideways = self.wall.usual_effort
        return sideways.real, sideways.imag, self.floor.usual_effort.real

    def clear(self) -> None:
        self.wall.clear()
        self.floor.clear()
        self._slow_steps.reset()
        self._integral = 0j, 0.0
        self._stuck_m, self._denied_m, self.is_sure = math.nan, 0.0, False
        self.rests = False, False, False

    def step(
        self,
        dt: float,
        position: Vector,
        velocity: Vector,
        planned: Sequence[Vector],
        error: complex,
        effort: Vector,
        handed: Vector = ZERO,
    ) -> None:
        """`planned` starts with the position and the velocity. `handed` is δ (m/s).

        `error` is the horizontal one (m), north + j east.
        """
        wall, floor, planned_velocity, step_s = self.wall, self.floor, planned[1], dt
        (north, east, down), (to_north, to_east, to_down) = position, planned[0]
        place, motion = complex(north, east), complex(velocity[0], velocity[1])
        pull = self._horizontal.position_p * complex(to_north - north, to_east - east)
        pull = pull if cmath.isfinite(pull) else 0j
        asked, sink = complex(planned_velocity[0], planned_velocity[1]), planned_velocity[2]
        asked = asked + pull if cmath.isfinite(asked) else pull
        lower = self._vertical.position_p * (to_down - down)
        sink = or_zero(lower) + (or_zero(sink))
        push = complex(effort[0], effort[1])
        floor.watch(dt, down, velocity[2], abs(motion), sink)
        is_gripped = floor.has_stopped or floor.barred != 0
        if wall.barred:
            wall.release_if_free(place, asked, pull)
        elif not is_gripped:
            wall.watch(dt, place, motion, asked, error, push)
        if dt := self._slow_steps.tick(dt):
            slip = asked - motion + complex(handed[0], handed[1])
            horizontal, vertical = self._integrate(dt, slip, sink - velocity[2] + handed[2])
            if not is_gripped:
                wall.watch_slowly(dt, place, asked, push + horizontal)
            if not floor.barred:
                floor.watch_slowly(dt, down, velocity[2], sink, effort[2], effort[2] + vertical)
        rests = is_gripped or wall.barred != 0 or floor.barred != 0
        self.rests = rests, rests, floor.barred != 0
        self._weigh(step_s, position, velocity, asked, sink)

    def _weigh(
        self, dt: float, position: Vector, velocity: Vector, asked: complex, sink: float
    ) -> None:
        """At speed, drag and lift change too much to be ruled out."""
        if not self.is_held:
            self._stuck_m, self.is_sure = math.nan, False
            return
        sideways, vertically = self.wall.barred, self.floor.barred.real
        way_m = along(complex(*position[:2]), sideways) + position[2] * vertically
        is_moving = math.hypot(*velocity) > _MOVING
        if is_moving or not abs(way_m - self._stuck_m) < _STUCK_M:
            self._stuck_m, self._denied_m = way_m, 0.0
        denied = along(asked - complex(*velocity[:2]), sideways) + (sink - velocity[2]) * vertically
        self._denied_m += dt * min(denied - _DRIFTING, _MOST_DENIED)
        self.is_sure = self._denied_m > _DENIED_M or self.is_sure and not is_moving

    def _integrate(self, dt: float, horizontal: complex, vertical: float) -> tuple[complex, float]:
        """What PX4's integrator has gained (m/s^2), given its errors.

        δ alone would mislead: under a biased velocity estimate it only keeps the integrator still.
        """
        self._integral = (
            self._integral[0] + dt * self._horizontal.velocity_i * horizontal,
            self._integral[1] + dt * self._vertical.velocity_i * vertical,
        )
        return self._integral
