"""What all of the package's nodes share: parameters, QoS, message classes, and a clean exit."""

import importlib
import signal
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import fields
from importlib.util import find_spec
from typing import Any, TypeVar

import rclpy
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from rclpy.timer import Timer

from coupled_dob.errors import CoupledDobError, SettingsError
from coupled_dob.onboard.parameters import foreign_names, parse
from coupled_dob.vehicle.px4_topics import PLANNER_TOPICS, PX4_TOPICS, version_suffix

# Best effort and volatile: matches PX4's and MAVROS's publishers, and any planner's.
BEST_EFFORT = QoSProfile(depth=20, reliability=ReliabilityPolicy.BEST_EFFORT)
RELIABLE = QoSProfile(depth=20)
SIMULATION_TOPIC = "simulation"  # only a simulator publishes here
CONDITIONS_TOPIC = "simulation/conditions"  # JSON: PX4's folder, and the force on the vehicle
PILOT_TOPIC = "simulation/pilot"  # what the simulated ArduPilot's pilot is asked to do

_EVENTS = importlib.import_module(
    "rclpy.event_handler" if find_spec("rclpy.event_handler") else "rclpy.qos_event"  # Humble
)
_SPIN_S, _EVENTS_SPIN_S = 0.1, 1.0  # between looks at the exit code
_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")

P = TypeVar("P")


class BaseNode(Node):
    """Set `exit_code` to stop. `close` runs while publishing still works."""

    def __init__(self, name: str, namespace: str = "") -> None:
        super().__init__(
            name, namespace=namespace, automatically_declare_parameters_from_overrides=True
        )
        self.exit_code: int | None = None

    def read_parameters(self, kind: type[P], *, changeable: tuple[str, ...] = ()) -> P:
        """A parent launch file or a `/**` section may add other nodes' parameters."""
        known = [spec.name for spec in fields(kind)]  # type: ignore[arg-type]
        given = {name: found.value for name, found in self.get_parameters_by_prefix("").items()}
        if foreign := [n for n in foreign_names(given, known) if not n.startswith(_ROS_OWN)]:
            self.get_logger().warning(f"ignoring other nodes' parameters: {', '.join(foreign)}")
        parameters = parse(kind, {name: given[name] for name in known if name in given})
        for spec in fields(kind):  # type: ignore[arg-type]
            if spec.name in given:
                self.undeclare_parameter(spec.name)
            allowed = spec.metadata["choices"] or spec.metadata["within"]
            descriptor = ParameterDescriptor(
                description=spec.metadata["about"],
                additional_constraints=str(list(allowed)) if allowed else "",
                read_only=spec.name not in changeable,
            )
            value = getattr(parameters, spec.name)
            value = list(value) if isinstance(value, tuple) else value
            self.declare_parameter(spec.name, value, descriptor, ignore_override=True)
        return parameters

    def every(self, period_s: float, callback: Callable[[], None]) -> Timer:
        """On the steady clock, since a simulated one stops when its simulator does."""
        return self.create_timer(period_s, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def make_executor(self) -> Any:
        return SingleThreadedExecutor()

    def winds_down(self, since_s: float) -> bool:
        """Whether it must spin on, this long after it was stopped."""
        return False

    def close(self) -> None:
        pass


class LeanNode(BaseNode):
    """On the EventsExecutor where rclpy has one, and without rclpy's default QoS event handlers.

    Other executors poll those for every message. They only log mismatched QoS, which the doctor
    checks for.
    """

    def make_executor(self) -> Any:
        try:
            return importlib.import_module("rclpy.experimental").EventsExecutor()
        except (ImportError, AttributeError):  # Humble, and early Jazzy
            return super().make_executor()

    def create_publisher(self, *args: Any, **options: Any) -> Any:
        options["event_callbacks"] = _EVENTS.PublisherEventCallbacks(use_default_callbacks=False)
        return super().create_publisher(*args, **options)

    def create_subscription(self, *args: Any, **options: Any) -> Any:
        options["event_callbacks"] = _EVENTS.SubscriptionEventCallbacks(use_default_callbacks=False)
        return super().create_subscription(*args, **options)


def has_message(package: str, name: str) -> bool:
    """Releases differ in which messages they have. The package itself must be there."""
    return hasattr(importlib.import_module(f"{package}.msg"), name)


def message_class(package: str, name: str, folder: str = "msg") -> Any:
    try:
        return getattr(importlib.import_module(f"{package}.{folder}"), name)
    except (ImportError, AttributeError) as cause:
        raise SettingsError(
            f"{package}/{name} is not installed; build or install {package} to match the"
            " firmware, and source its workspace"
        ) from cause


def px4_topic(name: str, suffixed: bool = True) -> tuple[Any, str]:
    """A px4_msgs class, and its topic as firmware of the same version names it."""
    kind = message_class("px4_msgs", name)
    version = getattr(kind, "MESSAGE_VERSION", 0) if suffixed else 0
    return kind, PX4_TOPICS[name] + version_suffix(version)


def planner_topic(name: str) -> tuple[Any, str]:
    """A px4_msgs class, and the topic on which the node takes it from the planner."""
    return message_class("px4_msgs", name), PLANNER_TOPICS[name]


def fill(message: Any, values: Mapping[str, Any]) -> Any:
    """Set the fields that this px4_msgs release has."""
    for name, value in values.items():
        current = getattr(message, name, None)
        if hasattr(current, "dtype"):
            current[:] = value  # type: ignore[index]
        elif current is not None:
            setattr(message, name, type(current)(value))
    return message


def _spin(node: BaseNode, signalled: list[int]) -> None:
    """Until the node has an exit code. A signal gives it one."""
    executor, stopped = node.make_executor(), Future()
    executor.add_node(node)
    is_events = not isinstance(executor, SingleThreadedExecutor)

    def stop(*_: object) -> None:
        if node.exit_code is None:
            node.exit_code = 0
            if is_events:  # as a task, since the interrupted code may hold the future's lock
                executor.create_task(stopped.set_result, None)

    try:
        _on_stop_signals(stop)
        while node.exit_code is None and not signalled:
            if is_events:  # entering its loop costs as much as several messages
                executor.spin_until_future_complete(stopped, _EVENTS_SPIN_S)
            else:
                executor.spin_once(_SPIN_S)
        stopped_at = time.monotonic()
        while node.winds_down(time.monotonic() - stopped_at):
            executor.spin_once(_SPIN_S)
    finally:
        _on_stop_signals(lambda *_: None)
        node.close()
        executor.shutdown()
        node.destroy_node()


def _on_stop_signals(handler: Any) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, handler)


def hear_diagnostics(node: Node, take: Callable[[dict[str, str]], None]) -> None:
    """The values of each report from the observer node in this node's namespace."""
    observer = node.resolve_topic_name("coupled_dob")

    def on_report(report: Any) -> None:
        for status in report.status:
            if status.name == observer:
                take({entry.key: entry.value for entry in status.values})

    kind = message_class("diagnostic_msgs", "DiagnosticArray")
    node.create_subscription(kind, "/diagnostics", on_report, RELIABLE)


def run(make_node: Callable[[], BaseNode], args: list[str] | None = None) -> int:
    """Spin until the node is done, or until SIGINT or SIGTERM. Returns the exit code."""
    signalled: list[int] = []  # while starting
    _on_stop_signals(lambda number, _: signalled.append(number))
    try:
        rclpy.init(args=args, signal_handler_options=SignalHandlerOptions.NO)
    except Exception as cause:  # rclpy's errors for bad arguments have no common public type
        print(f"error: {str(cause).splitlines()[0]}; check the --ros-args", file=sys.stderr)
        return 1
    try:
        node = make_node()
        _spin(node, signalled)
        return node.exit_code or 0
    except (CoupledDobError, rclpy.exceptions.NameValidationException) as error:
        print(f"error: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    finally:
        rclpy.try_shutdown()
        _on_stop_signals(signal.SIG_IGN)  # launch signals again while Python exits
