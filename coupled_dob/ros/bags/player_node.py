"""Plays a bag to the observer node, on the topics and in the px4_msgs release that it expects."""

import heapq
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from geometry_msgs.msg import AccelStamped

from coupled_dob.logs.bag import by_role, px4_topic_tables
from coupled_dob.logs.bag_storage import Bag, open_bag
from coupled_dob.logs.bag_topics import message_name
from coupled_dob.ros.bags.parameters import PlayerParameters
from coupled_dob.ros.bags.playable import playable_topics
from coupled_dob.ros.onboard.runtime import RELIABLE, BaseNode, fill, message_class, px4_topic, run
from coupled_dob.vehicle.px4_topics import (
    MAVROS_SHORTHANDS,
    OWN_COMMANDS,
    PLANNER_TOPICS,
    PX4_TOPICS,
)

_TOPICS = {
    **PX4_TOPICS,
    **PLANNER_TOPICS,
    "AttitudeTarget": "mavros/setpoint_raw/target_attitude",
    "State": "mavros/state",
    "ExtendedState": "mavros/extended_state",
    "PositionTarget": "coupled_dob/setpoint",
    **{name: through_node for name, (_, through_node) in MAVROS_SHORTHANDS.items()},
    "Vector3Stamped": "thrust",
    "MultiDOFJointTrajectory": "reference",
}
_ODOMETRY_TOPICS = {"mavros": "mavros/local_position/odom", "odometry": "odom"}
_TICK_S, _DISCOVERY_S = 0.002, 1.0
_MOST_AHEAD, _PATIENCE_S = 4, 1.0  # samples that the node may owe, and how long it is waited for

Event = tuple[float, str, Any]  # seconds into the bag, role, message


class PlayerNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("player")
        self._options = p = self.read_parameters(PlayerParameters)
        self._files = ExitStack()
        bag = self._files.enter_context(open_bag(Path(p.bag).expanduser()))
        interface, topics = playable_topics(bag, p)
        self._outputs = {}
        for role, topic in topics.items():
            name = message_name(bag.channels[topic])
            base = _TOPICS.get(name) or _ODOMETRY_TOPICS[interface]
            if interface == "odometry" and name == "AttitudeTarget":
                base = OWN_COMMANDS["mavros"][1]
            kind = message_class(bag.channels[topic].msgtype.split("/")[0], name)
            target = px4_topic(name)[1] if base.startswith("fmu") else base
            self._outputs[role] = self.create_publisher(kind, target, RELIABLE)
        if interface == "px4":
            self._events = self._converted(bag, topics)
        else:
            self._events = ((t, role, payload) for role, t, payload in by_role(bag, topics))
        self._next = next(self._events, None)
        self._began: float | None = None
        self._owed, self._ticked_at, self._answered_at = 0, 0.0, 0.0
        self.create_subscription(AccelStamped, "coupled_dob/feedforward", self._on_answer, RELIABLE)
        self.every(_TICK_S, self._tick)

    def close(self) -> None:
        self._files.close()

    def _converted(self, bag: Bag, topics: dict[str, str]) -> Iterator[Event]:
        def events(role: str, arrivals: Any, table: dict[str, Any]) -> Iterator[Event]:
            kind = self._outputs[role].msg_type
            for row, t in enumerate(arrivals):
                yield t, role, fill(kind(), {name: column[row] for name, column in table.items()})

        streams = [events(role, *table) for role, table in px4_topic_tables(bag, topics).items()]
        return heapq.merge(*streams, key=lambda event: event[0])

    def _on_answer(self, _: AccelStamped) -> None:
        self._owed, self._answered_at = max(self._owed - 1, 0), time.monotonic()

    def _tick(self) -> None:
        """The bag pauses for a node that falls behind, whose queue would lose samples."""
        now = time.monotonic()
        elapsed, self._ticked_at = now - self._ticked_at, now
        if self._began is None:
            if self._outputs["odometry"].get_subscription_count():
                self._began = self._answered_at = now + _DISCOVERY_S
            return
        if self._owed >= _MOST_AHEAD:
            self._began += elapsed
            if now - self._answered_at > _PATIENCE_S:  # it answers no duplicate
                self._owed, self._answered_at = 0, now
            return
        while self._next and self._next[0] <= (now - self._began) * self._options.rate:
            self._outputs[self._next[1]].publish(self._next[2])
            self._owed += self._next[1] == "odometry"
            self._next = next(self._events, None)
            if self._owed >= _MOST_AHEAD:
                return
        if self._next is None:
            time.sleep(_DISCOVERY_S / 4)  # let the last messages leave
            self.exit_code = 0


def main() -> int:
    return run(PlayerNode)


if __name__ == "__main__":
    sys.exit(main())
