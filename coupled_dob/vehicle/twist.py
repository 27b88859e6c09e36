"""Whether nav_msgs/Odometry's twist is in the frame that it was read in.

The message defines it in the body frame, and many estimators fill it in the world's. Only the
right reading adds up to the change of position.
"""

import math
from collections.abc import Sequence

from coupled_dob.arrays import UNKNOWN, ZERO, Components, Triple, Vector
from coupled_dob.vehicle.frames import rotate, swap_body, swap_world
from coupled_dob.vehicle.sync import Odometry
from coupled_dob.vehicle.timing import Decimator

OTHER_FRAME = {"body": "world", "world": "body"}

_WINDOW_S, _LONGEST_STEP_S = 0.3, 0.2
_KEPT = 0.9  # of the evidence, from one window to the next
_LEAST_M, _CLEAR = 0.05, 6.0  # of the misfit; how many times better the other reading must be


def other_reading(velocity: Components, attitude: Components, frame: str) -> Triple:
    """The velocity (NED), had the twist been taken to be in the other frame."""
    if frame == "world":
        return rotate(attitude, swap_body(swap_world(velocity)))
    w, x, y, z = attitude
    return swap_world(swap_body(rotate((w, -x, -y, -z), velocity)))


class TwistCheck:
    """`is_wrong` changes only on clear evidence, which takes motion while not facing east."""

    def __init__(self, frame: str) -> None:
        self.frame, self.is_wrong = frame, False
        self._misfits = [0.0, 0.0]  # m²: as read, and by the other reading
        self._t, self._windows = math.nan, Decimator(_WINDOW_S)
        self._readings: Sequence[Vector] = (ZERO, ZERO)
        self._places: Sequence[Vector] = (UNKNOWN, UNKNOWN)

    @property
    def cause(self) -> str:
        other = OTHER_FRAME[self.frame]
        return f"the odometry's twist is in the {other} frame, not the {self.frame} frame"

    @property
    def fault(self) -> str:
        return f"{self.cause}; set twist_frame:={OTHER_FRAME[self.frame]}"

    def step(self, odometry: Odometry) -> None:
        dt, self._t, before = odometry.t - self._t, odometry.t, self._readings
        self._readings = (
            odometry.velocity,
            other_reading(odometry.velocity, odometry.attitude, self.frame),
        )
        if 0 < dt < _LONGEST_STEP_S:
            self._places = [
                [p + 0.5 * dt * (a + b) for p, a, b in zip(*each, strict=True)]
                for each in zip(self._places, before, self._readings, strict=True)
            ]
            if not self._windows.tick(dt):
                return
            self._judge([math.dist(place, odometry.position) for place in self._places])
        self._places = (odometry.position,) * 2
        self._windows.reset()

    def _judge(self, misses: list[float]) -> None:
        if math.isfinite(sum(misses)):
            pairs = zip(self._misfits, misses, strict=True)
            read, other = self._misfits = [_KEPT * old + min(miss, 1.0) ** 2 for old, miss in pairs]
            if max(read, other) > max(_LEAST_M**2, _CLEAR * min(read, other)):
                self.is_wrong = read > other
