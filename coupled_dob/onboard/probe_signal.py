"""The probe's motion: small sines on all three axes, up to where the loop rings.

Most are whole trajectories. A few move the velocity setpoint alone, or the position setpoint alone:
feedback cannot tell Kp from Ki / Kv, but setpoints that disagree can.
"""

import math

import numpy as np

FULL_RADIUS_M = 1.0

# Each sine is an odd multiple of this, so that products of two fall between them.
_BASE = 0.175  # rad/s
_WHOLE = (
    (5, 11, 19, 29, 43, 59, 79, 101, 125),
    (7, 13, 21, 33, 47, 65, 85, 109, 131),
    (9, 15, 25, 37, 53, 71, 93, 117, 141, 163),
)
_VELOCITY_ALONE = ((3, 23), (5, 17), (5, 31))
_POSITION_ALONE = ((7, 15), (3, 9), (3, 19))
_ACCELERATION = (0.33, 0.33, 0.25)  # m/s^2, of each whole sine
_REACH_M = (0.14, 0.14, 0.06)  # and its largest amplitude
_VELOCITY = (0.06, 0.06, 0.04)  # m/s
_POSITION = (0.05, 0.05, 0.03)  # m
_PHASE_STEP = 1.49  # rad, times a sine's place squared: this one keeps the peak of tilt low


class ProbeSignal:
    """A smaller radius shrinks the slow sines most, since the quick ones need no room.
    One above the full radius adds no motion.

    A controller that limits `jerk` (m/s^3, of each sine) tells its gains, and keeps the height.
    """

    def __init__(self, radius_m: float, jerk: float = math.inf) -> None:
        size = min(radius_m / FULL_RADIUS_M, 1.0)
        axes, multiples = list[int](), list[int]()
        weights: list[tuple[complex, ...]] = []  # on position, velocity and acceleration
        is_shaped = jerk < math.inf
        for axis in range(2 if is_shaped else 3):
            for multiple in _WHOLE[axis]:
                w = _BASE * multiple
                metres = min(size**0.5 * _ACCELERATION[axis] / w**2, size**1.5 * _REACH_M[axis])
                metres = min(metres, jerk / w**3)
                weights.append((metres, 1j * w * metres, -w * w * metres))
            size_apart = 0.0 if is_shaped else size
            weights += [(0, size_apart * _VELOCITY[axis], 0)] * len(_VELOCITY_ALONE[axis])
            weights += [(size_apart * _POSITION[axis], 0, 0)] * len(_POSITION_ALONE[axis])
            multiples += [*_WHOLE[axis], *_VELOCITY_ALONE[axis], *_POSITION_ALONE[axis]]
            axes += [axis] * (len(multiples) - len(axes))
        self._rates = 1j * _BASE * np.array(multiples)
        self._weights = np.transpose(weights)[:, None] * np.eye(3)[axes].T
        self._weights *= np.exp(1j * _PHASE_STEP * np.arange(len(axes)) ** 2)

    def at(self, t: float, scale: float) -> list[list[float]]:
        """Position, velocity and acceleration (NED), t seconds in."""
        return (scale * self._weights.dot(np.exp(self._rates * t)).real).tolist()
