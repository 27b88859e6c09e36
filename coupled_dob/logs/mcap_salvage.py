"""Reads an mcap without its index, up to any cut.

Stock readers give up the whole chunk in which the file ends, which is a minute or so of flight.
"""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

import lz4.frame
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Footer, Message, Schema
from mcap.stream_reader import StreamReader

_MAGIC = b"\x89MCAP0\r\n"
_RECORD_HEAD = struct.Struct("<BQ")
_CHUNK_HEAD = struct.Struct("<28xI")  # times, size and CRC, then the codec name's length
_MAX_RECORD_BYTES = 1 << 30
_DAMAGE = (McapError, struct.error, zstandard.ZstdError, RuntimeError, KeyError, ValueError)


def salvage_mcap(path: Path) -> Iterator[tuple[str, Schema, Message]]:
    """Topic, schema and message of each whole message."""
    schemas: dict[int, Schema] = {}
    channels: dict[int, Channel] = {}
    with path.open("rb") as file:
        if file.read(len(_MAGIC)) != _MAGIC:
            raise ValueError("it is not an mcap file")
        with suppress(*_DAMAGE):
            for opcode, body in _records(file):
                fields = ReadDataStream(io.BytesIO(body))
                if opcode == Opcode.SCHEMA:
                    schema = Schema.read(fields)
                    schemas[schema.id] = schema
                elif opcode == Opcode.CHANNEL:
                    channel = Channel.read(fields)
                    channels[channel.id] = channel
                elif opcode == Opcode.MESSAGE:
                    message = Message.read(fields, len(body))
                    channel = channels[message.channel_id]
                    if channel.schema_id in schemas:
                        yield channel.topic, schemas[channel.schema_id], message


def is_whole(path: Path) -> bool:
    """Whether the file ends as an mcap does, and every chunk passes its checks."""
    try:
        with path.open("rb") as file:
            return any(
                isinstance(r, Footer) for r in StreamReader(file, validate_crcs=True).records
            ) and (file.read(len(_MAGIC)) == _MAGIC)
    except (*_DAMAGE, MemoryError, OverflowError):
        return False


def _records(file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    while len(head := file.read(_RECORD_HEAD.size)) == _RECORD_HEAD.size:
        opcode, length = _RECORD_HEAD.unpack(head)
        if not opcode or length > _MAX_RECORD_BYTES:
            return
        body = file.read(length)
        if opcode == Opcode.CHUNK:
            yield from _records(io.BytesIO(_unpack_chunk(body)))
        elif len(body) == length:
            yield opcode, body


def _unpack_chunk(body: bytes) -> bytes:
    (name_length,) = _CHUNK_HEAD.unpack_from(body)
    name_end = _CHUNK_HEAD.size + name_length
    codec, data = body[_CHUNK_HEAD.size : name_end], body[name_end + 8 :]
    if codec == b"zstd":
        return zstandard.ZstdDecompressor().decompressobj().decompress(data)
    if codec == b"lz4":
        return bytes(lz4.frame.LZ4FrameDecompressor().decompress(data))
    return data
