"""The 100 Hz messages as bytes. Building them as Python objects costs a third of a relay's time."""

import re
import struct
from collections.abc import Callable
from operator import itemgetter
from typing import Any

from geometry_msgs.msg import WrenchStamped
from rclpy.serialization import deserialize_message, serialize_message

from coupled_dob.arrays import Vector
from coupled_dob.errors import SettingsError

_HEADER = 4  # bytes; fields are aligned to their own size from its end
_PADDING = 8  # bytes: less may follow the last field
_STAMP = 8  # bytes
_LITTLE_ENDIAN_CDR = 1  # the header's second byte
_CODES = {"boolean": "?", "float": "f", "double": "d", "int8": "b", "uint8": "B", "int16": "h"}
_CODES |= {"uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}


class FlatFields:
    """Some fields of a px4_msgs message, placed by the installed class's own list of fields.

    Give two names or more.
    """

    def __init__(self, kind: Any, *names: str) -> None:
        self._kind = kind
        self._places: dict[str, tuple[Callable[..., bytes], int, int]] = {}
        picks: dict[str, int | slice] = {}
        layout, count = f"<{_HEADER}x", 0
        for name, idl in kind.get_fields_and_field_types().items():
            found = re.fullmatch(r"(\w+)(?:\[(\d+)])?", idl)
            if not found or found[1] not in _CODES:
                break
            code, length = _CODES[found[1]], int(found[2] or 1)
            layout += "x" * (-(struct.calcsize(layout) - _HEADER) % struct.calcsize(code))
            field, start = struct.Struct(f"<{length}{code}"), struct.calcsize(layout)
            self._places[name] = field.pack, start, start + field.size
            if name in names:
                picks[name] = slice(count, count + length) if found[2] else count
                layout, count = f"{layout}{length}{code}", count + length
            else:
                layout += f"{field.size}x"
        if missing := [name for name in names if name not in picks]:
            raise SettingsError(
                f"px4_msgs/{kind.__name__} lacks {missing[0]}; use px4_msgs 1.14 or later"
            )
        self._layout, self._pick = struct.Struct(layout), itemgetter(*map(picks.get, names))

    def accept(self, payload: bytes) -> bytes | None:
        """In the form that `read` takes; None where it is too short to be this message."""
        if len(payload) < self._layout.size:
            return None
        if payload[0] == 0 and payload[1] == _LITTLE_ENDIAN_CDR:
            return payload
        return bytes(serialize_message(deserialize_message(payload, self._kind)))

    def fits(self, payload: bytes, may_be_longer: bool) -> bool:
        """Whether it has this message's size, but for padding."""
        spare = len(payload) - self._layout.size
        return spare >= 0 and (may_be_longer or spare < _PADDING)

    def read(self, payload: bytes) -> Any:
        """A number or a tuple for each field, in the order of `names`."""
        return self._pick(self._layout.unpack_from(payload))

    def replace(self, payload: bytes, name: str, value: Vector) -> bytes:
        pack, start, end = self._places[name]
        try:
            return payload[:start] + pack(*value) + payload[end:]
        except OverflowError:  # too large for a float: the old value stays
            return payload


class StampedVector:
    """An AccelStamped's linear part, or a WrenchStamped's force. The other part stays zero."""

    def __init__(self, kind: Any, frame_id: str) -> None:
        message = kind()
        message.header.frame_id = frame_id
        vector = message.wrench.force if kind is WrenchStamped else message.accel.linear
        vector.x, vector.y, vector.z = mark = 1.1, 2.2, 3.3
        start, _, rest = bytes(serialize_message(message)).rpartition(struct.pack("<3d", *mark))
        self._header, self._frame = start[:_HEADER], start[_HEADER + _STAMP :]
        self._layout = struct.Struct(f"<{_HEADER}siI{len(self._frame)}s3d{len(rest)}x")

    def pack(self, t: float, x: float, y: float, z: float) -> bytes:
        seconds, microseconds = divmod(round(t * 1e6), 1_000_000)
        stamp = seconds % 2**31, 1000 * microseconds
        return self._layout.pack(self._header, *stamp, self._frame, x, y, z)
