"""PX4 messages as NumPy records: flat and of fixed size, so a topic decodes in one call."""

import re

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import TypesysError, get_types_from_msg

from coupled_dob.arrays import Array
from coupled_dob.errors import LogError
from coupled_dob.logs import layouts
from coupled_dob.logs.bag_storage import Channel
from coupled_dob.vehicle.frames import is_unit

LITTLE_ENDIAN_CDR = b"\x00\x01\x00\x00"
_ONE_BYTE = ("bool", "char", "byte")


def record_type(definition: str) -> np.dtype:
    """The CDR layout of a `.msg` text, after the four-byte header."""
    ((_, fields),) = get_types_from_msg(definition, "px4_msgs/msg/Flat").values()
    names, formats, offsets, end = [], [], [], 0
    for name, (node, detail) in fields:
        element, shape = (detail[0][1], (detail[1],)) if node == Nodetype.ARRAY else (detail, ())
        scalar = np.dtype("uint8" if element[0] in _ONE_BYTE else element[0])
        end += -end % scalar.itemsize
        names.append(name)
        formats.append(np.dtype((scalar, shape)))
        offsets.append(end)
        end += formats[-1].itemsize
    return np.dtype({"names": names, "formats": formats, "offsets": offsets})


def decode(
    topic: str, channel: Channel, payloads: bytes | bytearray, sizes: set[int]
) -> dict[str, Array]:
    """A table of a topic's concatenated messages, refused unless a layout really fits them."""
    size = max(sizes)
    for definition in _definitions(topic, channel) if len(sizes) == 1 else ():
        try:
            layout = record_type(definition)
        except (TypesysError, TypeError, ValueError):
            continue
        end = len(LITTLE_ENDIAN_CDR) + layout.itemsize
        if size not in (end, end + -end % 4) or payloads[:2] != LITTLE_ENDIAN_CDR[:2]:
            continue
        rows = np.ndarray(len(payloads) // size, layout, payloads, len(LITTLE_ENDIAN_CDR), (size,))
        table = {name: rows[name] for name in layout.names or ()}
        if channel.definition or _is_plausible(table, definition):
            return table
    raise LogError(
        f"{topic} ({size} bytes a message) fits no {channel.msgtype} layout of PX4"
        f" {layouts.RELEASES[0]} to {layouts.RELEASES[-1]}; record with message definitions (mcap)"
        " and with the px4_msgs that matches the firmware"
    )


def _definitions(topic: str, channel: Channel) -> list[str]:
    if channel.definition:
        return [channel.definition]
    message = channel.msgtype.rsplit("/", 1)[-1]
    if message not in layouts.PX4_MESSAGES:
        return []
    suffix = re.search(r"_v(\d+)$", topic)
    known = dict.fromkeys(layouts.px4_layout(message, release) for release in layouts.RELEASES)
    newest = max(version for version, _ in known)
    return [text for _, text in known if not suffix or int(suffix[1]) <= newest]


def _is_plausible(table: dict[str, Array], definition: str) -> bool:
    """The right size can still be the wrong layout; then values land in fields they cannot fill."""
    checks = [table[name] <= 1 for name in re.findall(r"^bool (\w+)", definition, re.MULTILINE)]
    checks += [table[name] <= 3 for name in table if name.endswith("_frame")]
    for name in {"q", "q_d"} & set(table):
        attitude = table[name].astype(float)
        unset = np.isnan(attitude[:, 0]) | ~attitude.any(axis=1)
        checks.append(is_unit(attitude.T) | unset)
    checks += [~(np.abs(table[name]) > 1.01) for name in {"xyz", "thrust_body"} & set(table)]
    return all(check.mean() > 0.95 for check in checks)
