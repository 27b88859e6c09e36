"""What the observer node said during a recorded flight."""

import json
import os
from collections import defaultdict
from contextlib import suppress

from coupled_dob.ardupilot.parameters import DIAGNOSTICS_KEY
from coupled_dob.errors import LogError
from coupled_dob.logs.bag_storage import Bag
from coupled_dob.logs.bag_topics import message_name
from coupled_dob.logs.recording import NodeState
from coupled_dob.logs.ros_cdr import decoder


def node_states(bag: Bag, odometry_topic: str) -> list[NodeState]:
    """A node is known by its values. Of several, that in the odometry's namespace is taken."""
    by_node = defaultdict[str, list[NodeState]](list)
    topics = [
        t for t, channel in bag.channels.items() if message_name(channel) == "DiagnosticArray"
    ]
    with suppress(LogError, ValueError):  # the flight can be read without them
        decoders = {t: decoder(t, bag.channels[t]) for t in topics if not t.endswith("_agg")}
        for topic, arrival, payload in bag.messages(decoders):
            for status in decoders[topic](payload).status:
                values = {each.key: each.value for each in status.values}
                if {"weights", "compensate"} <= {*values}:
                    weight = min(map(float, values["weights"].split()))
                    said = status.message, values["compensate"] == "True", weight
                    named = json.loads(values.get(DIAGNOSTICS_KEY, "{}"))
                    by_node[status.name].append(NodeState(bag.seconds(arrival), *said, named))

    def nearness(name: str) -> tuple[int, int]:
        shared = os.path.commonprefix([name.split("/")[:-1], odometry_topic.split("/")])
        return len(shared), -name.count("/")

    return by_node[max(by_node, key=nearness, default="")]
