"""PX4's control law, per axis. All of the product takes it from here; the simulator has its own.

    error = Kp (p_sp - p) + v_sp - v
    u     = a_sp + Kv error + Ki ∫error dt - Kd F v'

F is a lag of DERIVATIVE_FILTER_S. The law is linear, so it serves floats, whole logs and spectra.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from coupled_dob.arrays import Array, Vector
from coupled_dob.vehicle.dynamics import GRAVITY

HORIZONTAL, VERTICAL = "horizontal", "vertical"
GROUPS = {HORIZONTAL: slice(0, 2), VERTICAL: slice(2, 3)}
DERIVATIVE_FILTER_S = 0.032  # 5 Hz
D_DELAY_S = 0.005  # PX4 differences backwards


class Setpoint(NamedTuple):
    """NED. NaN means not controlled, as in PX4's TrajectorySetpoint."""

    position: Vector
    velocity: Vector
    acceleration: Vector


class Heading(NamedTuple):
    """A setpoint's yaw (rad) and yaw rate (rad/s), in the planner's frame; NaN where not given."""

    yaw: float = math.nan
    rate: float = math.nan


NO_HEADING = Heading()


class AxisGains(NamedTuple):
    position_p: float  # 1/s
    velocity_p: float  # 1/s
    velocity_i: float  # 1/s^2
    velocity_d: float

    def error(self, off: Any, slip: Any) -> Any:
        """What the velocity loop acts on (m/s), for off = p_sp - p and slip = v_sp - v."""
        return self.position_p * off + slip

    def feedback(self, error: Any = 0.0, summed: Any = 0.0, acceleration: Any = 0.0) -> Any:
        """u - a_sp (m/s^2), for the error, its integral and the filtered acceleration F v'."""
        return self.velocity_p * error + self.velocity_i * summed - self.velocity_d * acceleration

    def response(self, s: Array, d_delay_s: float = 0.0) -> tuple[Array, Array]:
        """What the command loses for each unit of velocity, and of position."""
        held, acceleration = self.feedback(1.0, 1 / s), s * np.exp(-s * d_delay_s)
        damping = self.feedback(acceleration=acceleration / (1 + DERIVATIVE_FILTER_S * s))
        return held - damping, self.error(held, 0.0)


def filtered_acceleration(acceleration: Any, dt: float, change: Any) -> Any:
    """F v' after a step in which the velocity changed by this much."""
    return acceleration + (change - dt * acceleration) / (dt + DERIVATIVE_FILTER_S)


class Limits(NamedTuple):
    """Where the cascade stops being linear. The defaults are PX4's."""

    speed: float = 12.0  # m/s, horizontal
    climb: float = 3.0
    descent: float = 1.5
    tilt_deg: float = 45.0
    landing: float = 0.275  # m/s: the land detector looks for this descent in the setpoint

    @property
    def sideways(self) -> float:
        """The largest horizontal command, in m/s^2."""
        return GRAVITY * math.tan(math.radians(self.tilt_deg))


PX4_HORIZONTAL = AxisGains(0.95, 1.8, 0.4, 0.2)
PX4_VERTICAL = AxisGains(1.0, 4.0, 2.0, 0.0)


class CascadeGains(NamedTuple):
    """`limits` is None where no parameters told them.

    `parameters` are ArduPilot's, where these gains stand for its law.
    """

    horizontal: AxisGains = PX4_HORIZONTAL
    vertical: AxisGains = PX4_VERTICAL
    limits: Limits | None = None
    parameters: Any = None

    @property
    def per_axis(self) -> tuple[AxisGains, AxisGains, AxisGains]:
        return self.horizontal, self.horizontal, self.vertical

    def of(self, group: str) -> AxisGains:
        return self.horizontal if group == HORIZONTAL else self.vertical


# The top of the range of each of PX4's parameters.
STIFFEST = CascadeGains(AxisGains(2.0, 5.0, 60.0, 2.0), AxisGains(1.5, 15.0, 3.0, 2.0))
