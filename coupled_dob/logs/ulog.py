"""PX4 ULogs, from release 1.11."""

import contextlib
import io
import mmap
import re
from pathlib import Path
from typing import Any

import numpy as np
from pyulog import ULog

from coupled_dob.arrays import Array
from coupled_dob.errors import LogError, SettingsError, one_line
from coupled_dob.logs import px4_tables
from coupled_dob.logs.options import LogOptions
from coupled_dob.logs.px4_parameters import PARAMETER_NAMES, cascade_gains, unsupported_setting
from coupled_dob.logs.px4_tables import Table
from coupled_dob.logs.recording import Recording, Stream, describe_topic

_CANDIDATES = {
    "odometry": ("vehicle_local_position", "vehicle_odometry"),
    "thrust": ("vehicle_attitude_setpoint", "vehicle_thrust_setpoint", "actuator_controls_0"),
    "body_thrust": ("vehicle_thrust_setpoint", "actuator_controls_0"),
    "attitude": ("vehicle_attitude",),
    "mode": ("vehicle_control_mode",),
    "landed": ("vehicle_land_detected",),
    "reference": ("trajectory_setpoint",),
    "kill": ("actuator_armed",),
    "status": ("vehicle_status",),
    "truth": ("vehicle_local_position_groundtruth",),
}
_OTHER_AIRFRAMES = {1: "fixed-wing", 10: "rover", 11: "boat", 12: "submarine"}  # by MAV_TYPE
_WING_BORNE = 2  # vehicle_status.vehicle_type
_FILE_HEADER_BYTES = 16
_FLOWN_S = 1.0


def read_ulog(path: Path, options: LogOptions) -> Recording:
    named = dict(options.topics)
    if options.truth and not options.truth.lower().endswith((".ulg", ".ulog")):
        named["truth"] = options.truth
    candidates = {**_CANDIDATES, **{role: (name,) for role, name in named.items()}}
    log = _parse(path, [name for names in candidates.values() for name in names])
    airframe = _OTHER_AIRFRAMES.get(log.initial_parameters.get("MAV_TYPE"))
    if airframe:
        raise LogError(px4_tables.FIXED_WING.format(f"MAV_TYPE says {airframe}"))
    logged = {data.name: data.data for data in reversed(log.data_list)}  # lowest instance wins
    for name in named.values():
        if name not in logged:
            raise LogError(f"it has no topic {name}; check the name given to --topic or --truth")
    names = {
        role: name
        for role, choices in candidates.items()
        for name in choices[::-1]
        if name in logged
    }
    if "thrust" in options.topics or names.get("body_thrust") == names.get("thrust"):
        names.pop("body_thrust", None)
    if "odometry" not in names:
        raise LogError("it holds no vehicle_local_position; log that topic (see logger_topics.txt)")
    tables = {role: _table(logged[name]) for role, name in names.items()}
    try:
        recording = _recording(tables)
    except KeyError as cause:
        raise LogError(
            f"a topic lacks the field {cause}; use a log of PX4 1.11 or later"
        ) from cause
    parameters, *earlier = _flown_parameters(log)
    if parameters.get("MC_ROLL_P", 0) > 0:
        recording.attitude_lag_s = 1 / parameters["MC_ROLL_P"]
    recording.is_onboard = True
    recording.unsupported = next(filter(None, map(unsupported_setting, (parameters, *earlier))), "")
    recording.full_thrust = parameters.get("MPC_THR_MAX") or 1.0
    try:
        recording.gains = cascade_gains(parameters)
        if any(cascade_gains(each) != recording.gains for each in earlier):
            recording.warnings.append("the controller was retuned in flight; using its last gains")
    except SettingsError as error:
        recording.warnings.append(f"its gains are left out: {error}")
    recording.topics = [describe_topic(r, names[r], _sent(tables[r])) for r in names]
    if log.file_corruption or _is_cut_short(path):
        recording.warnings.append("the ULog is cut short or damaged; using what could be recovered")
    return recording


def read_parameters(path: Path) -> dict[str, float]:
    """The last that were flown."""
    return _flown_parameters(_parse(path, list(_CANDIDATES["landed"])))[0]


def read_truth(path: Path) -> tuple[Stream, Stream]:
    """A simulator's estimated velocities and true positions, by the time of their samples."""
    names = _CANDIDATES["odometry"][0], _CANDIDATES["truth"][0]
    logged = {data.name: data.data for data in reversed(_parse(path, list(names)).data_list)}
    if missing := [name for name in names if name not in logged]:
        raise LogError(f"it holds no {missing[0]}; give a simulator's ULog")
    estimated, true = (logged[name] for name in names)
    velocity = np.column_stack([estimated[name] for name in ("vx", "vy", "vz")])
    return Stream(px4_tables.seconds(estimated), velocity), _positions(true)


def _positions(table: Table) -> Stream:
    rows = table["position"] if "position" in table else np.column_stack([table[n] for n in "xyz"])
    return Stream(px4_tables.seconds(table), rows.astype(float))


def _flown_parameters(log: Any) -> list[dict[str, float]]:
    """Each set that was in force in the air, the last first. Without a flight, the last set."""
    sets, since = [dict(log.initial_parameters)], [0.0]
    for stamp, name, value in log.changed_parameters:
        if name in PARAMETER_NAMES or name == "MPC_THR_MAX":
            sets.append({**sets[-1], name: value})
            since.append(stamp * 1e-6)
    detectors = [data.data for data in log.data_list if data.name in _CANDIDATES["landed"]]
    if not detectors:
        return sets[::-1]
    t = _sent(detectors[0])
    aloft_s = np.cumsum(np.diff(t, prepend=t[0]) * np.roll(detectors[0]["landed"] == 0, 1))
    flown_s = np.diff(np.interp([*since, np.inf], t, aloft_s))
    return [sets[index] for index in np.flatnonzero(flown_s > _FLOWN_S)[::-1]] or sets[-1:]


def _recording(tables: dict[str, Table]) -> Recording:
    def stream(role: str, convert: Any) -> Any:
        return convert(_sent(tables[role]), tables[role]) if role in tables else None

    state, attitude = tables["odometry"], stream("attitude", px4_tables.attitude_stream)
    if "velocity_frame" in state:
        odometry = px4_tables.odometry_stream(_sent(state), state)
    else:
        odometry = px4_tables.local_position_stream(_sent(state), state, attitude)
    commands = []
    for role in ("thrust", "body_thrust"):
        if role in tables:
            table = tables[role]
            if "control" in table:
                table = {**table, "xyz": np.outer(table["control"][:, 3], (0, 0, -1))}
            commands.append((_sent(table), table))
    thrust, body_thrust = px4_tables.thrust_streams(*commands)
    return Recording(
        "px4",
        odometry,
        thrust,
        body_thrust,
        attitude=attitude,
        mode=stream("mode", px4_tables.mode_stream),
        landed=_not_on_rotors(odometry.arrival, tables),
        reference=stream("reference", px4_tables.reference_stream),
        truth=_positions(tables["truth"]) if "truth" in tables else None,
    )


def _not_on_rotors(arrival: Array, tables: dict[str, Table]) -> Stream:
    """Landed, killed, or carried by a wing."""
    streams = []
    if "landed" in tables:
        streams.append(px4_tables.landed_stream(_sent(tables["landed"]), tables["landed"]))
    if "kill" in tables:
        killed = px4_tables.any_flag(tables["kill"], "manual_lockdown", "kill", "force_failsafe")
        streams.append(Stream(_sent(tables["kill"]), killed[:, None]))
    if "vehicle_type" in tables.get("status", {}):
        wing_borne = tables["status"]["vehicle_type"] == _WING_BORNE
        if wing_borne.all():
            raise LogError(px4_tables.FIXED_WING.format("vehicle_status says fixed-wing"))
        wing_borne |= px4_tables.any_flag(tables["status"], "in_transition_mode")
        streams.append(Stream(_sent(tables["status"]), wing_borne[:, None]))
    flags = [np.zeros((len(arrival), 1)), *(stream.at(arrival, 0.0) for stream in streams)]
    return Stream(arrival, np.max(flags, axis=0))


def _sent(table: Table) -> Array:
    return table["timestamp"] * 1e-6


def _table(fields: dict[str, Array]) -> Table:
    """Gather `name[0]`, `name[1]`... into one array."""
    columns: dict[str, list[Array]] = {}
    for name, column in fields.items():
        columns.setdefault(re.sub(r"\[\d+\]$", "", name), []).append(column)
    return {n: parts[0] if n in fields else np.column_stack(parts) for n, parts in columns.items()}


def _parse(path: Path, topics: list[str]) -> Any:
    try:
        with path.open("rb") as file, contextlib.redirect_stdout(io.StringIO()):
            return ULog(file, topics)
    except Exception as cause:  # pyulog lets through whatever a damaged file provokes
        raise LogError(f"it is not a readable ULog ({one_line(cause)}); copy it again") from cause


def _is_cut_short(path: Path) -> bool:
    """pyulog stops silently at a cut, so check that the last record ends where the file does."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        offset, size = _FILE_HEADER_BYTES, len(data)
        while offset + 3 <= size:
            offset += 3 + data[offset] + 256 * data[offset + 1]
    return offset != size
