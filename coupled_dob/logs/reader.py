"""One entry point for every log format."""

from pathlib import Path

import numpy as np

from coupled_dob.errors import LogError
from coupled_dob.logs import bag_storage
from coupled_dob.logs.bag import read_bag
from coupled_dob.logs.csv_log import read_csv
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.joining import assemble
from coupled_dob.logs.options import LogOptions
from coupled_dob.logs.physics import physics_problem
from coupled_dob.logs.recording import Recording
from coupled_dob.logs.ulog import read_ulog

_ARDUPILOT_BINARY, _ARDUPILOT_TEXT = b"\xa3\x95\x80", b"FMT, 128, 89"


def read_flight(path: str | Path, options: LogOptions | None = None) -> Flight:
    """Read a bag, a ULog or a CSV file. Raises LogError unless it holds usable flight."""
    flight = survey(Path(path), options or LogOptions())
    if flight.problem:
        raise LogError(f"{path}: {flight.problem}")
    return flight


def survey(path: Path, options: LogOptions) -> Flight:
    """Read a log even where it is unusable; `problem` then says why."""
    with np.errstate(all="ignore"):  # logs hold NaN and infinity, which become faults
        try:
            recording = _read(path, options)
        except LogError as error:
            raise LogError(f"{path}: {error}") from error
        except OSError as cause:
            raise LogError(f"cannot read {path} ({cause.strerror}); check the path") from cause
        recording.controller = options.controller or recording.controller
        flight = assemble(path.resolve().name, recording)
        if not flight.problem and options.check_physics and flight.has_thrust:
            flight.problem = physics_problem(flight, recording)
    return flight


def _read(path: Path, options: LogOptions) -> Recording:
    suffix = path.suffix.lower()
    if path.is_dir() or path.name == "metadata.yaml":
        return read_bag(path, options)
    if path.stat().st_size == 0:
        raise LogError("the file is empty; copy it again")
    with path.open("rb") as file:
        head = file.read(len(_ARDUPILOT_TEXT))
    if head.startswith((_ARDUPILOT_BINARY, _ARDUPILOT_TEXT)) or suffix == ".tlog":
        kind = "a MAVLink telemetry log" if suffix == ".tlog" else "an ArduPilot log"
        raise LogError(
            f"it is {kind}, which is not read; give PX4's ULog or a bag, or export time, velocity,"
            " attitude and thrust to a CSV file (see docs/logs.md)"
        )
    if suffix in bag_storage.SUFFIXES:
        return read_bag(path, options)
    if suffix in (".ulg", ".ulog"):
        return read_ulog(path, options)
    if suffix in (".csv", ".tsv", ".txt"):
        return read_csv(path, options)
    raise LogError(
        "its format is unknown; give a bag folder, or a .mcap, .db3, .bag, .ulg or .csv file"
    )
