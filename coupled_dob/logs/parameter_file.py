"""Reads an autopilot's parameters from a file or from its own log."""

import math
import re
from pathlib import Path

from coupled_dob.ardupilot.parameters import NAMES, Parameters
from coupled_dob.errors import LogError, SettingsError
from coupled_dob.files import text_encoding
from coupled_dob.logs import dataflash, ulog
from coupled_dob.logs.px4_parameters import PARAMETER_NAMES, cascade_gains, unsupported_setting
from coupled_dob.vehicle.cascade import CascadeGains

_MAX_BYTES = 4 << 20
# QGroundControl: "1 1 NAME value type". Scripts: "param set NAME value". The shell's `param show`:
# "x + NAME [12,345] : value". Others: "NAME,value" or "NAME: value".
_LINE = re.compile(
    r"(?P<before>.*?)\b(?P<name>(?:MP?C|LNDMC|PSC|WP|WPNAV|ATC|GUID|ANGLE)_[A-Z0-9_]+)"
    r"[\"']?(?:\s*\[[\d, -]+\])?"
    r"(?P<between>[\s,;:=]*)(?P<rest>.*)"
)
_COMMAND = re.compile(r"\bPARAM\s+([A-Z_-]+)\s+(?:-\w\s+)*$")
_TERMINAL_CODE = re.compile(r"\x1b\[[\d;]*[A-Za-z]")  # as in a captured console
_IDS = re.compile(r"\s*(\d+)\s+(\d+)\s+")
_IF, _FI = re.compile(r"\s*IF\b"), re.compile(r"\bFI\b")


def read_parameters(path: str | Path) -> dict[str, float]:
    """From a ground station's file, a PX4 script or listing, a ULog or a DataFlash log."""
    path = Path(path).expanduser()
    try:
        if path.suffix.lower() in (".ulg", ".ulog"):
            return ulog.read_parameters(path)
        if path.suffix.lower() == ".bin":
            return dataflash.read_parameters(path)
        return _read_text(path)
    except OSError as cause:
        raise SettingsError(f"cannot read {path} ({cause.strerror}); check the path") from cause
    except (SettingsError, LogError) as error:
        raise SettingsError(f"{path}: {error}") from error


def read_gains(path: str | Path) -> CascadeGains:
    parameters = read_parameters(path)
    if {*parameters} & {*NAMES}:
        return _of_ardupilot(path, parameters)
    if problem := unsupported_setting(parameters):
        raise SettingsError(f"{path}: {problem}")
    gains = cascade_gains(parameters)
    if gains is None:
        raise SettingsError(
            f"{path} holds none of PX4's position gains, such as MPC_XY_VEL_P_ACC, nor"
            " ArduPilot's; save the parameters from QGroundControl, or give the autopilot's log"
        )
    return gains


def _of_ardupilot(path: str | Path, named: dict[str, float]) -> CascadeGains:
    try:
        parameters = Parameters.of(named)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from error
    if parameters.unmodelled:
        raise SettingsError(f"{path}: {parameters.unmodelled}")
    return parameters.gains


def _read_text(path: Path) -> dict[str, float]:
    if path.stat().st_size > _MAX_BYTES:
        raise SettingsError("it is too large for a parameter file; check the path")
    text = _TERMINAL_CODE.sub("", path.read_text(text_encoding(path), errors="replace"))
    given, defaults, vehicles, depth = dict[str, float](), dict[str, float](), set[str](), 0
    for number, line in enumerate(text.upper().splitlines(), start=1):
        line = line.partition("#")[0]
        depth += bool(_IF.match(line))
        is_conditional, depth = depth > 0, max(depth - bool(_FI.search(line)), 0)
        match = _LINE.match(line.rpartition("THEN ")[2])
        if not match or (name := match["name"]) not in (*PARAMETER_NAMES, *NAMES):
            continue
        verb = command[1] if (command := _COMMAND.search(match["before"])) else ""
        if verb == "RESET":
            given.pop(name, None)
        if verb not in ("", "SET", "SET-DEFAULT"):  # as `show` or `compare`, which set nothing
            continue
        if verb and is_conditional:
            raise SettingsError(
                f"line {number} sets {name} only under a condition; give the output of 'param show'"
            )
        vehicles |= {ids[1]} if (ids := _IDS.fullmatch(match["before"])) else set()
        if len(vehicles) > 1:
            raise SettingsError(
                f"it holds several vehicles ({', '.join(sorted(vehicles))}); keep this one's lines"
            )
        value = _value(match, number)
        if not verb and given.get(name, value) != value:
            raise SettingsError(f"line {number} gives {name} a second value; keep the right one")
        (defaults if verb == "SET-DEFAULT" else given)[name] = value
    return defaults | given


def _value(match: re.Match[str], number: int) -> float:
    """Where a comma follows the name, another ends the number, unless that is quoted."""
    rest, has_commas = match["rest"].strip(), "," in match["between"]
    if rest[:1] in ("'", '"'):
        cell = rest[1:].partition(rest[0])[0].strip()
    elif has_commas and re.fullmatch(r"\d+,\d+", rest):
        raise SettingsError(
            f"line {number} gives {match['name']} as {rest!r}, which may be one number or two;"
            " write it with a decimal point"
        )
    else:
        cell = re.split(r"[\s;,]" if has_commas else r"[\s;]", rest)[0].rstrip(",}")
    try:
        value = float(re.sub(r"^(\d+),(\d+)$", r"\1.\2", cell).replace("_", " "))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise SettingsError(f"line {number} gives {match['name']} as {cell[:20]!r}; give a number")
    return value
