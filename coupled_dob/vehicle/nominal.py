"""The nominal input u: the acceleration that the controller believes it commanded."""

import math
from dataclasses import dataclass
from typing import Any

from coupled_dob.arrays import Components, Triple
from coupled_dob.errors import SettingsError, unknown_name
from coupled_dob.vehicle.controller import CONTROLLERS, Controller
from coupled_dob.vehicle.dynamics import GRAVITY

DEFAULT_ATTITUDE_LAG_S = 1 / 6.5  # 1 / MC_ROLL_P at PX4's long-standing default

ASSUMED_HOVER_THRUST = 0.5  # MPC_THR_HOVER's default, for commands rebuilt from setpoints

LEAST_LIFT = 1e-6


@dataclass(frozen=True)
class Vehicle:
    """How commanded thrust becomes acceleration. `hover_thrust` is in the command's own unit."""

    controller: str
    hover_thrust: float
    mass_kg: float | None = None
    attitude_lag_s: float | None = None

    def __post_init__(self) -> None:
        if self.controller not in CONTROLLERS:
            raise unknown_name("controller", self.controller, CONTROLLERS)
        for name in ("hover_thrust", "mass_kg", "attitude_lag_s"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise SettingsError(f"{name} is {value}; give a positive number")

    @property
    def can(self) -> type[Controller]:
        """What its controller can do."""
        return CONTROLLERS[self.controller]

    def nominal(self, thrust: Components) -> Triple:
        """u (NED, m/s^2) for a thrust vector (NED).

        PX4 tilts by tan(tilt) = a / g whatever the mass, so only the thrust's direction sets its
        horizontal u. A force-vector controller has u = thrust / mass + g on all axes.
        """
        per_thrust = GRAVITY / self.hover_thrust
        sideways = per_thrust
        if self.can.tilts_by_gravity:
            sideways = GRAVITY / (abs(thrust[2]) + LEAST_LIFT)
        return thrust[0] * sideways, thrust[1] * sideways, GRAVITY + thrust[2] * per_thrust

    def is_saturated(self, nominal: Components) -> Any:
        """Whether this u is the full thrust, where that is known."""
        north, east = nominal[0], nominal[1]
        lift = self.hover_thrust * (1 - nominal[2] / GRAVITY)
        squared = lift * lift * (1 + (north * north + east * east) / (GRAVITY * GRAVITY))
        return squared > self.can.full_thrust**2

    def thrust(self, nominal: Components) -> Triple:
        """The thrust vector (NED) that gives this u."""
        lift = self.hover_thrust * (1 - nominal[2] / GRAVITY)
        sideways = (lift if self.can.tilts_by_gravity else self.hover_thrust) / GRAVITY
        return nominal[0] * sideways, nominal[1] * sideways, -lift
