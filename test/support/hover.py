"""A steady hover against a known disturbance."""

import math

from coupled_dob.sim.airframe import attitude_from_down, down_axis
from coupled_dob.sim.autopilot import Telemetry
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.sync import Odometry

HOVER_THRUST = 0.5
DISTURBANCE = (1.0, -0.5, 0.8)  # NED: pushed north, west and down
NAN3 = (math.nan,) * 3


def hovering(t, controller="px4", **changes):
    lift = HOVER_THRUST * (1 + DISTURBANCE[2] / GRAVITY)
    sideways = (lift if controller == "px4" else HOVER_THRUST) / GRAVITY
    thrust = (-sideways * DISTURBANCE[0], -sideways * DISTURBANCE[1], -lift)
    attitude = attitude_from_down(down_axis(thrust))
    odometry = Odometry(t, (0.0, 0.0, 0.0), attitude, position=(0.0, 0.0, -2.0))
    on_odometry = {name: changes.pop(name) for name in Odometry._fields if name in changes}
    sample = Telemetry(odometry._replace(**on_odometry), thrust, True, True, False)
    return sample._replace(**changes)
