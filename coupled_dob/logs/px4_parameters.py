"""What PX4's parameters say of its cascade."""

import re
from collections.abc import Mapping

from coupled_dob.errors import SettingsError
from coupled_dob.vehicle.cascade import AxisGains, CascadeGains, Limits

_GAINS = [
    f"MPC_{axes}_{term}"
    for axes in ("XY", "Z")
    for term in ("P", "VEL_P_ACC", "VEL_I_ACC", "VEL_D_ACC")
]
_LIMITS = ("MPC_XY_VEL_MAX", "MPC_Z_VEL_MAX_UP", "MPC_Z_VEL_MAX_DN", "MPC_TILTMAX_AIR")
# The least of these, each over its divisor, is the land detector's threshold for "not sinking".
_SINKING = {
    "LNDMC_Z_VEL_MAX": (0.25, 1.0),
    "MPC_LAND_CRWL": (0.3, 1.2),
    "MPC_LAND_SPEED": (0.7, 1.2),
}
_CLEARLY = 1.1  # a setpoint must ask for this much more
PARAMETER_NAMES = (*_GAINS, *_LIMITS, *_SINKING, "MC_ROLL_P", "MPC_ACC_DECOUPLE")

_MAY_BE_ZERO = re.compile(r"XY_P$|_[ID]_ACC$")
_LARGEST = 100.0


def cascade_gains(parameters: Mapping[str, float]) -> CascadeGains | None:
    """None where none of the gains is there. Those that are missing take PX4's defaults."""
    if not any(name in parameters for name in _GAINS):
        return None
    usual = CascadeGains()
    defaults = (*usual.horizontal, *usual.vertical, *Limits()[: len(_LIMITS)])
    values = []
    for name, default in zip((*_GAINS, *_LIMITS), defaults, strict=True):
        value = float(f"{parameters.get(name, default):.6g}")  # as it was typed, before float32
        if not (0 < value < _LARGEST or (value == 0 and _MAY_BE_ZERO.search(name))):
            raise SettingsError(f"{name} is {value:g}, which PX4 cannot fly with; correct it")
        values.append(value)
    limits = None
    if any(name in parameters for name in (*_LIMITS, *_SINKING)):
        limits = Limits(*values[8:])._replace(landing=_landing_speed(parameters))
    return CascadeGains(AxisGains(*values[:4]), AxisGains(*values[4:8]), limits)


def _landing_speed(parameters: Mapping[str, float]) -> float:
    speeds = []
    for name, (default, divisor) in _SINKING.items():
        if not 0 < (value := parameters.get(name, default)) < _LARGEST:
            raise SettingsError(f"{name} is {value:g}, which PX4 cannot land with; correct it")
        speeds.append(value / divisor)
    return round(_CLEARLY * min(speeds), 4)


def unsupported_setting(parameters: Mapping[str, float]) -> str:
    """The cause and the remedy, where PX4's law is not the one that the feedforward rests on."""
    if parameters.get("MPC_ACC_DECOUPLE", 1):
        return ""
    return (
        "MPC_ACC_DECOUPLE is 0, so the tilt follows the vertical command too, which is not"
        " modelled; set it to 1, and fly again"
    )
