"""Writes px4_msgs topics as a ROS 2 bag (mcap), with no ROS installed."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer, WriterError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from coupled_dob.errors import LogError, one_line
from coupled_dob.logs.px4_cdr import LITTLE_ENDIAN_CDR, record_type


class Px4BagWriter:
    """Use as a context manager. `add_topic` takes a message's name and its `.msg` text."""

    def __init__(self, path: Path) -> None:
        try:
            self._writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
            self._writer.open()
        except (WriterError, OSError) as cause:
            raise LogError(
                f"cannot record to {path} ({one_line(cause)}); name a new folder"
            ) from cause
        self._store = get_typestore(Stores.EMPTY)
        self._topics: dict[str, tuple[Any, np.dtype]] = {}

    def __enter__(self) -> Px4BagWriter:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._writer.close()

    def add_topic(self, topic: str, message: str, definition: str) -> None:
        msgtype = f"px4_msgs/msg/{message}"
        self._store.register(get_types_from_msg(definition, msgtype))
        connection = self._writer.add_connection(topic, msgtype, typestore=self._store)
        self._topics[topic] = connection, record_type(definition)

    def write(self, topic: str, arrival_ns: int, fields: Mapping[str, Any]) -> None:
        """Fields that are not given are zero."""
        record = np.zeros((), self._topics[topic][1])
        for name, value in fields.items():
            record[name] = value
        self.write_serialised(topic, arrival_ns, LITTLE_ENDIAN_CDR + record.tobytes())

    def write_serialised(self, topic: str, arrival_ns: int, payload: bytes) -> None:
        self._writer.write(self._topics[topic][0], arrival_ns, payload)
