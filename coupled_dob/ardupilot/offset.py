"""Turns a push into the motion of the setpoint that makes ArduPilot's cascade give that push.

Its shaper undoes an acceleration that comes alone, but passes a consistent motion x. With C the
cascade's feedback and F its error filter, the push is x'' / F + C x, so x'' = F (push - C x).
Vectors are north + j east.
"""

import math

from coupled_dob.ardupilot.parameters import Parameters
from coupled_dob.ardupilot.shaper import Motion, Shaper
from coupled_dob.arrays import Vector
from coupled_dob.vehicle.cascade import AxisGains, filtered_acceleration
from coupled_dob.vehicle.controller import OFFSET_SPAN_S


class Offset:
    """`shaper` gets what is really sent. `shortfall` (m/s^2) is what its limits cost the push.

    x takes no notice of that shaper: fed back through a limited jerk, it would swing ever wider.
    """

    def __init__(self, parameters: Parameters) -> None:
        self.shaper, self._filter_s = Shaper(parameters), parameters.filter_s
        self._own, self._lost = (_Feedback(parameters.gains.horizontal) for _ in range(2))
        self._x: Motion | None = None
        self.shortfall = 0j

    def restart(self, planned: Shaper) -> None:
        self.shaper.state = planned.state
        self.rest(planned)

    def rest(self, planned: Shaper) -> None:
        """With no offset the two shapers are one. What the integrator took over stays there."""
        planned.state, self._x, self.shortfall = self.shaper.state, None, 0j

    def advance(self, dt: float, drawn: complex) -> None:
        """`drawn` is how far the planned shaper was drawn to the vehicle, which is no part of x."""
        self.shaper.advance(dt)
        self.shaper.move(drawn)

    def target(
        self, dt: float, planned: Shaper, push: complex, handed: complex, limits: Vector
    ) -> Motion:
        """The planned target with the offset. `handed` is the cascade's velocity offset δ.

        The position stays the planner's, since ArduPilot drops a target beyond its fence, and
        keeps the last one for ever. The velocity asks for what that part of x would have.
        """
        own, sent = planned.target, self.shaper.state
        if self._x is None:
            self._x, dt = Motion(0j, 0j, 0j), 0.0
            self._own.clear()
            self._lost.clear()
        x = self._x.after(dt)
        lost = Motion(*(a - b - c for a, b, c in zip(sent, planned.state, x, strict=True)))
        self.shortfall = lost.acceleration - self._lost.step(dt, lost)
        asked = push + self._own.step(dt, x, handed) - x.acceleration
        asked = x.acceleration - asked * math.expm1(-dt / (self._filter_s + 1e-9))
        self._x, off = Motion(*x[:2], asked), own.position - sent.position
        velocity = x.velocity + planned.pull(off + x.position) - planned.pull(off)
        return Motion(
            own.position,
            own.velocity + _clipped(velocity, limits, OFFSET_SPAN_S),
            own.acceleration + _clipped(asked, limits, 1.0),
        )


class _Feedback:
    """What the cascade would command against a motion: -C x."""

    def __init__(self, gains: AxisGains) -> None:
        self._gains = gains
        self.clear()

    def clear(self) -> None:
        self._summed = self._filtered = self._velocity = 0j

    def step(self, dt: float, x: Motion, handed: complex = 0j) -> complex:
        error, change = (
            self._gains.error(-x.position, handed - x.velocity),
            x.velocity - self._velocity,
        )
        self._summed, self._velocity = self._summed + dt * error, x.velocity
        self._filtered = filtered_acceleration(self._filtered, dt, change)
        return complex(self._gains.feedback(error, self._summed, self._filtered))


def _clipped(vector: complex, limits: Vector, scale: float) -> complex:
    north, east = scale * limits[0], scale * limits[1]
    return complex(min(max(vector.real, -north), north), min(max(vector.imag, -east), east))
