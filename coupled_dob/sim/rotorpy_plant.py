"""RotorPy's Hummingbird as the plant: rotors, aerodynamics and attitude loop that are not ours."""

import math

import numpy as np
from rotorpy.vehicles.hummingbird_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.sim.airframe import attitude_from_down, down_axis
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.frames import swap_body

_THRUST_TO_WEIGHT = 2.0


class RotorPyPlant:
    """RotorPy's world is north-west-up, which differs from NED as FLU does from FRD."""

    def __init__(self) -> None:
        self._state = {
            **{name: np.zeros(3) for name in ("x", "v", "w", "wind")},
            "q": np.array([0.0, 0.0, 0.0, 1.0]),
            "rotor_speeds": np.zeros(4),
        }
        self._payload = math.nan
        self.position = self.velocity = ZERO

    @property
    def attitude(self) -> Vector:
        *axis, w = self._state["q"].tolist()
        return w, *swap_body(axis)

    @property
    def body_rates(self) -> Vector:
        return swap_body(self._state["w"].tolist())

    def step(self, dt: float, thrust: Vector, wind: Vector, payload: float) -> None:
        if payload != self._payload:
            loaded = {**quad_params, "mass": quad_params["mass"] * (1 + payload)}
            self._payload, self._vehicle = (
                payload,
                Multirotor(loaded, control_abstraction="cmd_ctatt"),
            )
        w, *axis = attitude_from_down(down_axis(thrust))
        command = {
            "cmd_thrust": math.hypot(*thrust) * _THRUST_TO_WEIGHT * quad_params["mass"] * GRAVITY,
            "cmd_q": np.array([*swap_body(axis), w]),
        }
        self._state["wind"] = np.array(swap_body(wind))
        state = self._state = self._vehicle.step(self._state, command, dt)
        if state["x"][2] <= 0:
            state["x"][2], state["v"][:] = 0.0, 0.0
        self.position, self.velocity = (
            swap_body(state["x"].tolist()),
            swap_body(state["v"].tolist()),
        )
