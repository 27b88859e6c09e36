"""What ArduPilot's parameters say of its cascade, under the names of 4.6 and of 4.7."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from coupled_dob.errors import SettingsError
from coupled_dob.vehicle.cascade import DERIVATIVE_FILTER_S, AxisGains, CascadeGains, Limits
from coupled_dob.vehicle.dynamics import GRAVITY

LONGEST_TIMEOUT_S = 0.3
DIAGNOSTICS_KEY = "ardupilot_parameters"  # under which the node reports them, for the bag

_CENTI = 0.01
_UNLIMITED = 99.0  # m/s: the cascade itself limits no speed, only the shaper before it does
_LARGEST = 1e4
_DERIVATIVE_HZ = (4.0, 6.25)  # near enough to the cascade's own filter
_OPTIONS = {16: "no position feedback", 32: "no velocity feedback", 64: "the waypoint navigator"}


class Parameters(NamedTuple):
    """In SI units, but for angles in degrees. The defaults are those of 4.6."""

    position_p: float = 1.0
    velocity_p: float = 2.0
    velocity_i: float = 1.0
    velocity_d: float = 0.5
    error_hz: float = 5.0
    input_s: float = 0.15
    derivative_hz: float = 5.0
    velocity_ff: float = 0.0
    jerk: float = 5.0
    acceleration: float = 2.5
    speed: float = 10.0
    height_p: float = 1.0
    climb_p: float = 5.0
    vertical_jerk: float = 5.0
    vertical_acceleration: float = 1.0
    climb: float = 2.5
    descent: float = 1.5
    tilt: float = 30.0
    position_tilt: float = 0.0
    has_rate_feedforward: float = 1.0
    roll_rate: float = 0.0
    pitch_rate: float = 0.0
    roll_acceleration: float = 1100.0
    pitch_acceleration: float = 1100.0
    timeout_s: float = 3.0
    options: float = 0.0

    @classmethod
    def of(cls, named: Mapping[str, float]) -> "Parameters":
        """Any but the four gains may be left at its default."""
        values = {}
        for field, names in _NAMES.items():
            name = next((name for name in reversed(names) if name in named), "")
            if not name and field in AxisGains._fields:
                raise SettingsError(f"{' or '.join(names)} is missing; give all of a Copter's")
            if name:
                value = values[field] = float(f"{named[name] * names[name]:.6g}")
                if not (0 < value < _LARGEST or value == 0 and field in _MAY_BE_ZERO):
                    raise SettingsError(
                        f"{name} is {named[name]:g}, which ArduPilot cannot fly with; correct it"
                    )
        return cls(**values)

    def named(self) -> dict[str, float]:
        """Under the names and in the units of 4.6."""
        oldest = (next(iter(_NAMES[field].items())) for field in self._fields)
        return {name: round(x / unit, 6) for (name, unit), x in zip(oldest, self, strict=True)}

    @property
    def filter_s(self) -> float:
        """The lag of the velocity error."""
        return 1 / (math.tau * self.error_hz) if self.error_hz else 0.0

    @property
    def usable_jerk(self) -> float:
        """The shaper also keeps within what the attitude loop is allowed."""
        if not self.has_rate_feedforward:
            return self.jerk
        rate = GRAVITY * math.radians(min(self.roll_rate, self.pitch_rate))
        snap = GRAVITY * math.radians(min(self.roll_acceleration, self.pitch_acceleration))
        return min(x for x in (self.jerk, rate, 0.5 * math.sqrt(self.acceleration * snap)) if x)

    @property
    def gains(self) -> CascadeGains:
        """Those under which the package's cascade has ArduPilot's feedback, before its filter.

        ArduPilot's D term acts on the whole error, so it adds to the velocity gain. All terms match
        exactly but the integrator's, which may be a little weaker.
        """
        kp, kv, ki, kd = self[:4]
        damping, stiffness = kv + kd * kp, ki + kv * kp
        spread = math.sqrt(max(stiffness**2 - 4 * damping * ki * kp, 0.0))
        horizontal = (
            (stiffness + spread) / (2 * damping),
            damping,
            (stiffness - spread) / 2,
            kd * max(1 - kp * DERIVATIVE_FILTER_S, 0.0),
        )
        return CascadeGains(
            AxisGains(*(round(gain, 4) for gain in horizontal)),
            AxisGains(self.height_p, self.climb_p, 0.0, 0.0),
            Limits(_UNLIMITED, _UNLIMITED, _UNLIMITED, self.position_tilt or self.tilt),
            self,
        )

    @property
    def hazard(self) -> str:
        """Why no change may be made to its setpoints, with the remedy."""
        if self.timeout_s > LONGEST_TIMEOUT_S:
            return (
                f"GUID_TIMEOUT is {self.timeout_s:g} s, and ArduPilot would fly a dead node's last"
                f" setpoint for that long; set it to {LONGEST_TIMEOUT_S:g}"
            )
        if chosen := [bit for bit in _OPTIONS if int(self.options) & bit]:
            return (
                f"GUID_OPTIONS chooses {' and '.join(_OPTIONS[bit] for bit in chosen)}; set it to"
                f" {int(self.options) - sum(chosen)}"
            )
        return self.unmodelled

    @property
    def unmodelled(self) -> str:
        """The cause and the remedy, where its law is not the one that the feedforward rests on."""
        if self.velocity_ff:
            return f"{_both('velocity_ff')} is not modelled; set it to 0"
        if self.velocity_d and not _DERIVATIVE_HZ[0] <= self.derivative_hz <= _DERIVATIVE_HZ[1]:
            return f"{_both('derivative_hz')} is modelled only near 5 Hz; set it to 5"
        return ""

    def change_from(self, trained: "Parameters") -> str:
        """The first of those that set the loop's response which is not as it was in training."""
        for field in _OF_THE_LOOP:
            now, then = getattr(self, field), getattr(trained, field)
            if not math.isclose(now, then, rel_tol=0.02):
                return f"{_both(field)} is {now:g}, and the model's {then:g}; calibrate again"
        return ""


def _plain(*names: str) -> dict[str, float]:
    return dict.fromkeys(names, 1.0)


# For each field, its names with their units, the oldest first.
_NAMES = {
    "position_p": _plain("PSC_POSXY_P", "PSC_NE_POS_P"),
    "velocity_p": _plain("PSC_VELXY_P", "PSC_NE_VEL_P"),
    "velocity_i": _plain("PSC_VELXY_I", "PSC_NE_VEL_I"),
    "velocity_d": _plain("PSC_VELXY_D", "PSC_NE_VEL_D"),
    "error_hz": _plain("PSC_VELXY_FLTE", "PSC_NE_VEL_FLTE"),
    "input_s": _plain("ATC_INPUT_TC"),
    "derivative_hz": _plain("PSC_VELXY_FLTD", "PSC_NE_VEL_FLTD"),
    "velocity_ff": _plain("PSC_VELXY_FF", "PSC_NE_VEL_FF"),
    "jerk": _plain("PSC_JERK_XY", "PSC_JERK_NE", "PSC_NE_JERK"),
    "acceleration": {"WPNAV_ACCEL": _CENTI, "WP_ACC": 1.0},
    "speed": {"WPNAV_SPEED": _CENTI, "WP_SPD": 1.0},
    "height_p": _plain("PSC_POSZ_P", "PSC_D_POS_P"),
    "climb_p": _plain("PSC_VELZ_P", "PSC_D_VEL_P"),
    "vertical_jerk": _plain("PSC_JERK_Z", "PSC_JERK_D", "PSC_D_JERK"),
    "vertical_acceleration": {"WPNAV_ACCEL_Z": _CENTI, "WP_ACC_Z": 1.0},
    "climb": {"WPNAV_SPEED_UP": _CENTI, "WP_SPD_UP": 1.0},
    "descent": {"WPNAV_SPEED_DN": _CENTI, "WP_SPD_DN": 1.0},
    "tilt": {"ANGLE_MAX": _CENTI, "ATC_ANGLE_MAX": 1.0},
    "position_tilt": _plain("PSC_ANGLE_MAX"),
    "has_rate_feedforward": _plain("ATC_RATE_FF_ENAB"),
    "roll_rate": _plain("ATC_RATE_R_MAX"),
    "pitch_rate": _plain("ATC_RATE_P_MAX"),
    "roll_acceleration": {"ATC_ACCEL_R_MAX": _CENTI, "ATC_ACC_R_MAX": 1.0},
    "pitch_acceleration": {"ATC_ACCEL_P_MAX": _CENTI, "ATC_ACC_P_MAX": 1.0},
    "timeout_s": _plain("GUID_TIMEOUT"),
    "options": _plain("GUID_OPTIONS"),
}
NAMES = tuple(name for names in _NAMES.values() for name in names)
_OF_THE_LOOP = (*AxisGains._fields, "error_hz", "input_s", "has_rate_feedforward")
_MAY_BE_ZERO = (
    *("velocity_i", "velocity_d", "velocity_ff", "error_hz", "derivative_hz", "input_s"),
    *("position_tilt", "has_rate_feedforward", "roll_rate", "pitch_rate"),
    *("roll_acceleration", "pitch_acceleration", "timeout_s", "options"),
)


def hazard_of(named: Mapping[str, float]) -> str:
    """As `Parameters.hazard`, of those that were read in flight, if any."""
    if not named:
        return (
            "ArduPilot Copter's parameters are not read yet; MAVROS can take a minute to load them"
        )
    try:
        return Parameters.of(named).hazard
    except SettingsError as error:
        return str(error)


def is_complete(named: Mapping[str, float]) -> bool:
    return all(any(name in named for name in names) for names in _NAMES.values())


def _both(field: str) -> str:
    old, *newer = _NAMES[field]
    return f"{old} ({newer[-1]} in 4.7)" if newer else old
