"""ArduPilot's DataFlash logs, from Copter 4.1."""

import contextlib
import io
import math
from array import array
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from coupled_dob.ardupilot.parameters import NAMES, Parameters
from coupled_dob.arrays import Array, resample
from coupled_dob.errors import LogError, one_line
from coupled_dob.logs.ardupilot import take_parameters
from coupled_dob.logs.recording import VELOCITY, Recording, Stream, describe_topic
from coupled_dob.vehicle.controller import ARDUPILOT
from coupled_dob.vehicle.nominal import ASSUMED_HOVER_THRUST, Vehicle

MAGIC = b"\xa3\x95\x80"

_STATE = "VN VE VD PN PE PD Roll Pitch Yaw C"
_FIELDS = {
    "XKF1": _STATE,
    "NKF1": _STATE,  # EKF2's
    "XKF4": "PI",  # the core that flies
    "PSCN": "TAN",
    "PSCE": "TAE",
    "PSCD": "TAD",
    "GUIP": "Type pX pY pZ vX vY vZ aX aY aZ",
    "MODE": "ModeNum",
    "EV": "Id",
    "SIM2": "PN PE PD",
}
_COMMANDS = "PSCN", "PSCE", "PSCD"
_GUIDED, _LANDED, _LEFT_THE_GROUND = 4, 18, 28  # a mode, and two events
_GIVEN = {1: (0,), 2: (0,), 3: (0, 1, 2), 4: (1, 2), 5: (2,)}  # by GUIP's type: of p, v and a
_HOVER = "MOT_THST_HOVER"
_COMMAND_AGE_S = 0.3


class _Log(NamedTuple):
    tables: dict[str, Stream]
    parameters: list[dict[str, float]]  # each set that a flight began or ended with
    names: set[str]  # of all its messages
    firmware: str
    target_unit: float
    is_cut_short: bool


def read_dataflash(path: Path) -> Recording:
    log = _parse(path)
    tables, named = log.tables, log.parameters[-1]
    if log.firmware and "Copter" not in log.firmware:
        raise LogError(f"it is a log of {log.firmware}; only ArduPilot Copter's are read")
    if not {*_COMMANDS} <= {*tables}:
        if older := log.names & {"PSC", "PSCZ", "NTUN"}:
            raise LogError(
                f"it has {' and '.join(sorted(older))} in place of PSCN, PSCE and PSCD, as Copter"
                " did before 4.1; upgrade the firmware, and fly again"
            )
        raise LogError(
            "it has no PSCN, PSCE and PSCD messages; fly in a mode that holds a position, with NTUN"
            " in LOG_BITMASK"
        )
    source, odometry = _odometry(tables)
    recording = Recording(ARDUPILOT, odometry, None, is_onboard=True, truth=tables.get("SIM2"))
    take_parameters(recording, [each for each in log.parameters if {*each} & {*NAMES}])
    parameters = recording.gains.parameters if recording.gains else Parameters()
    hover = named.get(_HOVER, 0.0) if 0 < named.get(_HOVER, 0.0) < 1 else ASSUMED_HOVER_THRUST
    recording.thrust = _thrust(tables, parameters, Vehicle(ARDUPILOT, hover))
    used = {"odometry": source, "thrust": "PSCN", "reference": "GUIP", "mode": "MODE"}
    recording.topics = [
        describe_topic(role, name, (odometry if name == source else tables[name]).arrival)
        for role, name in used.items()
        if name in tables
    ]
    if modes := tables.get("MODE"):
        recording.mode = Stream(modes.arrival, np.hstack([modes.rows >= 0, modes.rows == _GUIDED]))
    if (events := tables.get("EV")) and (
        kept := np.isin(events.rows[:, 0], (_LANDED, _LEFT_THE_GROUND))
    ).any():
        landed = events.rows[kept] == _LANDED
        times = np.append(-math.inf, events.arrival[kept])
        recording.landed = Stream(times, np.vstack([~landed[:1], landed]))
    if "GUIP" in tables:
        recording.reference = _targets(tables["GUIP"], log.target_unit)
    if log.is_cut_short:
        recording.warnings.append("the file is cut short, and was read as far as it goes")
    return recording


def read_parameters(path: Path) -> dict[str, float]:
    return _parse(path, ()).parameters[-1]


def read_truth(path: Path) -> tuple[Stream, Stream]:
    """The estimated velocity, and the simulator's true position."""
    odometry, truth = read_states(path)
    return Stream(odometry.arrival, odometry.rows[:, VELOCITY]), truth


def read_states(path: Path) -> tuple[Stream, Stream]:
    """The odometry, and the simulator's true position."""
    tables = _parse(path, ("XKF1", "XKF4", "SIM2")).tables
    if "SIM2" not in tables:
        raise LogError("it has no SIM2 messages, and so no true position; give a log of SITL")
    return _odometry(tables)[1], tables["SIM2"]


def _odometry(tables: dict[str, Stream]) -> tuple[str, Stream]:
    source = next((name for name in ("XKF1", "NKF1") if name in tables), "")
    if not source:
        raise LogError("it has no XKF1 or NKF1 messages; add ATTITUDE_MED to LOG_BITMASK")
    t, rows = tables[source]
    core = tables["XKF4"].at(t, 0.0)[:, 0] if "XKF4" in tables else 0 * t
    flies = (np.nan_to_num(rows[:, 9]) == np.nan_to_num(core)) & np.isfinite(rows[:, 6:9]).all(1)
    if flies.sum() < 2:
        raise LogError(f"its {source} messages hold no state; copy the log again")
    t, rows, core = t[flies], rows[flies], core[flies]
    attitude = Rotation.from_euler("xyz", rows[:, 6:9], degrees=True).as_quat()[:, [3, 0, 1, 2]]
    # A change of core moves the estimate as a reset does.
    columns = t, rows[:, :3], attitude, np.zeros((len(t), 3)), np.nan_to_num(core), rows[:, 3:6]
    return source, Stream(t, np.column_stack(columns))


def _thrust(tables: dict[str, Stream], parameters: Parameters, vehicle: Vehicle) -> Stream:
    """The commanded acceleration, as it was before the filter that counts as the vehicle's lag."""
    t = np.unique(tables["PSCN"].arrival)
    command: Array = np.hstack([resample(t, *tables[name]) for name in _COMMANDS])
    if len(t) > 1:
        command[:, :2] += parameters.filter_s * np.gradient(command[:, :2], t, axis=0)
    return Stream(t, np.column_stack([t, *vehicle.thrust(command.T)]))


def _targets(table: Stream, unit: float) -> Stream:
    vectors = unit * table.rows[:, 1:].reshape(-1, 3, 3) * (1, 1, -1)
    for part in range(3):
        kinds = [kind for kind, parts in _GIVEN.items() if part in parts]
        vectors[~np.isin(table.rows[:, 0], kinds), part] = np.nan
    return Stream(table.arrival, vectors.reshape(-1, 9))


def _parse(path: Path, wanted: Any = tuple(_FIELDS)) -> _Log:
    try:
        from pymavlink.DFReader import DFReader_binary
    except ImportError as cause:
        raise LogError("reading it needs pymavlink; install that with pip") from cause
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            reader = DFReader_binary(str(path), zero_time_base=True)
            with contextlib.closing(reader):
                return _gather(reader, wanted)
    except OSError:
        raise
    except Exception as cause:  # pymavlink lets through whatever a damaged file provokes
        raise LogError(
            f"it is not a readable DataFlash log ({one_line(cause)}); copy it again"
        ) from cause


def _gather(reader: Any, wanted: Any) -> _Log:
    values, firmware = defaultdict[str, array](lambda: array("d")), ""
    named, sets = dict[str, float](), []
    while message := reader.recv_match(type=[*wanted, "PARM", "MSG"], strict=True):
        name = message.get_type()
        if name == "MSG" and not firmware and message.Message.startswith(("Ardu", "APM:")):
            firmware = message.Message
        elif name == "PARM" and message.Name in (*NAMES, _HOVER):
            named[message.Name] = message.Value
        elif name in _FIELDS:
            row = (getattr(message, field, math.nan) for field in _FIELDS[name].split())
            values[name].extend((1e-6 * message.TimeUS, *row))
            if name == "EV" and message.Id == _LANDED:
                sets.append(dict(named))
    tables = {n: np.array(v).reshape(-1, 1 + len(_FIELDS[n].split())) for n, v in values.items()}
    formats = {each.name: each for each in reader.formats.values() if reader.counts[each.type]}
    ends = (reader.offsets[each.type][-1] + each.len for each in formats.values())
    units = getattr(formats.get("GUIP"), "units", None) or [""] * 3
    return _Log(
        {name: Stream(table[:, 0], table[:, 1:]) for name, table in tables.items()},
        [*sets, named],
        {*formats},
        firmware,
        1.0 if units[2] == "m" else 0.01,  # up to 4.6 it is in centimetres
        max(ends, default=0) != reader.data_len,
    )
