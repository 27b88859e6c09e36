"""Printing for people and for programs."""

import json
import sys
from collections.abc import Iterable, Mapping
from typing import Any


def print_json(result: Any) -> None:
    """NaN and infinity, which JSON lacks, become null."""
    print(json.dumps(json.loads(json.dumps(result), parse_constant=lambda _: None), indent=2))


def warn(warnings: Iterable[str], about: str = "") -> None:
    for warning in warnings:
        print(f"warning: {about and about + ': '}{warning}", file=sys.stderr)


def shows_progress() -> bool:
    return sys.stderr.isatty()


def print_table(title: str, table: Mapping[str, Mapping[str, float]], scale: float = 1.0) -> None:
    """A column for each outer key, and a row for each inner one."""
    rows = list(next(iter(table.values())))
    first = max(map(len, rows))
    widths = {column: max(len(column), 9) for column in table}
    print(f"\n{title}")
    print(" " * first, *(f"{column:>{width}}" for column, width in widths.items()), sep="  ")
    for row in rows:
        cells = (f"{scale * table[column][row]:>{width}.2f}" for column, width in widths.items())
        print(f"{row:{first}}", *cells, sep="  ")
