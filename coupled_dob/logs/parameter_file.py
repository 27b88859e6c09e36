"""Reads PX4's parameters from a file or a ULog."""

import math
import re
from pathlib import Path

from coupled_dob.errors import LogError, SettingsError
from coupled_dob.files import text_encoding
from coupled_dob.logs import ulog
from coupled_dob.logs.px4_parameters import PARAMETER_NAMES, cascade_gains, unsupported_setting
from coupled_dob.vehicle.cascade import CascadeGains

_MAX_BYTES = 4 << 20
# QGroundControl: "1 1 NAME value type". Scripts: "param set NAME value". The shell's `param show`:
# "x + NAME [12,345] : value". Others: "NAME,value" or "NAME: value".
_LINE = re.compile(r"\b(MP?C_[A-Z0-9_]+)[\"']?(?:\s*\[[\d, -]+\])?[\s,;:=]*[\"']?([^\s;\"'#]*)")
_DECIMAL_COMMA = re.compile(r"\d+,\d+")


def read_parameters(path: str | Path) -> dict[str, float]:
    """From a QGroundControl .params file, a PX4 script or listing, or a ULog."""
    path = Path(path).expanduser()
    try:
        if path.suffix.lower() in (".ulg", ".ulog"):
            return ulog.read_parameters(path)
        return _read_text(path)
    except OSError as cause:
        raise SettingsError(f"cannot read {path} ({cause.strerror}); check the path") from cause
    except (SettingsError, LogError) as error:
        raise SettingsError(f"{path}: {error}") from error


def read_gains(path: str | Path) -> CascadeGains:
    parameters = read_parameters(path)
    if problem := unsupported_setting(parameters):
        raise SettingsError(f"{path}: {problem}")
    gains = cascade_gains(parameters)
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
        if not match or match[1] not in PARAMETER_NAMES:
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
