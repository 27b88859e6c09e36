"""The 100 Hz messages as bytes. Building them as Python objects costs a third of a relay's time."""

from __future__ import annotations

import contextlib
import re
import struct
from typing import Any

from geometry_msgs.msg import WrenchStamped
from rclpy.serialization import deserialize_message, serialize_message

from coupled_dob.arrays import Vector
from coupled_dob.errors import SettingsError

_HEADER = 4  # bytes; fields are aligned to their own size from its end
_LITTLE_ENDIAN_CDR = b"\x00\x01"
_CODES = {"boolean": "?", "float": "f", "double": "d", "int8": "b", "uint8": "B", "int16": "h"}
_CODES |= {"uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}
_STAMP, _VECTOR = struct.Struct("<iI"), struct.Struct("<3d")


class FlatFields:
    """Some fields of a px4_msgs message, placed by the installed class's own list of fields."""

    def __init__(self, kind: Any, *names: str) -> None:
        self._kind, self._size = kind, _HEADER
        self._places: dict[str, tuple[struct.Struct, int]] = {}
        for name, idl in kind.get_fields_and_field_types().items():
            found = re.fullmatch(r"(\w+)(?:\[(\d+)])?", idl)
            if not found or found[1] not in _CODES:
                break
            code = _CODES[found[1]]
            self._size += -(self._size - _HEADER) % struct.calcsize(code)
            self._places[name] = struct.Struct(f"<{found[2] or ''}{code}"), self._size
            self._size += self._places[name][0].size
        if missing := [name for name in names if name not in self._places]:
            raise SettingsError(
                f"px4_msgs/{kind.__name__} lacks {missing[0]}; use px4_msgs 1.14 or later"
            )
        self._wanted = [self._places[name] for name in names]

    def accept(self, payload: bytes) -> bytes | None:
        """In the form that `read` takes; None where it is too short to be this message."""
        if len(payload) < self._size:
            return None
        if payload.startswith(_LITTLE_ENDIAN_CDR):
            return payload
        return bytes(serialize_message(deserialize_message(payload, self._kind)))

    def read(self, payload: bytes) -> list[tuple[Any, ...]]:
        """A tuple for each field, in the order of `names`."""
        return [layout.unpack_from(payload, offset) for layout, offset in self._wanted]

    def replace(self, payload: bytes, **values: Vector) -> bytes:
        changed = bytearray(payload)
        for name, value in values.items():
            layout, offset = self._places[name]
            with contextlib.suppress(OverflowError):  # too large for a float: the old value stays
                changed[offset : offset + layout.size] = layout.pack(*value)
        return bytes(changed)


class StampedVector:
    """An AccelStamped's linear part, or a WrenchStamped's force. The other part stays zero."""

    def __init__(self, kind: Any, frame_id: str) -> None:
        message = kind()
        message.header.frame_id = frame_id
        vector = message.wrench.force if kind is WrenchStamped else message.accel.linear
        vector.x, vector.y, vector.z = mark = 1.1, 2.2, 3.3
        self._payload = bytearray(serialize_message(message))
        self._offset = self._payload.rindex(_VECTOR.pack(*mark))

    def pack(self, t: float, x: float, y: float, z: float) -> bytes:
        nanoseconds = round(t * 1e6) * 1000 % (10**9 << 31)
        _STAMP.pack_into(self._payload, _HEADER, *divmod(nanoseconds, 10**9))
        _VECTOR.pack_into(self._payload, self._offset, x, y, z)
        return bytes(self._payload)
