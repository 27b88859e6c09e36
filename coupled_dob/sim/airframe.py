"""A multirotor with its inner loops closed: it takes a thrust vector and moves."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.sim.sling import Sling, SlungLoad
from coupled_dob.sim.yaw import YawLoop
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.frames import cross, multiply, rotate

STEP_S = 0.01

_SUBSTEPS = 2
_FRICTION, _LINE_DAMPING = 0.8, 0.15
_FULL_LIFT = 12.0  # m/s: translational lift grows no further
_ROUGH_S = 0.04  # how long a random torque lasts
_MOST_YAW_TORQUE, _YAW_SHARE = 30.0, 0.25  # rad/s^2, and of the torque in roll


@dataclass(frozen=True, kw_only=True)
class Airframe:
    """The defaults are a small quadrotor with PX4's attitude gain up to release 1.16."""

    mass_kg: float = 1.0
    full_thrust_n: float = 22.0
    thrust_curve: float = 0.25  # share of thrust that is quadratic in the command
    rotor_drag: float = 0.3  # N per m/s
    body_drag: float = 0.012  # N per (m/s)^2
    attitude_gain: float = 6.5  # 1/s: MC_ROLL_P
    rate_lag_s: float = 0.05
    rate_shape: float = 0.0  # 0 is a first-order rate loop, and 0.39 one that is damped at 0.8
    roll_gain: float = 1.0  # roll's attitude gain, over pitch's
    roll_lag: float = 1.0  # roll's rate lag, over pitch's
    torque: float = math.inf  # rad/s^2: the most angular acceleration about each axis
    motor_lag_s: float = 0.05
    axial_drag: float = 1.0  # share of the rotor drag that also acts along the thrust
    side_drag: float = 1.0  # drag sideways, over drag forwards
    battery_sag: float = 0.0  # share of the thrust lost each minute
    translational_lift: float = 0.0  # share of more thrust for each (m/s)^2 of edgewise airspeed
    roughness: float = 0.0  # rad/s^2 RMS: the random torque of uneven motors


class Plant(Protocol):
    """What the autopilot flies. NED; `attitude` is FRD to NED."""

    position: Vector
    velocity: Vector

    @property
    def attitude(self) -> Vector: ...

    @property
    def body_rates(self) -> Vector: ...

    def step(self, dt: float, thrust: Vector, wind: Vector, payload: float) -> None: ...


def attitude_from_down(down: Vector) -> Vector:
    """The quaternion, with no twist about the vertical, whose body z axis is this unit vector."""
    w = math.sqrt(max(0.5 * (1 + down[2]), 1e-12))
    return w, -0.5 * down[1] / w, 0.5 * down[0] / w, 0.0


def down_axis(thrust: Vector) -> Vector:
    size = math.hypot(*thrust)
    return (-thrust[0] / size, -thrust[1] / size, -thrust[2] / size) if size else (0.0, 0.0, 1.0)


class Multirotor:
    def __init__(
        self, airframe: Airframe, yaw_rate: float = 0.0, sling: Sling | None = None, seed: int = 0
    ) -> None:
        self._airframe, self._yaw_rate = airframe, yaw_rate
        self._load = sling and SlungLoad(sling)
        self._is_round = airframe.axial_drag == airframe.side_drag == 1
        self.position = self.velocity = self._spin = ZERO  # spin is in the world frame
        self._torque = [0.0, 0.0, 0.0]  # rad/s^2: roll, pitch, and about the vertical
        h, level = STEP_S / _SUBSTEPS, (airframe.attitude_gain, airframe.rate_lag_s)
        roll = airframe.roll_gain * level[0], airframe.roll_lag * level[1]
        self._loops = [
            (
                gain,
                -math.expm1(-h / lag_s) / h,
                -math.expm1(-h / (airframe.rate_shape * lag_s + 1e-9)),
            )
            for gain, lag_s in (roll, level, level)
        ]
        self._down: Vector = (0.0, 0.0, 1.0)
        self._throttle = self._yaw = 0.0
        self._charge = 1.0
        self._random, self._rough = np.random.default_rng([seed, 8]), [0.0, 0.0, 0.0]
        self.inertia = 1.0  # over that for which the rate loop was tuned
        self.yaw_loop = YawLoop(min(_YAW_SHARE * airframe.torque, _MOST_YAW_TORQUE))
        self.wall_north = math.inf  # m: a wall or a taut line lets it go no further
        self.wall_stiffness = math.inf  # 1/s^2
        self.ceiling_down = -math.inf  # m: nor higher than this

    @property
    def attitude(self) -> Vector:
        twist = math.cos(self._yaw / 2), 0.0, 0.0, math.sin(self._yaw / 2)
        return multiply(attitude_from_down(self._down), twist)

    @property
    def body_rates(self) -> Vector:
        w, x, y, z = self.attitude
        roll, pitch, _ = rotate((w, -x, -y, -z), self._spin)
        return roll, pitch, self._yaw_rate + self.yaw_loop.rate

    def step(self, dt: float, thrust: Vector, wind: Vector, payload: float) -> None:
        """`thrust` is normalised (NED); `payload` is a share of the empty mass."""
        frame, h = self._airframe, dt / _SUBSTEPS
        throttle, target, mass = (
            min(math.hypot(*thrust), 1.0),
            down_axis(thrust),
            frame.mass_kg * (1 + payload),
        )
        throttle, split = self.yaw_loop.step(dt, throttle)
        self._yaw += dt * (self._yaw_rate + self.yaw_loop.rate)
        self._charge = max(self._charge - dt * frame.battery_sag / 60, 0.8)
        if frame.roughness:
            kept = math.exp(-dt / _ROUGH_S)
            kicks = self._random.normal(0.0, frame.roughness * math.sqrt(1 - kept**2), 2).tolist()
            self._rough[:2] = [
                kept * old + new for old, new in zip(self._rough, kicks, strict=False)
            ]
        for _ in range(_SUBSTEPS):
            self._turn(h, target)
            self._throttle += (throttle - self._throttle) * -math.expm1(-h / frame.motor_lag_s)
            bend = 1 - frame.thrust_curve * (1 - self._throttle)
            uneven = frame.thrust_curve * split * split  # the faster motors gain more
            lift = self._charge * frame.full_thrust_n * (self._throttle * bend + uneven)
            vx, vy, vz = self.velocity
            air = wind[0] - vx, wind[1] - vy, wind[2] - vz
            (fx, fy, fz), down = self._drag(air), self._down
            if frame.translational_lift:
                edgewise = math.hypot(*cross(air, down))
                lift *= 1 + frame.translational_lift * min(edgewise, _FULL_LIFT) ** 2
            force = [
                (fx - lift * down[0]) / mass,
                (fy - lift * down[1]) / mass,
                (fz - lift * down[2]) / mass,
            ]
            if self._load and self.position[2] < 0:
                force = [a + b for a, b in zip(force, self._load.pull(h, force, air), strict=True)]
            vx, vy, vz = vx + h * force[0], vy + h * force[1], vz + h * (force[2] + GRAVITY)
            x, y, z = self.position
            if z + h * vz >= 0:  # the floor takes the descent, and friction its share of the rest
                kept = max(1 - _FRICTION * vz / (math.hypot(vx, vy) + 1e-12), 0.0)
                vx, vy, vz, z = kept * vx, kept * vy, 0.0, 0.0
            if x + h * vx > self.wall_north:
                vx = self._against_wall(h, x - self.wall_north, vx)
            if z + h * vz < self.ceiling_down and vz < 0:
                vz = 0.0
            self.position, self.velocity = (x + h * vx, y + h * vy, z + h * vz), (vx, vy, vz)

    def _against_wall(self, h: float, stretch: float, speed: float) -> float:
        stiffness = self.wall_stiffness
        if stiffness == math.inf:
            return min(speed, 0.0)
        pull = stiffness * stretch + 2 * _LINE_DAMPING * math.sqrt(stiffness) * speed
        return speed - h * max(pull, 0.0)

    def _drag(self, air: Vector) -> Vector:
        frame = self._airframe
        drag = frame.rotor_drag + frame.body_drag * math.hypot(*air)
        if self._is_round:
            return drag * air[0], drag * air[1], drag * air[2]
        (u, v, w), (x, y, z) = air, self._down
        north, east = -math.sin(self._yaw), math.cos(self._yaw)  # of the side
        axial = (frame.axial_drag - 1) * frame.rotor_drag * (u * x + v * y + w * z)
        sideways = (frame.side_drag - 1) * drag * (u * north + v * east)
        return (
            drag * u + axial * x + sideways * north,
            drag * v + axial * y + sideways * east,
            drag * w + axial * z,
        )

    def _turn(self, h: float, target: Vector) -> None:
        (x, y, z), (p, q, r) = self._down, self._spin
        north, east, down = cross(self._down, target)
        cosine, sine = math.cos(self._yaw), math.sin(self._yaw)
        roll = self._spun(h, 0, cosine * north + sine * east, cosine * p + sine * q)
        pitch = self._spun(h, 1, cosine * east - sine * north, cosine * q - sine * p)
        p, q, r = (
            cosine * roll - sine * pitch,
            sine * roll + cosine * pitch,
            self._spun(h, 2, down, r),
        )
        x, y, z = x + h * (q * z - r * y), y + h * (r * x - p * z), z + h * (p * y - q * x)
        size = math.hypot(x, y, z)
        self._down, self._spin = (x / size, y / size, z / size), (p, q, r)

    def _spun(self, h: float, axis: int, error: float, rate: float) -> float:
        """One axis's rate after a step of its attitude and rate loops."""
        (gain, stiffness, follow), most = self._loops[axis], self._airframe.torque
        asked = stiffness * (gain * error - rate)
        if abs(asked) > most:
            asked = math.copysign(most, asked)
        self._torque[axis] += follow * (asked - self._torque[axis])
        return rate + h * (self._torque[axis] + self._rough[axis]) / self.inertia
