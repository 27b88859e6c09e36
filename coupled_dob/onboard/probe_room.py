"""How much room a probed vehicle has left: in place, in tilt, in torque and in thrust."""

import math

from coupled_dob.arrays import Vector, is_given
from coupled_dob.onboard.probe_signal import FULL_RADIUS_M
from coupled_dob.vehicle.frames import rotate
from coupled_dob.vehicle.sync import Odometry

OUT_OF_ROOM = "the vehicle strayed"

_MOST_TILT_DEG = 20.0
# Shares of the radius and of the most tilt, at which the probe eases off and at which it ends.
_TIGHT, _STRAYED = 0.6, 0.85
_SMOOTHING_S, _MEMORY_S = 0.012, 2.5
_SQUARE = 0.79  # mean(|x|)² / mean(x²) is 0.64 for a sum of sines or noise, and 1 for a square wave
_LOPSIDED = 0.75  # skewness
_LEAST_CHANGE = 0.4  # rad/s^2 or m/s^2, RMS
_SAG = 0.25  # of the radius that it moves in: a vehicle that stays so low is short of thrust
_USUAL_TILT_S = 3.0


class _Shape:
    """How a rate's changes are spread. A limit of torque squares them off, and one of thrust cuts
    off one side. Noise hides both, so it never raises a false alarm."""

    def __init__(self) -> None:
        self._rate, self._change, self._weight = math.nan, 0.0, 0.0
        self._moments = [0.0, 0.0, 0.0]  # |x|, x², x³

    def update(self, dt: float, rate: float) -> None:
        step, self._rate = rate - self._rate, rate
        if is_given(step):
            x = self._change = self._change + (step - dt * self._change) / (dt + _SMOOTHING_S)
            self._weight += (1 - self._weight) * dt / (dt + _MEMORY_S)
            share, pairs = (
                dt / (dt + _MEMORY_S) / self._weight,
                zip(self._moments, (abs(x), x * x, x**3), strict=True),
            )
            self._moments = [old + share * (new - old) for old, new in pairs]

    @property
    def is_square(self) -> bool:
        size, power, _ = self._moments
        return self._is_telling and size**2 > _SQUARE * power

    @property
    def is_lopsided(self) -> bool:
        _, power, cube = self._moments
        return self._is_telling and cube > _LOPSIDED * power**1.5

    @property
    def _is_telling(self) -> bool:
        return self._weight > 0.9 and self._moments[1] > _LEAST_CHANGE**2


class Room:
    """`shortage` says why the probe should ease off, and `breach` why it must end."""

    def __init__(self, radius_m: float) -> None:
        self._radius_m, self._most_sag_m = radius_m, _SAG * min(radius_m, FULL_RADIUS_M)
        self._usual_tilt: Vector | None = None  # what the wind asks for
        self._angles = math.nan, math.nan
        self.shortage = self.breach = ""
        self.is_tight = False  # in place or in tilt
        self.start_shaking()

    def start_shaking(self) -> None:
        self._roll, self._pitch, self._sink = _Shape(), _Shape(), _Shape()
        self._sag_m = 0.0

    def update(self, dt: float, odometry: Odometry, centre: Vector, is_saturated: bool) -> None:
        w, x, y, z = attitude = odometry.attitude
        down = rotate(attitude, (0.0, 0.0, 1.0))
        usual, share = self._usual_tilt or down, dt / (dt + _USUAL_TILT_S)
        self._usual_tilt = [old + share * (new - old) for old, new in zip(usual, down, strict=True)]
        tilt = math.degrees(math.dist(down, usual)) / _MOST_TILT_DEG
        distance = math.dist(odometry.position, centre) / self._radius_m
        self._sag_m += share * (odometry.position[2] - centre[2] - self._sag_m)
        pitch, roll, _ = rotate((w, -x, -y, -z), (0.0, 0.0, 1.0))
        self._roll.update(dt, (roll - self._angles[0]) / dt)
        self._pitch.update(dt, (pitch - self._angles[1]) / dt)
        self._sink.update(dt, odometry.velocity[2])
        self._angles, sags = (roll, pitch), self._sag_m > self._most_sag_m
        signs = {
            "short of torque": self._roll.is_square or self._pitch.is_square,
            "short of thrust": is_saturated or sags or self._sink.is_lopsided,
            "near its limit of tilt": tilt > _TIGHT,
            "near the edge of its room": distance > _TIGHT,
        }
        self.shortage = next((name for name, is_seen in signs.items() if is_seen), "")
        self.is_tight, self.breach = max(tilt, distance) > _TIGHT, ""
        if distance > _STRAYED:
            self.breach = f"{OUT_OF_ROOM} {distance * self._radius_m:.2f} m from its setpoint"
        elif not tilt <= _STRAYED:
            self.breach = f"the vehicle tilted by {tilt * _MOST_TILT_DEG:.0f} degrees"
