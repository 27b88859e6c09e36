"""Records the topics that training and the report need, where rosbag2 may not be installed."""

import re
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from coupled_dob.errors import one_line
from coupled_dob.logs.bag_writer import BagWriter
from coupled_dob.logs.layouts import mavros_layout
from coupled_dob.ros.onboard.runtime import (
    BEST_EFFORT,
    BaseNode,
    message_class,
    planner_topic,
    px4_topic,
)
from coupled_dob.vehicle.px4_topics import PLANNER_TOPICS, TELEMETRY

_RECORDED = (*TELEMETRY, "VehicleThrustSetpoint", "TrajectorySetpoint")
_MAVROS_RECORDED = (
    ("State", "mavros/state"),
    ("ExtendedState", "mavros/extended_state"),
    ("AttitudeTarget", "mavros/setpoint_raw/target_attitude"),
    ("PositionTarget", "mavros/setpoint_raw/local"),
    ("PositionTarget", PLANNER_TOPICS["TrajectorySetpoint"]),
)
_FLUSH_S, _MOST_WAITING = 0.5, 100_000
_IDL_NAMES = {"float": "float32", "double": "float64", "boolean": "bool", "octet": "byte"}


def _definition(kind: Any) -> str:
    return "".join(
        f"{re.sub('^[a-z0-9]+', lambda name: _IDL_NAMES.get(name[0], name[0]), idl)} {field}\n"
        for field, idl in kind.get_fields_and_field_types().items()
    )


class Recorder:
    """Subscribes through the node that it is given, and writes in a thread of its own.

    So a disk that is slow or full never holds that node up. `failure` says why it has stopped.
    """

    def __init__(
        self,
        node: BaseNode,
        folder: Path,
        interface: str = "px4",
        suffixed: bool = True,
        heard: Mapping[str, Any] | None = None,
    ) -> None:
        """`heard` has the topics of the user's own controller, each with its message class."""
        others = _mavros_topics() if interface == "mavros" else _own_topics(heard or {})
        topics = [*(_px4_topics(suffixed) if interface == "px4" else others)]
        states = message_class("diagnostic_msgs", "DiagnosticArray")
        topics.append((states, "/diagnostics", "diagnostic_msgs", ""))
        self._bag, self.failure = BagWriter(folder), ""
        self._waiting = deque[tuple[str, int, bytes]](maxlen=_MOST_WAITING)
        self._epoch_ns = time.time_ns() - time.monotonic_ns()
        for kind, relative, package, definition in topics:
            topic = node.resolve_topic_name(relative)
            self._bag.add_topic(topic, kind.__name__, definition, package)
            node.create_subscription(kind, topic, partial(self._take, topic), BEST_EFFORT, raw=True)
        self._is_closed = threading.Event()
        self._thread = threading.Thread(target=self._write_all, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._is_closed.set()
        self._thread.join()

    def _take(self, topic: str, payload: bytes) -> None:
        self._waiting.append((topic, self._epoch_ns + time.monotonic_ns(), payload))

    def _write_all(self) -> None:
        try:
            while not self._is_closed.wait(_FLUSH_S):
                self._write_waiting()
            self._write_waiting()
            self._bag.close()
        except Exception as error:
            self.failure = one_line(error)

    def _write_waiting(self) -> None:
        while self._waiting:
            self._bag.write_serialised(*self._waiting.popleft())
        self._bag.flush()


def _px4_topics(suffixed: bool) -> Iterator[tuple[Any, str, str, str]]:
    for kind, topic in (
        *(px4_topic(name, suffixed) for name in _RECORDED),
        planner_topic("TrajectorySetpoint"),
    ):
        yield kind, topic, "px4_msgs", _definition(kind)


def _mavros_topics() -> Iterator[tuple[Any, str, str, str]]:
    yield message_class("nav_msgs", "Odometry"), "mavros/local_position/odom", "nav_msgs", ""
    for name, topic in _MAVROS_RECORDED:
        yield message_class("mavros_msgs", name), topic, "mavros_msgs", mavros_layout(name)


def _own_topics(heard: Mapping[str, Any]) -> Iterator[tuple[Any, str, str, str]]:
    feedforward = {"coupled_dob/feedforward": message_class("geometry_msgs", "AccelStamped")}
    for topic, kind in {**heard, **feedforward}.items():
        package, definition = kind.__module__.split(".")[0], ""
        if package == "px4_msgs":
            definition = _definition(kind)
        elif package == "mavros_msgs":
            definition = mavros_layout(kind.__name__)
        yield kind, topic, package, definition
