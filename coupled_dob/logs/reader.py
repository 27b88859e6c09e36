"""One entry point for every log format."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from coupled_dob.errors import LogError
from coupled_dob.logs import agreement, bag_storage, dataflash
from coupled_dob.logs.bag import read_bag
from coupled_dob.logs.bag_topics import SeveralTopics
from coupled_dob.logs.csv_log import read_csv
from coupled_dob.logs.flight import MIN_TRAINING_S, Flight
from coupled_dob.logs.joining import assemble
from coupled_dob.logs.options import LogOptions
from coupled_dob.logs.physics import physics_problem
from coupled_dob.logs.recording import Choice, Recording
from coupled_dob.logs.truth import is_file, ulog_truth
from coupled_dob.logs.ulog import read_ulog

_ARDUPILOT_TEXT = b"FMT, 128, 89"


def read_flight(path: str | Path, options: LogOptions | None = None) -> Flight:
    """Read a bag, an autopilot's log or a CSV file. Raises LogError without usable flight."""
    flight = survey(Path(path), options or LogOptions())
    if flight.problem:
        raise LogError(f"{path}: {flight.problem}")
    return flight


def survey(path: Path, options: LogOptions) -> Flight:
    """Read a log even where it is unusable; `problem` then says why.

    Where a bag's likeliest odometry or command does not serve, and one other does, that is taken.
    """
    try:
        flight = _survey(path, options)
    except SeveralTopics as doubt:
        if other := _only_other(path, options, doubt.choices):
            return other
        raise LogError(f"{path}: {doubt}") from doubt
    is_short = flight.problem or flight.usable_s < MIN_TRAINING_S
    other = _only_other(path, options, flight.other_topics) if is_short else None
    return other or flight


def _only_other(path: Path, options: LogOptions, choices: Sequence[Choice]) -> Flight | None:
    serving = []
    for role, topic in choices:
        with suppress(LogError):
            flight = _survey(path, replace(options, topics={**options.topics, role: topic}))
            if not flight.problem and flight.usable_s >= MIN_TRAINING_S:
                flight.warnings.append(f"{topic} is taken for the {role}, since no other serves")
                serving.append(flight)
    return serving[0] if len(serving) == 1 else None


def _survey(path: Path, options: LogOptions) -> Flight:
    with np.errstate(all="ignore"):  # logs hold NaN and infinity, which become faults
        try:
            recording = _read(path, options)
        except SeveralTopics:
            raise
        except LogError as error:
            raise LogError(f"{path}: {error}") from error
        except OSError as cause:
            raise LogError(f"cannot read {path} ({cause.strerror}); check the path") from cause
        recording.controller = options.controller or recording.controller
        flight = assemble(path.resolve().name, recording)
        if options.truth and is_file(options.truth) and not flight.problem:
            flight.truth = ulog_truth(Path(options.truth).expanduser(), flight)
        elif options.truth and flight.truth is None and not flight.problem:
            raise LogError(f"{path} has no topics; give --truth a simulator's ULog")
        if options.check_physics:
            flight.problem = _disagreement(flight, recording)
    return flight


def _disagreement(flight: Flight, recording: Recording) -> str:
    """Sources that disagree come before the flight's own problem, which they may have caused."""
    if vehicles := agreement.second_vehicle(recording):
        return vehicles
    if flight.problem:
        return agreement.twist_misfit(flight) or flight.problem
    if flight.has_thrust:
        flight.warnings += filter(None, [agreement.unfollowed_setpoints(flight)])
        problem = agreement.turned_world(flight) or physics_problem(flight, recording)
        return problem or agreement.twist_misfit(flight)
    return agreement.twist_misfit(flight) or agreement.unfollowed_setpoints(flight)


def _read(path: Path, options: LogOptions) -> Recording:
    suffix = path.suffix.lower()
    if path.is_dir() or path.name == "metadata.yaml":
        return read_bag(path, options)
    if path.stat().st_size == 0:
        raise LogError("the file is empty; copy it again")
    with path.open("rb") as file:
        head = file.read(len(_ARDUPILOT_TEXT))
    if head.startswith(_ARDUPILOT_TEXT) or suffix == ".tlog":
        kind = "a MAVLink telemetry log" if suffix == ".tlog" else "an ArduPilot log as text"
        raise LogError(
            f"it is {kind}, which is not read; give the autopilot's own .ulg or .BIN file, or a bag"
        )
    if suffix in bag_storage.SUFFIXES:
        return read_bag(path, options)
    bag_storage.check_size(path)
    if head.startswith(dataflash.MAGIC):
        return dataflash.read_dataflash(path)
    if suffix in (".ulg", ".ulog"):
        return read_ulog(path, options)
    if suffix in (".csv", ".tsv", ".txt"):
        return read_csv(path, options)
    raise LogError(
        "its format is unknown; give a bag folder, or a .mcap, .db3, .bag, .ulg, .BIN or .csv file"
    )
