"""A link turns a vehicle's messages into the package's NED terms, and setpoints back."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from coupled_dob.arrays import Vector
from coupled_dob.errors import SettingsError
from coupled_dob.onboard.parameters import ObserverParameters
from coupled_dob.ros.onboard.restart import RestartGate
from coupled_dob.ros.onboard.runtime import BEST_EFFORT, RELIABLE, BaseNode
from coupled_dob.ros.onboard.wire import FlatFields
from coupled_dob.vehicle.cascade import Heading, Setpoint
from coupled_dob.vehicle.px4_topics import PLANNER_TOPICS
from coupled_dob.vehicle.sync import Odometry


class Listener(Protocol):
    def on_odometry(self, odometry: Odometry) -> None: ...

    def on_thrust(
        self, t: float, thrust: Vector, in_body: bool = False, rates: Vector = ()
    ) -> None: ...

    def on_reference(self, reference: Setpoint) -> None: ...

    def on_mode(self, armed: bool, offboard: bool) -> None: ...

    def on_landed(self, landed: bool) -> None: ...

    def on_speed_limit(self, speed: float) -> None: ...


OnSetpoint = Callable[[Setpoint, Heading], None]


class Link(ABC):
    """Subscribes to the vehicle. `topics` maps each role to its resolved topic.

    `mismatch` says why some of its messages cannot be read. It can also sit between a planner and
    the controller.
    """

    planner_topic = "~/setpoint"
    _setpoint_kind: Any
    _setpoint_fields: FlatFields | None = None
    _message: Any = None
    _on_other_kind: Callable[[], None] | None = None  # set while it forwards

    def __init__(self, node: BaseNode, parameters: ObserverParameters, listener: Listener) -> None:
        self._node, self._parameters, self._listener = node, parameters, listener
        self.topics: dict[str, str] = {}
        self.kinds: dict[str, Any] = {}  # the message class of each topic that it hears
        self.mismatch = ""
        self.gate = RestartGate()
        self.in_failsafe: bool | None = None  # None until the autopilot has said
        self.autopilot = ""  # its controller's name, once its mode has shown which it is
        self.parameters: dict[str, float] = {}  # ArduPilot's, while all of them are known
        self.is_piloted = False  # in a mode that follows the sticks
        self.is_external = False  # in an external mode, which the listener is told of as offboard
        self._connect()

    @abstractmethod
    def _connect(self) -> None:
        """Thrust first: the executor then hands over a command before the odometry after it."""

    def keep_rates(self) -> None:  # noqa: B027
        """From now on, ask the vehicle for fast enough data, where it must be asked."""

    def look_for_mismatch(self) -> None:  # noqa: B027
        """Sets `mismatch` where only the graph shows it."""

    def _report_mode(self, armed: bool, offboard: bool, follows_setpoints: bool) -> None:
        self.gate.on_state(armed, offboard, self.in_failsafe)
        self._listener.on_mode(armed, follows_setpoints)

    def _gated(self, kind: Any, topic: str) -> Callable[[Any], None]:
        """The only way by which anything reaches the vehicle."""
        publisher, gate = self._node.create_publisher(kind, topic, RELIABLE), self.gate

        def publish(message: Any) -> None:
            if gate.is_open or self._has_waited_enough():
                publisher.publish(message)

        return publish

    def _has_waited_enough(self) -> bool:
        """Under another release's messages, silence may be a failsafe that cannot be read."""
        return not self.mismatch and self.gate.passes(time.monotonic(), self._count_listeners())

    def _count_listeners(self) -> int:
        return self._node.count_subscribers(self.topics["setpoint"])

    def _subscribe(
        self,
        role: str,
        kind: Any,
        topic: str,
        callback: Callable[[Any], None],
        fields: FlatFields | None = None,
        raw: bool = False,
    ) -> None:
        """With `raw` the callback gets bytes, and with `fields` those that they can read."""

        def receive(message: Any) -> None:
            if not fields or (message := fields.accept(message)):
                callback(message)

        self._node.create_subscription(kind, topic, receive, BEST_EFFORT, raw=raw or bool(fields))
        self.topics[role] = self._node.resolve_topic_name(topic)
        self.kinds[self.topics[role]] = kind

    def _connect_setpoints(self, kind: Any, default_topic: str) -> None:
        self._setpoint_kind = kind
        self.topics["setpoint"] = self._node.resolve_topic_name(
            self._parameters.setpoint_topic or default_topic
        )

    def overhear_setpoints(self, on_sent: OnSetpoint, on_planned: OnSetpoint) -> None:
        """Listen to what the autopilot is sent, whoever sends it, and to what the node is sent."""
        self._hear("setpoint", self.topics["setpoint"], on_sent)
        self._hear("planner", PLANNER_TOPICS["TrajectorySetpoint"], on_planned)

    def find_bypass(self) -> str:
        """What is wrong, if the planner's heartbeat would outlive this node."""
        return ""

    def start_forwarding(self, on_setpoint: OnSetpoint, on_other_kind: Callable[[], None]) -> None:
        """`on_other_kind` is called when the planner says that it sends no trajectory."""
        self._on_other_kind = on_other_kind
        self._hear("planner", self.planner_topic, on_setpoint)
        if self.topics["planner"] == self.topics["setpoint"]:
            raise SettingsError("the node would forward setpoints to itself; change setpoint_topic")
        self._send = self._gated(self._setpoint_kind, self.topics["setpoint"])

    def forward(self, setpoint: Setpoint | None, heading: Heading | None) -> None:
        """Send the planner's last message, with this setpoint and heading or with its own."""
        self._send(self._write(self._message, setpoint, heading))

    def _hear(self, role: str, topic: str, on_setpoint: OnSetpoint) -> None:
        receive = partial(self._take, on_setpoint)
        self._subscribe(role, self._setpoint_kind, topic, receive, self._setpoint_fields)

    def _take(self, on_setpoint: OnSetpoint, message: Any) -> None:
        """A message that cannot be read or rewritten goes on as it came."""
        self._message = message
        try:
            on_setpoint(*self._read(message))
        except Exception:
            if self._on_other_kind:
                self._send(message)
                self._on_other_kind()
            raise

    @abstractmethod
    def _read(self, message: Any) -> tuple[Setpoint, Heading]: ...

    @abstractmethod
    def _write(self, message: Any, setpoint: Setpoint | None, heading: Heading | None) -> Any:
        """The message to send. It leaves the planner's as it is."""
