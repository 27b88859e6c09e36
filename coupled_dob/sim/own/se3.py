"""RotorPy's SE3Control on RotorPy's vehicle: a controller, rotors and air that are not ours.

RotorPy's world is north-west-up, which differs from NED as FLU does from FRD.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.crazyflie_params import quad_params as _CRAZYFLIE
from rotorpy.vehicles.hummingbird_params import quad_params as _HUMMINGBIRD
from rotorpy.vehicles.multirotor import Multirotor

from coupled_dob.arrays import Vector
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.frames import swap_body
from coupled_dob.vehicle.sync import Odometry

_HALF_S = STEP_S / 2  # no longer than the quickest motor's lag
_TWO_STEPS = {"method": "RK23", "first_step": _HALF_S, "max_step": _HALF_S, "rtol": 1, "atol": 1}


class Se3Vehicle:
    """`parameters` are RotorPy's. `gain_share` scales the frequencies of its position loop."""

    def __init__(self, parameters: Mapping[str, Any], gain_share: float = 1.0) -> None:
        self._parameters, self._payload = parameters, math.nan
        controller = self._controller = SE3Control(parameters)
        controller.kp_pos = gain_share**2 * controller.kp_pos
        controller.kd_pos = gain_share * controller.kd_pos
        self.weight_n = controller.mass * controller.g
        self._state = {name: np.zeros(3) for name in ("x", "v", "w", "wind")}
        self._state |= {"q": np.array([0.0, 0.0, 0.0, 1.0]), "rotor_speeds": np.zeros(4)}

    @property
    def state(self) -> Odometry:
        position, velocity, rates = (swap_body(self._state[name].tolist()) for name in "xvw")
        *axis, w = self._state["q"].tolist()
        return Odometry(0.0, velocity, (w, *swap_body(axis)), rates, 0, position)

    def control(self, state: Odometry, reference: Setpoint) -> Vector:
        vectors = state.position, state.velocity, state.rates, *reference
        x, v, w, *wanted = (np.array(swap_body(vector)) for vector in vectors)
        seen = {"x": x, "v": v, "w": w, "q": [*swap_body(state.attitude[1:]), state.attitude[0]]}
        flat = dict(zip(("x", "x_dot", "x_ddot"), wanted, strict=True))
        self._command = self._controller.update(0.0, seen, flat | {"yaw": 0.0, "yaw_dot": 0.0})
        return swap_body((self._controller.mass * self._command["cmd_acc"]).tolist())

    def step(self, wind: Vector, payload: float, push: Vector) -> None:
        if payload != self._payload:
            loaded = {**self._parameters, "mass": self._parameters["mass"] * (1 + payload)}
            self._payload = payload
            self._vehicle = Multirotor(loaded, integrator_kwargs=_TWO_STEPS)
        self._state["wind"] = np.array(swap_body(wind))
        state = self._state = self._vehicle.step(self._state, self._command, STEP_S)
        state["v"] += STEP_S * np.array(swap_body(push))
        if state["x"][2] <= 0:  # a floor that grips
            state["x"][2], state["v"][:] = 0.0, 0.0


_HEAVY = {name: 4 * _HUMMINGBIRD[name] for name in ("Ixx", "Iyy", "Izz")} | {
    name: 2 * _HUMMINGBIRD[name] for name in ("mass", "k_eta", "k_m", "k_d", "k_z", "k_h")
}
# RotorPy's own two, and a quicker and a slower variant of the first.
VEHICLES = {
    "hummingbird": partial(Se3Vehicle, _HUMMINGBIRD),
    "crazyflie": partial(Se3Vehicle, _CRAZYFLIE),
    "racer": partial(Se3Vehicle, _HUMMINGBIRD | {"kp_att": 900, "kd_att": 55, "tau_m": 0.01}, 1.2),
    "heavy": partial(
        Se3Vehicle, _HUMMINGBIRD | _HEAVY | {"kp_att": 130, "kd_att": 22, "tau_m": 0.03}, 0.7
    ),
}
