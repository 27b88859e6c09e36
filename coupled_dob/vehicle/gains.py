"""PX4's default position controller gains, which the simulator flies and the margin assumes."""

from __future__ import annotations

from typing import NamedTuple


class AxisGains(NamedTuple):
    position_p: float
    velocity_p: float
    velocity_i: float
    velocity_d: float


PX4_HORIZONTAL = AxisGains(0.95, 1.8, 0.4, 0.2)
PX4_VERTICAL = AxisGains(1.0, 4.0, 2.0, 0.0)
DERIVATIVE_FILTER_S = 0.032  # 5 Hz
