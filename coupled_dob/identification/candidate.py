"""A vehicle that might be the logged one, on one group of axes, and what is usual for each figure.

    tilt = A u,    A = exp(-delay s) / (1 + lag s (1 + b s + shape b² s²)),    b = rate lag
    v'   = B tilt - drag v,    B = gain exp(-late s) (1 + arm s² / g)

A is the attitude loop around the rate loop; vertically it is the motors. Roll and pitch each have
their own. A and B are also multiplied by free bumps, an octave wide, that grow with frequency, so
the fit at one frequency says little about another. The arm is how far the odometry's point lies
above the centre of gravity.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.identification.posterior import Unknown, Values
from coupled_dob.vehicle.cascade import DERIVATIVE_FILTER_S, HORIZONTAL, VERTICAL, AxisGains
from coupled_dob.vehicle.controller import CONTROLLERS
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.outside_force import Mounting

GAIN_NAMES = AxisGains._fields

_BUMPS_AT = np.array([1.5, 3.0, 6.0, 12.0, 24.0])  # rad/s
_BUMP_SPREADS = (0.02, 0.04, 0.07, 0.12, 0.2)  # of the log of the gain, and rad
_BUMPS = {
    part: [f"{part} {kind} {w:g}" for kind in ("gain", "phase") for w in _BUMPS_AT]
    for part in ("attitude", "body")
}
_USUAL = {
    HORIZONTAL: {
        "position_p": Unknown(1.1, 0.35),
        "velocity_p": Unknown(2.3, 0.4),
        "velocity_i": Unknown(0.8, 0.9),
        "velocity_d": Unknown(0.28, 0.6),
        "lag_s": Unknown(0.17, 0.3),
        "rate_lag": Unknown(0.33, 0.35),  # b, over the lag
        "shape": Unknown(0.3, 0.4),
        "delay_s": Unknown(0.007, 0.5),
        "pitch_lag": Unknown(1.0, 0.08),  # pitch's over the mean; roll's is the inverse
        "pitch_rate_lag": Unknown(1.0, 0.15),
        "tilt_gain": Unknown(1.0, 0.01),
        "gain": Unknown(1.0, 0.12),
        "late_s": Unknown(0.0, 0.012, False),
        "drag": Unknown(0.22, 0.15, False),
        "thrust_scale": Unknown(1.0, 0.002),  # of the logged command, over the law's
        "leak": Unknown(0.0, 0.02, False),  # of the integrator, by PX4's anti-windup
    },
    VERTICAL: {
        "position_p": Unknown(1.05, 0.3),
        "velocity_p": Unknown(5.5, 0.5),
        "velocity_i": Unknown(2.0, 0.5),
        "velocity_d": Unknown(0.04, 1.2),
        "lag_s": Unknown(0.05, 0.45),
        "rate_lag": Unknown(0.08, 0.7),
        "delay_s": Unknown(0.007, 0.5),
        "gain": Unknown(1.2, 0.2),
        "drag": Unknown(0.12, 0.12, False),
        "thrust_scale": Unknown(1.0, 0.15),  # PX4 lifts by a hover thrust of its own
        "tilt_lag_s": Unknown(0.0, 0.03, False),  # these three: what tilting costs in lift
        "tilted_drag": Unknown(0.0, 0.25, False),
        "tilt_cost": Unknown(1.0, 0.1, False),
    },
}
# The user's own controller: often stiffer than PX4's, with no integrator, and behind a link.
_OWN = {
    "position_p": Unknown(1.5, 0.5),
    "velocity_p": Unknown(4.0, 0.6),
    "velocity_i": Unknown(0.15, 1.5),
    "velocity_d": Unknown(0.02, 1.5),
    "delay_s": Unknown(0.01, 0.7),
    "thrust_scale": Unknown(1.0, 0.2),
    "leak": Unknown(0.0, 0.0, False),
}
_NEUTRAL = {
    "shape": 0.0,
    "pitch_lag": 1.0,
    "pitch_rate_lag": 1.0,
    "tilt_gain": 1.0,
    "late_s": 0.0,
    "leak": 0.0,
    "arm_m": 0.0,
}
UNKNOWN_ARM = Unknown(0.0, 0.035, False)


def unknowns(
    group: str, controller: str, usual_delay_s: float, is_guided: bool = False
) -> dict[str, Unknown]:
    """`is_guided` is whether the logs hold what the controller was given."""
    found = {name: Unknown(value, 0.0, False) for name, value in _NEUTRAL.items()} | _USUAL[group]
    found["link_delay_s"] = Unknown(1.2 * usual_delay_s, 0.02, False)
    found["stamp_s"] = Unknown(0.0, 0.01, False)  # how late the logged command is stamped
    for part, names in _BUMPS.items():
        share = 1.0 if group == HORIZONTAL or part == "body" else 0.0
        pairs = zip(names, 2 * _BUMP_SPREADS, strict=True)
        found |= {name: Unknown(0.0, share * spread, False) for name, spread in pairs}
    assumes_mass = not CONTROLLERS[controller].tilts_by_gravity
    if assumes_mass and group == HORIZONTAL:  # its tilt depends on that mass
        found |= {"tilt_gain": Unknown(1.0, 0.15), "thrust_scale": Unknown(1.0, 0.2)}
    if assumes_mass and group == VERTICAL:  # it commands a force, through a map of its own
        found["gain"] = Unknown(1.0, 0.25)
    if assumes_mass and is_guided:
        found = {"lead_s": Unknown(0.0, 0.0, False)} | found | _OWN
    if assumes_mass and is_guided and group == HORIZONTAL:
        # `lead_s` is what the lead of a command of body rates lacks.
        found |= {"lag_s": Unknown(0.14, 0.5), "lead_s": Unknown(0.0, 0.08, False)}
        found |= {"tilt_gain": Unknown(1.0, 0.25)}
    return found


class Frequencies:
    """jω of any shape, with the bumps there."""

    def __init__(self, s: Array) -> None:
        self.s = s
        octaves = np.log2(np.minimum(np.abs(s), _BUMPS_AT[-1])[..., None] / _BUMPS_AT)
        bumps = np.exp(-0.5 * (octaves / 0.6) ** 2)
        self.bumps = np.concatenate([bumps, 1j * bumps], axis=-1)


class Candidate(NamedTuple):
    """`axis` is 1 for pitch, -1 for roll, and 0 for their mean."""

    values: Values
    axis: int = 0

    @property
    def gains(self) -> AxisGains:
        return AxisGains(*(self.values[name] for name in GAIN_NAMES))

    @property
    def link_delay_s(self) -> float:
        return max(self.values["link_delay_s"], 0.0)

    @property
    def drag(self) -> float:
        return max(self.values["drag"], 0.0)

    def attitude(self, at: Frequencies) -> Array:
        """A."""
        x, bumps = self.values, at.bumps @ [self.values[name] for name in _BUMPS["attitude"]]
        return np.asarray(x["tilt_gain"] * np.exp(bumps - x["delay_s"] * at.s) / self.loop(at.s))

    def loop(self, s: Any) -> Any:
        """A's denominator."""
        x = self.values
        lag = x["lag_s"] * x["pitch_lag"] ** self.axis * s
        rate = x["lag_s"] * x["rate_lag"] * x["pitch_rate_lag"] ** self.axis * s
        return 1 + lag * (1 + rate * (1 + x["shape"] * rate))

    def body(self, at: Frequencies) -> Array:
        """B."""
        bumps = at.bumps @ [self.values[name] for name in _BUMPS["body"]]
        return np.asarray(self.values["gain"] * np.exp(bumps) * mounted(self.mounting, at.s))

    @property
    def mounting(self) -> Mounting:
        return Mounting(self.values["arm_m"], self.values["late_s"])

    def shifted(self, arm_m: float) -> "Candidate":
        """With its centre of gravity that much lower, as under a load."""
        return self._replace(values={**self.values, "arm_m": self.values["arm_m"] + arm_m})

    def answer(self, at: Frequencies) -> Array:
        """From the command to the acceleration, before drag."""
        answer = self.attitude(at) * self.body(at)
        if inner := self.values.get("tilt_feedback"):  # the controller's own, as in an MPC
            return np.asarray(answer / (1 + inner * answer / (1 + DERIVATIVE_FILTER_S * at.s)))
        return np.asarray(answer)

    def plant(self, at: Frequencies) -> Array:
        """From the command to the velocity."""
        return np.asarray(self.answer(at) / (at.s + self.drag))


def mounted(mounting: Mounting, s: Array) -> Array:
    """From the acceleration of the centre of gravity to that of the odometry."""
    return np.asarray(np.exp(-mounting.late_s * s) * (1 + mounting.arm_m * s * s / GRAVITY))


def gains_of(vehicles: Sequence[Candidate]) -> AxisGains:
    """Each gain as a column, with a row for each vehicle."""
    return AxisGains(*np.transpose([vehicle.gains for vehicle in vehicles])[:, :, None])
