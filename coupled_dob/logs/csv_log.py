"""CSV logs, as programs and spreadsheets save them."""

import csv
import itertools
import math
import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.errors import LogError
from coupled_dob.files import text_encoding
from coupled_dob.logs.options import (
    COLUMNS,
    METRES_PER_SECOND_PER,
    OPTIONAL_COLUMNS,
    SECONDS_PER,
    LogOptions,
)
from coupled_dob.logs.recording import Recording, Stream, describe_topic
from coupled_dob.vehicle.frames import is_unit, rotate, swap_attitude, swap_body, swap_world

_DELIMITERS = ",;\t| "
_HEADER_LINES = 50
_OLDEST_CELL_S = 0.25
_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(("", "na", "n/a", "#n/a", "null"), math.nan)
_UNIT = re.compile(r"\s*[(\[]([^\d]*)[)\]]$")


def read_csv(path: Path, options: LogOptions) -> Recording:
    warnings: list[str] = []
    try:
        with path.open(encoding=text_encoding(path), errors="replace", newline="") as file:
            table = _read_table(file, options, warnings)
    except csv.Error as cause:
        raise LogError(f"it is not a readable CSV file ({cause}); check the path") from cause
    table = _joined(table, SECONDS_PER[options.time_unit])
    t = table[:, 0] * SECONDS_PER[options.time_unit]
    _check_time(t)
    if untimed := int(np.sum(~np.isfinite(t))):
        warnings.append(f"rows without a time were left out: {untimed}")
    velocity = tuple(table[:, 1:4].T * METRES_PER_SECOND_PER[options.velocity_unit])
    attitude = tuple(table[:, 4:8].T)
    in_body = options.velocity_frame == "body"
    if options.frame == "enu":
        attitude = swap_attitude(attitude)
        velocity = (swap_body if in_body else swap_world)(velocity)
    unit = np.where(is_unit(attitude), 1.0, np.nan)
    if in_body:
        velocity = tuple(unit * part for part in rotate(attitude, velocity))
    thrust = rotate(attitude, (0.0, 0.0, -options.thrust_scale * unit * table[:, 8]))
    arrival = np.arange(len(t), dtype=float)  # file order, since t may jump
    rates_and_resets, position = np.zeros((len(t), 4)), np.full((len(t), 3), np.nan)
    odometry = np.column_stack([t, *velocity, *attitude, rates_and_resets, position])
    return Recording(
        "force_vector",
        Stream(arrival, odometry),
        Stream(arrival, np.column_stack([t, *thrust])),
        known_airborne=table[:, 9] > 0 if table.shape[1] > 9 else np.ones(len(t), bool),
        topics=[describe_topic("odometry", "rows", t[np.isfinite(t)])],
        warnings=warnings,
    )


def _joined(table: Array, seconds_per_unit: float) -> Array:
    """A sparse table has a row for each message. Each velocity takes the newest of the rest."""
    given = np.isfinite(table[:, 1:])
    if given.all(axis=1).mean() > 0.5 or not given.any(axis=0).all():
        return table
    has_velocity, t = given[:, :3].all(axis=1), table[:, 0] * seconds_per_unit
    joined = table[has_velocity]
    for column in range(4, table.shape[1]):
        rows = given[:, column - 1] & np.isfinite(t)
        oldest_s = _OLDEST_CELL_S if column < len(COLUMNS) else np.inf
        cells = Stream(t[rows], table[rows, column, None])
        joined[:, column] = cells.at(t[has_velocity], np.nan, oldest_s)[:, 0]
    return joined


def _check_time(t: Array) -> None:
    steps = np.diff(t[np.isfinite(t)])
    steps = steps[steps != 0]
    step = float(np.median(steps)) if len(steps) else 0.0
    if step < 0:
        raise LogError("its time runs backwards; sort the rows by time")
    if step > 0.3 or 0 < step < 1e-4:
        raise LogError(
            f"its rows are {step:g} s apart; give the right --time-unit, or log at 10 Hz or more"
        )


def _read_table(file: TextIO, options: LogOptions, warnings: list[str]) -> Array:
    header_line, delimiter, header, indices = _find_header(file, options)
    reader = csv.reader(file, delimiter=delimiter, skipinitialspace=True)
    values, unreadable = array("d"), ""
    for row in reader:
        if not "".join(row).strip() or row[0].startswith("#") or row == header:
            continue
        if not values and not unreadable and _is_units(row, indices):
            units = [
                f"{name} [{cell.strip(' ()[]')}]" for name, cell in zip(header, row, strict=False)
            ]
            _check_units(units, dict(zip(COLUMNS[:4], indices, strict=False)), options)
            continue
        if unreadable:
            raise LogError(f"{unreadable}; mend or delete that line")
        try:
            if len(row) < len(header) or "".join(row[len(header) :]).strip():
                raise ValueError(f"it has {len(row)} fields and the header {len(header)}")
            values.extend([_number(row[index]) for index in indices])
        except ValueError as cause:
            unreadable = f"line {header_line + reader.line_num} is unreadable: {cause}"
    if not values:
        raise LogError(f"{unreadable or 'it has a header and no rows'}; export it again")
    if unreadable:  # only the last line: the mark of a logger that lost power
        warnings.append(f"{unreadable}; it is the last, and was left out")
    return np.array(values).reshape(-1, len(indices))


def _is_units(row: list[str], indices: list[int]) -> bool:
    """A row under the header with no number where ours stand."""
    cells = [row[index].strip() for index in indices if index < len(row)]
    return (
        len(cells) > 3
        and any(cells)
        and not any(re.match(r"[-+.,]?\d(?!$)|nan$", c.lower()) for c in cells)
        and not cells[0].isdigit()
    )


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        text = cell.strip().lower().replace("\u2212", "-")
        if text in _WORDS:
            return _WORDS[text]
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{cell[:30]!r} is not a number") from None


def _find_header(
    lines: Iterator[str], options: LogOptions
) -> tuple[int, str, list[str], list[int]]:
    """The header's line number, delimiter and cells, and where each column of ours stands."""
    wanted = {name: _plain(options.columns.get(name, name)) for name in COLUMNS + OPTIONAL_COLUMNS}
    required = [name for name in wanted if name in COLUMNS or name in options.columns]
    fewest_missing, ulog_topic = required, False
    for number, line in enumerate(itertools.islice(lines, _HEADER_LINES), start=1):
        ulog_topic |= line.startswith("timestamp,timestamp_sample,")
        for delimiter in _DELIMITERS:
            text = line.replace("\0", "").lstrip("#% ").rstrip("\r\n" + delimiter)
            header = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            names = [_plain(cell) for cell in header]
            missing = [name for name in required if wanted[name] not in names]
            if not missing:
                found = {
                    ours: names.index(theirs) for ours, theirs in wanted.items() if theirs in names
                }
                _check_header(header, names, found, options)
                return number, delimiter, header, list(found.values())
            fewest_missing = min(fewest_missing, missing, key=len)
    if ulog_topic:
        raise LogError("it is one topic of a ULog, as ulog2csv writes them; give the .ulg file")
    absent = ", ".join(options.columns.get(name, name) for name in fewest_missing)
    raise LogError(
        f"its header lacks the columns {absent}; add them, or map yours with"
        f" --column {fewest_missing[0]}=NAME"
    )


def _check_header(
    header: list[str], names: list[str], found: dict[str, int], options: LogOptions
) -> None:
    for index in found.values():
        if names.count(names[index]) > 1:
            raise LogError(f"it has two columns named {names[index]}; rename one")
    _check_units(header, found, options)


def _check_units(header: list[str], found: dict[str, int], options: LogOptions) -> None:
    for ours, index in found.items():
        stated = _UNIT.search(header[index].strip().lower())
        for columns, units, option, given in (
            (("t",), SECONDS_PER, "--time-unit", options.time_unit),
            (("vx", "vy", "vz"), METRES_PER_SECOND_PER, "--velocity-unit", options.velocity_unit),
        ):
            if ours in columns and stated and stated[1] in units and stated[1] != given:
                raise LogError(
                    f"its column {header[index]} is not in {given}; add {option} {stated[1]}"
                )


def _plain(name: str) -> str:
    return _UNIT.sub("", name.strip().lower())
