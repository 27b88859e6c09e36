"""Records the PX4 topics that training needs, where rosbag2 may not be installed."""

import re
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

from coupled_dob.errors import SettingsError
from coupled_dob.logs.bag_writer import Px4BagWriter
from coupled_dob.ros.bags.parameters import RecorderParameters
from coupled_dob.ros.onboard.runtime import BEST_EFFORT, BaseNode, planner_topic, px4_topic, run
from coupled_dob.vehicle.px4_topics import TELEMETRY

_RECORDED = (*TELEMETRY, "VehicleThrustSetpoint", "TrajectorySetpoint")
_IDL_NAMES = {"float": "float32", "double": "float64", "boolean": "bool", "octet": "byte"}


def _definition(kind: Any) -> str:
    return "".join(
        f"{re.sub('^[a-z0-9]+', lambda name: _IDL_NAMES.get(name[0], name[0]), idl)} {field}\n"
        for field, idl in kind.get_fields_and_field_types().items()
    )


class RecorderNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("recorder")
        folder = self.read_parameters(RecorderParameters).record
        if not folder:
            raise SettingsError("no folder is given; set record:=FOLDER")
        topics = [*map(px4_topic, _RECORDED), planner_topic("TrajectorySetpoint")]
        self._bag = Px4BagWriter(Path(folder).expanduser())
        self._epoch_ns = time.time_ns() - time.monotonic_ns()
        for kind, relative in topics:
            topic = self.resolve_topic_name(relative)
            self._bag.add_topic(topic, kind.__name__, _definition(kind))
            self.create_subscription(
                kind, topic, partial(self._write, topic), BEST_EFFORT, raw=True
            )

    def close(self) -> None:
        self._bag.close()

    def _write(self, topic: str, payload: bytes) -> None:
        self._bag.write_serialised(topic, self._epoch_ns + time.monotonic_ns(), payload)


def main() -> int:
    return run(RecorderNode)


if __name__ == "__main__":
    sys.exit(main())
