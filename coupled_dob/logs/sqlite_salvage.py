"""Reads the messages of a .db3 that was cut short, straight from its leaf pages.

SQLite finds rows through interior pages, and those of a large table are written late.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_TABLE_LEAF = 0x0D
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by serial type; 9 means 1
_FIRST_BLOB = 12
_CELL_RESERVE = 35  # a larger row spills into overflow pages, and is none of ours


def salvage_rows(path: Path, page_bytes: int) -> Iterator[tuple[int, int, bytes]]:
    """Topic id, timestamp and payload of each row of the messages table, in the order written."""
    with path.open("rb") as file:
        leaves = []
        while len(page := file.read(page_bytes)) == page_bytes:
            if first := next(_rows(page), None):
                leaves.append((first[0], file.tell() - page_bytes))
        for _, offset in sorted(leaves):
            file.seek(offset)
            yield from (row[1:] for row in _rows(file.read(page_bytes)))


def _rows(page: bytes) -> Iterator[tuple[int, int, int, bytes]]:
    """The rows shaped as (NULL, integer, integer, blob), each with its row id first."""
    for cell in range(int.from_bytes(page[3:5], "big") if page[0] == _TABLE_LEAF else 0):
        with suppress(IndexError, KeyError, ValueError):
            size, at = _varint(page, int.from_bytes(page[8 + 2 * cell : 10 + 2 * cell], "big"))
            row_id, start = _varint(page, at)
            header_bytes, at = _varint(page, start)
            kinds = []
            while at < start + header_bytes:
                kind, at = _varint(page, at)
                kinds.append(kind)
            null, *integers, blob = kinds
            if null or blob < _FIRST_BLOB or blob % 2 or size > len(page) - _CELL_RESERVE:
                continue
            values = []
            for kind in integers:
                end = at + _INTEGER_BYTES[kind]
                values.append(int.from_bytes(page[at:end], "big", signed=True) + (kind == 9))
                at = end
            topic_id, timestamp = values
            yield row_id, topic_id, timestamp, page[at : at + (blob - _FIRST_BLOB) // 2]


def _varint(page: bytes, at: int) -> tuple[int, int]:
    """The value, and where the next thing starts."""
    value = 0
    while page[at] & 0x80:
        value, at = value << 7 | page[at] & 0x7F, at + 1
    return value << 7 | page[at], at + 1
