"""Smooth paths of any size and speed, as offsets from a hover (NED)."""

import math
from typing import NamedTuple

from coupled_dob.arrays import ZERO
from coupled_dob.sim.moves import MOVES, blend
from coupled_dob.vehicle.cascade import Setpoint

_SPEEDING_UP, _LEAST_RAMP_S = 2.0, 2.0  # m/s^2 on average
_REST_S = 2.0  # at each end of a dash
_PEAK_SPEED = 15 / 8  # of a blend


class Course(NamedTuple):
    """`shape` is hover, circle, eight, dashes or one of MOVES. `speed` is the highest, in m/s."""

    shape: str = "hover"
    size_m: float = 0.0
    speed: float = 0.0

    def at(self, t: float) -> Setpoint:
        if self.shape == "hover" or t <= 0:
            return Setpoint(ZERO, ZERO, ZERO)
        if self.shape in MOVES:
            return MOVES[self.shape].plan(t)
        axes = self._dashes(t) if self.shape == "dashes" else self._laps(t)
        return Setpoint(*((north, east, 0.0) for north, east in zip(*axes, strict=True)))

    def _dashes(self, t: float) -> list[tuple[float, ...]]:
        """There and back, with a rest between."""
        dash_s = _PEAK_SPEED * self.size_m / self.speed
        count, into = divmod(t, dash_s + _REST_S)
        done, rate, bend = blend(into, dash_s)
        along = (1 - done, -rate, -bend) if count % 2 else (done, rate, bend)
        return [tuple(share * self.size_m * part for part in along) for share in (0.8, 0.6)]

    def _laps(self, t: float) -> list[tuple[float, ...]]:
        is_eight, ramp_s = self.shape == "eight", max(self.speed / _SPEEDING_UP, _LEAST_RAMP_S)
        full = self.speed / self.size_m / (math.sqrt(2) if is_eight else 1)
        s, (share, growth, _) = min(t / ramp_s, 1.0), blend(t, ramp_s)
        angle = full * (ramp_s * s**4 * (2.5 - 3 * s + s * s) + max(t - ramp_s, 0.0))
        rate, bend = full * share, full * growth

        def wave(size: float, turns: int, phase: float) -> tuple[float, ...]:
            sine, cosine = (size * f(turns * angle + phase) for f in (math.sin, math.cos))
            return (
                sine - size * math.sin(phase),
                cosine * turns * rate,
                cosine * turns * bend - sine * (turns * rate) ** 2,
            )

        east = wave(self.size_m / 2, 2, 0.0) if is_eight else wave(self.size_m, 1, -math.pi / 2)
        return [wave(self.size_m, 1, 0.0), east]
