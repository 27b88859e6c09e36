"""Cancels the measured outside force before it has moved the vehicle. Vectors are north + j east.

The force is followed as a polynomial of first degree in time, and read `lead_s` ahead. The error
observer is not told of it, and so sees only what is left.
"""

from typing import NamedTuple

from coupled_dob.vehicle.dynamics import Dynamics
from coupled_dob.vehicle.outside_force import ForceMeter, Mounting
from coupled_dob.vehicle.sync import Odometry

WASHOUT = 0.2  # rad/s: a slower force is the error observer's
SLOW = 1.8  # rad/s: most of a gust is slower, and most of a slung load's swing is quicker
ROLL_OFF = 30.0, 0.4  # rad/s and damping: the probe ends there, and a rate loop may ring above

_LARGEST = 1.5  # m/s^2: more is no gust, but a blow
_POWER_S, _FALL_S, _RISE_S = 5.0, 0.1, 1.0


class GustTuning(NamedTuple):
    """With no `gain` nothing is fed forward.

    A lever arm that is taken too long drives the tilt to swing, and one too short damps it. So the
    meter's is `shortened_m` short, for a centre of gravity that has moved since calibration.
    """

    gain: float = 0.0
    bandwidth: float = 9.0  # rad/s
    damping: float = 1.0
    lead_s: float = 0.2
    shortened_m: float = 0.0
    floor: float = 1.0  # m/s^2 RMS: what noise and calm air can explain


NO_GUSTS = GustTuning()


class _Follower:
    """A lag of second order, stepped backwards in time, which is stable at any rate."""

    def __init__(self, bandwidth: float, damping: float) -> None:
        self._bandwidth, self._damping = bandwidth, damping
        self.value = self.slope = 0j

    def step(self, dt: float, target: complex) -> complex:
        step = self._bandwidth * dt
        self.slope += self._bandwidth * step * (target - self.value)
        self.slope /= 1 + step * (2 * self._damping + step)
        self.value += dt * self.slope
        return self.value


class Gusts:
    """`value` is the acceleration to add.

    Its `share` is whole where the slow force has twice the power of the floor and of the quick
    force, and zero where it has no more. So calm air, noise and a swinging load each get none.
    """

    def __init__(self, tuning: GustTuning, mounting: Mounting, dynamics: Dynamics) -> None:
        self._tuning, self._drag = tuning, dynamics.drag
        self._meter = ForceMeter(mounting._replace(arm_m=mounting.arm_m - tuning.shortened_m))
        self.forget()

    def forget(self) -> None:
        self._slow_power = self._quick_power = 0.0
        self.interrupt()

    def interrupt(self) -> None:
        self._seen_s = self._allowed = self.share = 0.0
        self._rolled = _Follower(*ROLL_OFF)
        self._force = _Follower(self._tuning.bandwidth, self._tuning.damping)
        self._steady = self._slower = self._slow = self.value = 0j
        self._is_continued = False

    def step(self, dt: float, odometry: Odometry, rests: bool) -> complex:
        """`rests` is that the force is a wall's, or that PX4 has no room to answer it."""
        gain, _, _, lead_s, _, floor = self._tuning
        force = self._meter.step(dt * self._is_continued, odometry) if gain else None
        if force is None:
            self.interrupt()
            self._is_continued = True
            return 0j
        force += self._drag * self._meter.velocity  # the plan's feedforward has that part
        # After a start or a rest, the steady part is the mean since then.
        self._seen_s = min(self._seen_s + dt, _FALL_S if rests else 1 / WASHOUT)
        self._steady += (force - self._steady) * min(dt / self._seen_s, 1.0)
        force = self._force.step(dt, self._rolled.step(dt, force - self._steady))
        step = SLOW * dt / (1 + SLOW * dt)
        self._slow += step * (force - self._slow)
        self._slower += step * (self._slow - self._slower)
        if rests:
            self._allowed = max(self._allowed - dt / _FALL_S, 0.0)
        else:
            self._allowed = min(self._allowed + dt / _RISE_S, 1.0)
            self._slow_power += (abs(self._slower) ** 2 - self._slow_power) * dt / _POWER_S
            quick = abs(force - 2 * self._slow + self._slower) ** 2
            self._quick_power += (quick - self._quick_power) * dt / _POWER_S
        worth = 2 - 2 * max(self._quick_power, floor**2) / (self._slow_power + 1e-9)
        self.share = self._allowed * min(max(worth, 0.0), 1.0)
        ahead = force + lead_s * self._force.slope
        self.value = -self.share * gain * ahead * _LARGEST / max(abs(ahead), _LARGEST)
        return self.value
