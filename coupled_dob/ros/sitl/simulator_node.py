"""The built-in simulator, speaking PX4's topics."""

import sys
from typing import Any

from std_msgs.msg import Empty

from coupled_dob.ros.onboard.runtime import (
    BEST_EFFORT,
    SIMULATION_TOPIC,
    BaseNode,
    fill,
    px4_topic,
    run,
)
from coupled_dob.ros.sitl.parameters import SimulatorParameters
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.autopilot import Autopilot
from coupled_dob.sim.px4_messages import COMMANDS, TelemetryEncoder
from coupled_dob.sim.scenario import Scenario
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.px4_topics import TELEMETRY


class SimulatorNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("simulator")
        p = self.read_parameters(SimulatorParameters)
        # DDS is the link here, and brings its own delay.
        self._autopilot = Autopilot(
            Scenario(payload=p.payload, wind=p.wind, gustiness=p.gustiness, link_delay_s=0.0),
            p.seed,
        )
        self._encoder = TelemetryEncoder()
        self._outputs = {}
        for name in TELEMETRY:
            kind, topic = px4_topic(name)
            self._outputs[name] = self.create_publisher(kind, topic, BEST_EFFORT), kind()
        for name, callback in (
            ("TrajectorySetpoint", self._on_setpoint),
            ("OffboardControlMode", lambda _: self._autopilot.heartbeat()),
            ("VehicleCommand", self._on_command),
        ):
            self.create_subscription(*px4_topic(name), callback, BEST_EFFORT)
        announcer = self.create_publisher(Empty, SIMULATION_TOPIC, BEST_EFFORT)
        self.every(0.5, lambda: announcer.publish(Empty()))
        self.every(STEP_S, self._step)

    def _step(self) -> None:
        for name, values in self._encoder.encode(self._autopilot.step()):
            publisher, message = self._outputs[name]
            publisher.publish(fill(message, values))

    def _on_setpoint(self, message: Any) -> None:
        self._autopilot.send(
            Setpoint(*(getattr(message, name).tolist() for name in Setpoint._fields))
        )

    def _on_command(self, message: Any) -> None:
        for request, values in COMMANDS.items():
            if all(getattr(message, name) == value for name, value in values.items()):
                self._autopilot.request(request)


def main() -> int:
    return run(SimulatorNode)


if __name__ == "__main__":
    sys.exit(main())
