"""The vehicle's own position controller: PX4's cascade, per axis.

    a = a_sp + Kv (Kp (p_sp - p) + v_sp - v) + Ki ∫(Kp (p_sp - p) + v_sp - v) dt - Kd F v'

F is a lag of DERIVATIVE_FILTER_S.
"""

from __future__ import annotations

from typing import NamedTuple

from coupled_dob.arrays import Array, Vector

HORIZONTAL, VERTICAL = "horizontal", "vertical"
GROUPS = {HORIZONTAL: slice(0, 2), VERTICAL: slice(2, 3)}
DERIVATIVE_FILTER_S = 0.032  # 5 Hz


class Setpoint(NamedTuple):
    """NED. NaN means not controlled, as in PX4's TrajectorySetpoint."""

    position: Vector
    velocity: Vector
    acceleration: Vector


class AxisGains(NamedTuple):
    position_p: float  # 1/s
    velocity_p: float  # 1/s
    velocity_i: float  # 1/s^2
    velocity_d: float

    def response(self, s: Array) -> tuple[Array, Array]:
        """What the command loses for each unit of velocity, and of position."""
        held = self.velocity_p + self.velocity_i / s
        return held + self.velocity_d * s / (1 + DERIVATIVE_FILTER_S * s), held * self.position_p


class Limits(NamedTuple):
    """Where the cascade stops being linear. The defaults are PX4's."""

    speed: float = 12.0  # m/s, horizontal
    climb: float = 3.0
    descent: float = 1.5
    tilt_deg: float = 45.0


PX4_HORIZONTAL = AxisGains(0.95, 1.8, 0.4, 0.2)
PX4_VERTICAL = AxisGains(1.0, 4.0, 2.0, 0.0)


class CascadeGains(NamedTuple):
    """`limits` is None where no parameters told them."""

    horizontal: AxisGains = PX4_HORIZONTAL
    vertical: AxisGains = PX4_VERTICAL
    limits: Limits | None = None

    @property
    def per_axis(self) -> tuple[AxisGains, AxisGains, AxisGains]:
        return self.horizontal, self.horizontal, self.vertical

    def of(self, group: str) -> AxisGains:
        return self.horizontal if group == HORIZONTAL else self.vertical


# The ranges of PX4's parameters.
SOFTEST = CascadeGains(AxisGains(0.0, 1.2, 0.0, 0.1), AxisGains(0.1, 2.0, 0.2, 0.0))
STIFFEST = CascadeGains(AxisGains(2.0, 5.0, 60.0, 2.0), AxisGains(1.5, 15.0, 3.0, 2.0))
