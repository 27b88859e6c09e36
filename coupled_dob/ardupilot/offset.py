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

# At its jerk limit a shaper can swing metres wide, so the push then gives way to the path.
_MOST_STRAIN, _GIVING_WAY_S, _RETURN_S = 0.15, 0.3, 4.0
_REGAIN_VELOCITY, _REGAIN_POSITION = 1.0, 0.4  # 1/s; gentle, since this too spends jerk


class Offset:
    """`shaper` gets what is really sent, and `planned` what ArduPilot alone would have got.

    `share` of the push is asked for. `shortfall` (m/s^2) is what that and the limits cost it.
    x takes no notice of `shaper`: fed back through a limited jerk, it would swing ever wider.
    """

    def __init__(self, parameters: Parameters) -> None:
        self.shaper, self._filter_s = Shaper(parameters), parameters.filter_s
        self._gains = parameters.gains.horizontal
        self._own, self._lost = _Feedback(self._gains), _Feedback(self._gains)
        self._x: Motion | None = None
        self.share, self.shortfall = 1.0, 0j

    def restart(self, planned: Shaper) -> None:
        self.shaper.state, self.share = planned.state, 1.0
        self.rest(planned)

    def rest(self, planned: Shaper) -> None:
        """With no offset the two shapers are one. What the integrator took over stays there."""
        planned.state, self._x, self.shortfall = self.shaper.state, None, 0j

    def advance(self, dt: float, planned: Shaper, drawn: complex) -> None:
        """`drawn` is how far the planned shaper was drawn to the vehicle, which is no part of x."""
        self.shaper.advance(dt)
        self.shaper.move(drawn)
        is_strained = max(self.shaper.strain, planned.strain) > _MOST_STRAIN
        change = -dt / _GIVING_WAY_S if is_strained else dt / _RETURN_S
        self.share = min(max(self.share + change, 0.0), 1.0)

    def target(
        self, dt: float, planned: Shaper, push: complex, handed: complex, limits: Vector
    ) -> Motion:
        """The planned target with the offset. `handed` is the cascade's velocity offset δ.

        The position stays the planner's, since ArduPilot drops a target beyond its fence, and
        keeps the last one for ever. The velocity asks for what that part of x would have. As the
        push gives way, it leaves the shaper the error that it would have had alone instead, so
        that the swing is no wider.
        """
        own, sent, alone, share = planned.target, self.shaper.state, planned.state, self.share
        if self._x is None:
            self._x, dt = Motion(0j, 0j, 0j), 0.0
            self._own.clear()
            self._lost.clear()
        x = self._x.after(dt)
        lost = Motion(*(a - b - c for a, b, c in zip(sent, alone, x, strict=True)))
        withheld = (1 - share) * (push + self._gains.velocity_p * handed)
        self.shortfall = lost.acceleration - self._lost.step(dt, lost) - withheld
        asked = share * push + self._own.step(dt, x, share * handed) - x.acceleration
        asked = x.acceleration - asked * math.expm1(-dt / (self._filter_s + 1e-9))
        self._x = Motion(*x[:2], asked)
        asked -= (1 - share) * _REGAIN_VELOCITY * (lost.velocity + _REGAIN_POSITION * lost.position)
        off = own.position - sent.position
        along_x = x.velocity + planned.pull(off + x.position)
        as_alone = sent.velocity - alone.velocity + planned.pull(own.position - alone.position)
        velocity = share * along_x + (1 - share) * as_alone - planned.pull(off)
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
