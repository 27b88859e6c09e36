"""Translates each interface's messages to the package's NED terms, and setpoints back."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from coupled_dob.arrays import UNKNOWN, Vector
from coupled_dob.core.cascade import Setpoint
from coupled_dob.errors import SettingsError
from coupled_dob.ros.onboard.mavros_rates import RateKeeper
from coupled_dob.ros.onboard.runtime import (
    BEST_EFFORT,
    RELIABLE,
    BaseNode,
    has_message,
    message_class,
    px4_topic,
)
from coupled_dob.vehicle import conventions
from coupled_dob.vehicle.frames import swap_world
from coupled_dob.vehicle.parameters import ObserverParameters
from coupled_dob.vehicle.px4_topics import HEARTBEATS, PLANNER_TOPICS
from coupled_dob.vehicle.sync import Odometry
from coupled_dob.vehicle.thrust import is_multirotor_thrust, world_thrust

_MAVROS_VELOCITY_BITS, _MAVROS_ACCELERATION_BITS = 3, 6
_STATUS_LIFE_S = 1.5  # PX4 sends its status at 2 Hz


class Listener(Protocol):
    def on_odometry(self, odometry: Odometry) -> None: ...

    def on_thrust(self, t: float, thrust: Vector, in_body: bool = False) -> None: ...

    def on_mode(self, armed: bool, offboard: bool) -> None: ...

    def on_landed(self, landed: bool) -> None: ...


class Link(ABC):
    """Subscribes to the vehicle. `topics` maps each role to its resolved topic.

    `problem` says why this vehicle cannot be served at all, once that has shown.
    """

    def __init__(self, node: BaseNode, parameters: ObserverParameters, listener: Listener) -> None:
        self._node, self._parameters, self._listener = node, parameters, listener
        self.topics: dict[str, str] = {}
        self.problem = ""
        self._connect()

    @abstractmethod
    def _connect(self) -> None:
        """Thrust first: the executor then hands over a command before the odometry after it."""

    def keep_rates(self) -> None:  # noqa: B027
        """From now on, ask the vehicle for fast enough data, where it must be asked."""

    def _subscribe(self, role: str, kind: Any, topic: str, callback: Callable[[Any], None]) -> None:
        self._node.create_subscription(kind, topic, callback, BEST_EFFORT)
        self.topics[role] = self._node.resolve_topic_name(topic)


class AutopilotLink(Link):
    """A link that can also sit between a planner and the autopilot."""

    _setpoint_kind: Any
    _message: Any = None

    def _connect_setpoints(self, kind: Any, default_topic: str) -> None:
        self._setpoint_kind = kind
        self.topics["setpoint"] = self._node.resolve_topic_name(
            self._parameters.setpoint_topic or default_topic
        )

    def overhear_setpoints(self, on_setpoint: Callable[[Setpoint], None]) -> None:
        """Listen to what the autopilot is sent, whoever sends it."""
        kind, topic = self._setpoint_kind, self.topics["setpoint"]
        self._subscribe("setpoint", kind, topic, lambda message: on_setpoint(self._read(message)))

    def start_forwarding(self, on_setpoint: Callable[[Setpoint], None]) -> None:
        def receive(message: Any) -> None:
            self._message = message
            on_setpoint(self._read(message))

        self._subscribe("planner", self._setpoint_kind, "~/setpoint", receive)
        if self.topics["planner"] == self.topics["setpoint"]:
            raise SettingsError("the node would forward setpoints to itself; change setpoint_topic")
        self._publisher = self._node.create_publisher(
            self._setpoint_kind, self.topics["setpoint"], RELIABLE
        )

    def forward(self, setpoint: Setpoint | None) -> None:
        """Send the planner's last message, with this velocity and acceleration or with its own."""
        self._write(self._message, setpoint)
        self._publisher.publish(self._message)

    @abstractmethod
    def _read(self, message: Any) -> Setpoint: ...

    @abstractmethod
    def _write(self, message: Any, setpoint: Setpoint | None) -> None: ...


class Px4Link(AutopilotLink):
    _mode: Any = None
    _external_until = -math.inf

    def _connect(self) -> None:
        p = self._parameters

        def topic(name: str, given: str = "") -> tuple[Any, str]:
            kind, usual = px4_topic(name, p.version_suffix)
            return kind, given or usual

        if p.thrust_source != "thrust_setpoint":
            source = topic("VehicleAttitudeSetpoint", p.thrust_topic)
            self._subscribe("thrust", *source, self._on_attitude_setpoint)
        if p.thrust_source == "thrust_setpoint" or (
            p.thrust_source == "auto" and not p.thrust_topic
        ):
            source = topic("VehicleThrustSetpoint", p.thrust_topic)
            self._subscribe(
                "body_thrust" if self.topics else "thrust", *source, self._on_thrust_setpoint
            )
        self._subscribe("mode", *topic("VehicleControlMode"), self._on_mode)
        if has_message("px4_msgs", "VehicleStatus"):
            self._subscribe("status", *topic("VehicleStatus"), self._on_status)
        self._subscribe("landed", *topic("VehicleLandDetected"), self._on_landed)
        source = topic("VehicleOdometry", p.odometry_topic)
        self._subscribe("odometry", *source, self._on_odometry)
        self._connect_setpoints(*topic("TrajectorySetpoint"))

    def start_forwarding(self, on_setpoint: Callable[[Setpoint], None]) -> None:
        """Heartbeats are passed on one for one, so that PX4 misses them if this node dies."""
        super().start_forwarding(on_setpoint)
        for name in HEARTBEATS:
            if has_message("px4_msgs", name):
                kind, topic = px4_topic(name, self._parameters.version_suffix)
                publish = self._node.create_publisher(kind, topic, RELIABLE).publish
                own = PLANNER_TOPICS[name].replace("coupled_dob", "~")
                # A lambda, since rclpy would take `publish` for a callback of another signature.
                self._subscribe(name, kind, own, lambda m, send=publish: send(m))  # type: ignore[misc]

    def _on_odometry(self, message: Any) -> None:
        attitude = message.q.tolist()
        velocity = conventions.px4_velocity(
            message.velocity_frame, message.velocity.tolist(), attitude
        )
        t = (message.timestamp_sample or message.timestamp) * 1e-6
        rates, position = message.angular_velocity.tolist(), message.position.tolist()
        self._listener.on_odometry(
            Odometry(t, velocity, attitude, rates, message.reset_counter, position)
        )

    def _on_attitude_setpoint(self, message: Any) -> None:
        thrust = world_thrust(message.q_d.tolist(), message.thrust_body.tolist())
        self._listener.on_thrust(message.timestamp * 1e-6, thrust)

    def _on_thrust_setpoint(self, message: Any) -> None:
        thrust = message.xyz.tolist()
        self._listener.on_thrust(
            message.timestamp * 1e-6, thrust if is_multirotor_thrust(thrust) else UNKNOWN, True
        )

    def _on_mode(self, message: Any) -> None:
        self._mode = message
        is_external = (
            getattr(message, "source_id", 0) in conventions.PX4_EXTERNAL_MODES
            or time.monotonic() < self._external_until
        )
        follows = conventions.px4_follows_setpoints(partial(getattr, message), is_external)
        self._listener.on_mode(message.flag_armed, bool(follows))

    def _on_status(self, message: Any) -> None:
        """From PX4 1.18 only this message tells an external mode from Orbit or Follow Me."""
        was_external = self._external_until > -math.inf
        is_external = message.nav_state in conventions.PX4_EXTERNAL_MODES
        self._external_until = time.monotonic() + _STATUS_LIFE_S if is_external else -math.inf
        if is_external != was_external and self._mode is not None:
            self._on_mode(self._mode)

    def _on_landed(self, message: Any) -> None:
        self._listener.on_landed(message.landed or message.maybe_landed or message.ground_contact)

    def _read(self, message: Any) -> Setpoint:
        self._planned = Setpoint(
            message.position.tolist(), message.velocity.tolist(), message.acceleration.tolist()
        )
        return self._planned

    def _write(self, message: Any, setpoint: Setpoint | None) -> None:
        _, message.velocity[:], message.acceleration[:] = setpoint or self._planned


class MavrosLink(AutopilotLink):
    _rates: RateKeeper | None = None

    def _connect(self) -> None:
        p, listener = self._parameters, self._listener
        self._subscribe(
            "thrust",
            message_class("mavros_msgs", "AttitudeTarget"),
            p.thrust_topic or "mavros/setpoint_raw/target_attitude",
            lambda m: listener.on_thrust(
                conventions.stamp_seconds(m), conventions.mavros_thrust(m)
            ),
        )
        self._subscribe(
            "mode",
            message_class("mavros_msgs", "State"),
            "mavros/state",
            self._on_state,
        )
        self._subscribe(
            "landed",
            message_class("mavros_msgs", "ExtendedState"),
            "mavros/extended_state",
            lambda m: listener.on_landed(conventions.mavros_grounded(m)),
        )
        self._subscribe(
            "odometry",
            message_class("nav_msgs", "Odometry"),
            p.odometry_topic or "mavros/local_position/odom",
            self._on_odometry,
        )
        self._connect_setpoints(
            message_class("mavros_msgs", "PositionTarget"), "mavros/setpoint_raw/local"
        )

    def keep_rates(self) -> None:
        if self._parameters.mavros_rate_hz:
            try:
                self._rates = RateKeeper(self._node, self._parameters.mavros_rate_hz)
            except SettingsError as error:  # flying needs only the messages
                self._node.get_logger().warning(f"cannot ask for faster streams: {error}")

    def _on_state(self, message: Any) -> None:
        if conventions.is_ardupilot_mode(message.mode):
            self.problem = f"ArduPilot is not supported (its mode is {message.mode}); only PX4 is"
        elif message.mode != "ACRO":  # which both have
            self.problem = ""
        if self._rates:
            self._rates.on_state(message.connected and not self.problem)
        self._listener.on_mode(message.armed and message.connected, message.mode == "OFFBOARD")

    def _on_odometry(self, message: Any) -> None:
        odometry = conventions.ros_odometry(message)
        if self._rates:
            self._rates.on_odometry(odometry.t)
        self._listener.on_odometry(odometry)

    def _read(self, message: Any) -> Setpoint:
        vectors = message.velocity, message.acceleration_or_force
        self._planned = message.type_mask, [conventions.xyz(vector) for vector in vectors]
        return conventions.mavros_setpoint(message)

    def _write(self, message: Any, setpoint: Setpoint | None) -> None:
        mask, planned = self._planned
        for vector, first_bit, values, changed in zip(
            (message.velocity, message.acceleration_or_force),
            (_MAVROS_VELOCITY_BITS, _MAVROS_ACCELERATION_BITS),
            map(list, planned),
            setpoint[1:] if setpoint else (UNKNOWN, UNKNOWN),
            strict=True,
        ):
            for axis, value in enumerate(swap_world(changed)):
                if math.isfinite(value):
                    # With an acceleration, the force bit would make PX4 drop the setpoint.
                    mask &= ~(1 << first_bit + axis | conventions.MAVROS_FORCE_BIT)
                    values[axis] = value
            vector.x, vector.y, vector.z = values
        message.type_mask = mask


class OdometryLink(Link):
    """Any other cascaded controller, which takes the feedforward as a topic."""

    def _connect(self) -> None:
        p, listener = self._parameters, self._listener
        self._subscribe(
            "thrust",
            message_class("geometry_msgs", "Vector3Stamped"),
            p.thrust_topic or "thrust",
            lambda m: listener.on_thrust(
                conventions.stamp_seconds(m),
                conventions.ros_thrust(m, p.thrust_frame),
                p.thrust_frame == "body",
            ),
        )
        if p.active_topic:
            kind = message_class("std_msgs", "Bool")
            self._subscribe("mode", kind, p.active_topic, lambda m: listener.on_mode(True, m.data))
        self._subscribe(
            "odometry",
            message_class("nav_msgs", "Odometry"),
            p.odometry_topic or "odom",
            lambda m: listener.on_odometry(conventions.ros_odometry(m, p.twist_frame)),
        )


LINKS: dict[str, type[Link]] = {"px4": Px4Link, "mavros": MavrosLink, "odometry": OdometryLink}
