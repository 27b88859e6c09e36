"""PX4's parameters, from a file or a ULog, as the cascade's gains."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path

from coupled_dob.core.cascade import AxisGains, CascadeGains, Limits
from coupled_dob.errors import LogError, SettingsError
from coupled_dob.files import text_encoding

_GAINS = [
    f"MPC_{axes}_{term}"
    for axes in ("XY", "Z")
    for term in ("P", "VEL_P_ACC", "VEL_I_ACC", "VEL_D_ACC")
]
_LIMITS = ("MPC_XY_VEL_MAX", "MPC_Z_VEL_MAX_UP", "MPC_Z_VEL_MAX_DN", "MPC_TILTMAX_AIR")
_MAY_BE_ZERO = re.compile(r"XY_P$|_[ID]_ACC$")
_LARGEST = 100.0
_MAX_BYTES = 4 << 20
# QGroundControl: "1 1 NAME value type". Scripts: "param set NAME value". The shell's `param show`:
# "x + NAME [12,345] : value". Others: "NAME,value" or "NAME: value".
_LINE = re.compile(r"\b(MP?C_[A-Z0-9_]+)[\"']?(?:\s*\[[\d, -]+\])?[\s,;:=]*[\"']?([^\s;\"'#]*)")
_DECIMAL_COMMA = re.compile(r"\d+,\d+")


def cascade_gains(parameters: Mapping[str, float]) -> CascadeGains | None:
    """None where none of the gains is there. Those that are missing take PX4's defaults."""
    if not any(name in parameters for name in _GAINS):
        return None
    usual = CascadeGains()
    defaults = (*usual.horizontal, *usual.vertical, *Limits())
    values = []
    for name, default in zip((*_GAINS, *_LIMITS), defaults, strict=True):
        value = float(f"{parameters.get(name, default):.6g}")  # as it was typed, before float32
        if not (0 < value < _LARGEST or (value == 0 and _MAY_BE_ZERO.search(name))):
            raise SettingsError(f"{name} is {value:g}, which PX4 cannot fly with; correct it")
        values.append(value)
    limits = Limits(*values[8:]) if any(name in parameters for name in _LIMITS) else None
    return CascadeGains(AxisGains(*values[:4]), AxisGains(*values[4:8]), limits)


def read_parameters(path: str | Path) -> dict[str, float]:
    """From a QGroundControl .params file, a PX4 script or listing, or a ULog."""
    path = Path(path).expanduser()
    try:
        if path.suffix.lower() in (".ulg", ".ulog"):
            from coupled_dob.logs import ulog  # which needs this module too

            return ulog.read_parameters(path)
        return _read_text(path)
    except OSError as cause:
        raise SettingsError(f"cannot read {path} ({cause.strerror}); check the path") from cause
    except (SettingsError, LogError) as error:
        raise SettingsError(f"{path}: {error}") from error


def read_gains(path: str | Path) -> CascadeGains:
    gains = cascade_gains(read_parameters(path))
    if gains is None:
        raise SettingsError(
            f"{path} holds none of PX4's position gains, such as MPC_XY_VEL_P_ACC; save the"
            " parameters from QGroundControl, or give a ULog"
        )
    return gains


def _read_text(path: Path) -> dict[str, float]:
    if path.stat().st_size > _MAX_BYTES:
        raise SettingsError("it is too large for a parameter file; check the path")
    parameters = {}
    text = path.read_text(text_encoding(path), errors="replace")
    for number, line in enumerate(text.upper().splitlines(), start=1):
        match = _LINE.search(line.partition("#")[0])
        if not match or match[1] not in (*_GAINS, *_LIMITS, "MC_ROLL_P"):
            continue
        # A comma is a decimal one only where it does not also follow the name.
        is_separator = "," in line[match.end(1) : match.start(2)].rpartition("]")[2]
        cell = match[2].partition(",")[0] if is_separator else match[2]
        try:
            value = float(cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise SettingsError(f"line {number} gives {match[1]} as {cell[:20]!r}; give a number")
        parameters[match[1]] = value
    return parameters
