"""The files of a bag, whole or damaged, as topics and serialised messages."""

import re
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import zstandard
from rosbags import rosbag1, rosbag2

from coupled_dob.errors import LogError, one_line
from coupled_dob.files import read_yaml
from coupled_dob.logs.mcap_salvage import is_whole, salvage_mcap
from coupled_dob.logs.sqlite_salvage import salvage_rows

SUFFIXES = (".mcap", ".db3", ".bag", ".zstd")
MAX_BYTES, MAX_MESSAGES = 4 << 30, 3_600_000  # the second on one topic: 10 hours at 100 Hz
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_ROS_SCHEMAS = ("ros2msg", "ros2idl", "ros1msg", "", "unknown")

Message = tuple[str, int, bytes]  # topic, arrival in ns, payload


class Channel(NamedTuple):
    msgtype: str
    definition: str  # `.msg` text; empty where the bag has none
    ros1: bool = False
    size: int = 0  # messages, where an index tells it


def check_size(path: Path) -> None:
    """Of a file that has to be read from end to end."""
    if (size := path.stat().st_size) > MAX_BYTES:
        raise LogError(
            f"{path.name} has {size / 2**30:.1f} GiB, over the limit of {MAX_BYTES >> 30} GiB for a"
            " log without an index; cut it, or keep only the flight's topics"
        )


class _File(Protocol):
    channels: dict[str, Channel]  # only topics with messages
    damaged: bool

    def messages(self, topics: Collection[str]) -> Iterator[Message]: ...


class Bag:
    """A bag folder or a bare file. metadata.yaml is not needed, since a power cut loses it."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._files: dict[str, _File] = {}
        self._warnings: list[str] = []
        self._start_ns: int | None = None
        failures = []
        for file in _storage_files(path, self._warnings):
            try:
                self._files[file.name] = _open(file, stack)
            except (sqlite3.Error, zstandard.ZstdError, rosbag1.ReaderError, ValueError) as cause:
                failures.append(f"{file.name} is unreadable ({one_line(cause)})")
        if not self._files:
            raise LogError(f"{failures[0]}; copy it again, or reindex it")
        self._warnings += [f"{failure}; it was left out" for failure in failures]
        self.channels = {t: c for file in self._files.values() for t, c in file.channels.items()}

    @property
    def warnings(self) -> list[str]:
        return self._warnings + [
            f"{name} is cut short or damaged; using what could be recovered"
            for name, file in self._files.items()
            if file.damaged
        ]

    def seconds(self, arrival_ns: int) -> float:
        """Since the first arrival that was asked about."""
        self._start_ns = arrival_ns if self._start_ns is None else self._start_ns
        return (arrival_ns - self._start_ns) * 1e-9

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        """The messages of these topics alone, in arrival order."""
        for topic in topics:
            counts = (f.channels[topic].size for f in self._files.values() if topic in f.channels)
            if (count := sum(counts)) > MAX_MESSAGES:
                raise LogError(
                    f"{topic} has {count} messages, over the limit of {MAX_MESSAGES}; cut the bag"
                )
        for file in self._files.values():
            present = [topic for topic in topics if topic in file.channels]
            if not present:
                continue
            try:
                for topic, arrival, payload in file.messages(present):
                    if payload[:4] == _ZSTD_MAGIC and not file.channels[topic].ros1:
                        payload = zstandard.ZstdDecompressor().decompressobj().decompress(payload)
                    yield topic, arrival, payload
            except Exception:  # each storage and codec has its own errors for damage
                file.damaged = True


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    with ExitStack() as stack:
        yield Bag(path.parent if path.name == "metadata.yaml" else path, stack)


def _storage_files(path: Path, warnings: list[str]) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = [file for file in path.iterdir() if file.suffix in SUFFIXES]
    # A recorder stopped while compressing leaves both forms; the plain one is whole.
    files = [file for file in files if file.with_suffix("") not in files]
    if not files and any(path.glob("*_vehicle_local_position_*.csv")):
        raise LogError("it is a folder that ulog2csv wrote; give the .ulg file that it came from")
    if not files:
        raise LogError("the folder holds no .mcap, .db3 or .bag file; name the bag's own folder")
    try:
        metadata = read_yaml(path / "metadata.yaml", LogError)["rosbag2_bagfile_information"]
        listed = [Path(name).name.removesuffix(".zstd") for name in metadata["relative_file_paths"]]
    except (LogError, LookupError, TypeError):
        listed = []
        warnings.append("the bag has no metadata.yaml that can be read; reading its files directly")
    present = {file.name.removesuffix(".zstd") for file in files}
    warnings += [f"{name} is missing from the bag" for name in listed if name not in present]
    if (
        not present <= set(listed)
        and len({re.sub(r"(_\d+)?\..*$", "", file.name) for file in files}) > 1
    ):
        raise LogError("the folder holds several recordings; name each of them instead")
    return sorted(files, key=lambda file: [int(n) for n in re.findall(r"\d+", file.name)])


def _open(path: Path, stack: ExitStack) -> _File:
    if path.suffix == ".zstd":
        check_size(path)
        plain = _scratch(stack) / path.stem
        with path.open("rb") as source, plain.open("wb") as target:
            zstandard.ZstdDecompressor().copy_stream(source, target)
        path = plain
    if path.suffix == ".db3":
        return _Sqlite(path, stack)
    if path.suffix == ".bag":
        return _Indexed(stack.enter_context(rosbag1.Reader(path)), ros1=True)
    with suppress(Exception):  # no index, another profile, or channels that are not ROS's
        reader = stack.enter_context(rosbag2.Reader(path))
        if all(getattr(c.ext, "serialization_format", "") == "cdr" for c in reader.connections):
            return _Indexed(reader, ros1=False)
    check_size(path)
    return _Scanned(path)


def _scratch(stack: ExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory()))


class _Indexed:
    def __init__(self, reader: Any, ros1: bool) -> None:
        self._reader = reader
        self.damaged = False
        self.channels = {
            c.topic: Channel(
                c.msgtype, c.msgdef.data if c.msgdef.format.name == "MSG" else "", ros1, c.msgcount
            )
            for c in reader.connections
            if c.msgcount
        }

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        wanted = [c for c in self._reader.connections if c.topic in topics]
        for connection, arrival, payload in self._reader.messages(wanted):
            yield connection.topic, arrival, bytes(payload)


class _Scanned:
    """Any mcap, read record by record. Channels that hold no ROS messages are passed over."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.channels = {
            topic: _ros_channel(schema)
            for topic, schema, _ in salvage_mcap(path)
            if schema.encoding in _ROS_SCHEMAS
        }
        self.damaged = not is_whole(path)

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        for topic, _, message in salvage_mcap(self._path):
            if topic in topics:
                yield topic, message.log_time, message.data


def _ros_channel(schema: Any) -> Channel:
    package, _, name = schema.name.partition("/")
    msgtype = schema.name if "/" in name else f"{package}/msg/{name}"
    definition = schema.data.decode(errors="replace") if schema.encoding.endswith("msg") else ""
    return Channel(msgtype, definition, ros1=schema.encoding == "ros1msg")


class _Sqlite:
    def __init__(self, path: Path, stack: ExitStack) -> None:
        with path.open("rb") as file:
            header = file.read(32)
        page = int.from_bytes(header[16:18], "big")
        page = page if page > 1 else 1 << 16
        size = path.stat().st_size
        self.damaged = size < page * int.from_bytes(header[28:32], "big")
        journals = [p for end in ("-wal", "-journal") if (p := Path(f"{path}{end}")).exists()]
        access = "immutable=1"
        if self.damaged or journals:
            check_size(path)
            # Recovery writes, so it works on a copy. A half page would read as zeros.
            folder = _scratch(stack)
            for source in (path, *journals):
                shutil.copyfile(source, folder / source.name)
            path, access = folder / path.name, "mode=rw"
            with path.open("r+b") as copy:
                copy.truncate(size - size % page)
        uri = f"{path.resolve().as_uri()}?{access}"
        self._database = stack.enter_context(closing(sqlite3.connect(uri, uri=True)))
        self._database.execute("PRAGMA writable_schema = ON")  # opens a file shorter than it claims
        topics = self._database.execute("SELECT id, name, type FROM topics").fetchall()
        definitions = {}
        with suppress(sqlite3.Error):  # Humble has no such table
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(self._database.execute(f"{query} WHERE encoding = 'ros2msg'"))
        self._salvage = partial(salvage_rows, path, page)
        try:
            used = Counter(
                row[0] for row in self._database.execute("SELECT topic_id FROM messages")
            )
        except sqlite3.DatabaseError:
            self.damaged = True
        if self.damaged:
            check_size(path)
            used = Counter(row[0] for row in self._salvage())
        self._names = {topic_id: name for topic_id, name, _ in topics}
        self.channels = {
            name: Channel(msgtype, definitions.get(msgtype, ""), False, used[topic_id])
            for topic_id, name, msgtype in topics
            if topic_id in used
        }

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        ids = {int(i) for i, name in self._names.items() if name in topics}
        query = (
            "SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN"
            f" ({','.join(map(str, ids))}) ORDER BY timestamp, id"
        )
        for topic_id, arrival, payload in (
            self._salvage() if self.damaged else self._database.execute(query)
        ):
            if topic_id in ids:
                yield self._names[topic_id], arrival, payload
