"""Writes topics as a ROS 2 bag (mcap), with no ROS installed."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer, WriterError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from coupled_dob.errors import LogError, one_line
from coupled_dob.logs.px4_cdr import LITTLE_ENDIAN_CDR, record_type


class BagWriter:
    """Use as a context manager."""

    def __init__(self, path: Path) -> None:
        try:
            self._writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
            self._writer.open()
        except (WriterError, OSError) as cause:
            raise LogError(
                f"cannot record to {path} ({one_line(cause)}); name a new folder"
            ) from cause
        self._store = get_typestore(Stores.ROS2_HUMBLE)
        self._topics: dict[str, Any] = {}
        self._layouts: dict[str, np.dtype] = {}

    def __enter__(self) -> BagWriter:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._writer.close()

    def flush(self) -> None:
        """Puts what was written on the disk. The writer would keep up to a megabyte in memory."""
        storage: Any = self._writer.storage
        if storage.chunk.msgs:
            storage.close_chunk()
            storage.bio.flush()
            os.fsync(storage.bio.fileno())

    def add_topic(
        self, topic: str, message: str, definition: str, package: str = "px4_msgs"
    ) -> None:
        """`definition` is the `.msg` text; one of ROS's own messages needs none."""
        msgtype = f"{package}/msg/{message}"
        if definition:
            self._store.register(get_types_from_msg(definition, msgtype))
        self._topics[topic] = self._writer.add_connection(topic, msgtype, typestore=self._store)
        if package == "px4_msgs":
            self._layouts[topic] = record_type(definition)

    def write(self, topic: str, arrival_ns: int, fields: Mapping[str, Any]) -> None:
        """A px4_msgs message. Fields that are not given are zero."""
        record = np.zeros((), self._layouts[topic])
        for name, value in fields.items():
            record[name] = value
        self.write_serialised(topic, arrival_ns, LITTLE_ENDIAN_CDR + record.tobytes())

    def write_ros(self, topic: str, arrival_ns: int, fields: Mapping[str, Any]) -> None:
        """Any other message, from nested mappings. Fields that are not given are zero or empty."""
        msgtype = self._topics[topic].msgtype
        payload = self._store.serialize_cdr(self._message(msgtype, fields), msgtype)
        self.write_serialised(topic, arrival_ns, bytes(payload))

    def _message(self, msgtype: str, fields: Mapping[str, Any]) -> Any:
        values: dict[str, Any] = {}
        for name, (kind, detail) in self._store.fielddefs[msgtype][1]:
            part: Any = detail
            if kind is Nodetype.NAME:
                values[name] = self._message(part, fields.get(name, {}))
            elif kind is Nodetype.ARRAY:
                values[name] = np.zeros(part[1], part[0][1][0])
            elif kind is Nodetype.SEQUENCE:
                values[name] = [self._message(part[0][1], each) for each in fields.get(name, ())]
            else:
                values[name] = fields.get(name, "" if part[0] == "string" else 0)
        return self._store.types[msgtype](**values)

    def write_serialised(self, topic: str, arrival_ns: int, payload: bytes) -> None:
        self._writer.write(self._topics[topic], arrival_ns, payload)
