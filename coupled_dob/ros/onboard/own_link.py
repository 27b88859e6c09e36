"""The user's own controller: its odometry, its command, and its reference if there is one."""

import math
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

from coupled_dob.arrays import or_zero
from coupled_dob.onboard.interfaces import INTERFACES
from coupled_dob.ros.onboard.link import Link, OnSetpoint
from coupled_dob.ros.onboard.runtime import message_class, px4_topic
from coupled_dob.vehicle import conventions
from coupled_dob.vehicle.cascade import NO_HEADING, Heading, Setpoint
from coupled_dob.vehicle.frames import swap_world
from coupled_dob.vehicle.px4_topics import OWN_COMMANDS, version_suffix
from coupled_dob.vehicle.sync import Odometry

REFERENCE = "reference"

_VECTOR = "vector"
_SOURCES = (_VECTOR, *OWN_COMMANDS)  # best first


def _package(source: str) -> str:
    return {_VECTOR: "geometry_msgs", "mavros": "mavros_msgs"}.get(source, "px4_msgs")


class OwnLink(Link):
    """Of the commands that it hears, the best counts from then on: each has a unit of its own.

    One that goes to an autopilot is timed by its arrival, and counts while that autopilot obeys.
    """

    planner_topic, _source = REFERENCE, ""
    _clock_offset_s = math.nan  # the odometry's clock, less the host's

    def _connect(self) -> None:
        self.gate.is_open = True  # the user's controller makes the heartbeat
        p = self._parameters
        sources = [p.thrust_source if p.thrust_source in _SOURCES else _VECTOR]
        if p.thrust_source == "auto" and not p.thrust_topic:
            sources += [source for source in OWN_COMMANDS if find_spec(_package(source))]
        for source in sources[::-1]:
            self._hear_commands(source)
        self.topics["thrust"] = self.topics[sources[0]]
        self._hear_modes({*map(_package, sources)})
        topic = p.odometry_topic or INTERFACES[p.interface].odometry_topic
        if "vehicle_odometry" in topic and "fmu/" in topic:
            kind, read = message_class("px4_msgs", "VehicleOdometry"), conventions.px4_odometry
        else:
            kind = message_class("nav_msgs", "Odometry")
            read = partial(conventions.ros_odometry, twist_frame=p.twist_frame)
        self._subscribe("odometry", kind, topic, lambda message: self._on_odometry(read(message)))
        if p.setpoint_topic or find_spec("trajectory_msgs"):
            self._setpoint_kind = message_class("trajectory_msgs", "MultiDOFJointTrajectory")
        if p.setpoint_topic and p.forward_setpoints:
            self._connect_setpoints(self._setpoint_kind, "")
        elif find_spec("trajectory_msgs"):
            self._hear("planner", REFERENCE, lambda given, _: self._listener.on_reference(given))

    def overhear_setpoints(self, on_sent: OnSetpoint, on_planned: OnSetpoint) -> None:
        if "setpoint" in self.topics:
            self._hear("planner", REFERENCE, on_planned)

    def start_forwarding(self, on_setpoint: OnSetpoint, on_other_kind: Callable[[], None]) -> None:
        """Only where `setpoint_topic` says to which topic."""
        if "setpoint" in self.topics:
            super().start_forwarding(on_setpoint, on_other_kind)

    def _hear_commands(self, source: str) -> None:
        p = self._parameters
        name, topic = OWN_COMMANDS.get(
            source, ("Vector3Stamped", INTERFACES[p.interface].thrust_topic)
        )
        kind = message_class(_package(source), name)
        topic += version_suffix(p.version_suffix * getattr(kind, "MESSAGE_VERSION", 0))
        self._subscribe(source, kind, p.thrust_topic or topic, partial(self._on_command, source))

    def _hear_modes(self, packages: set[str]) -> None:
        def on_mode(package: str, armed: bool, obeys: bool) -> None:
            if self._source and _package(self._source) == package:
                self._listener.on_mode(armed, obeys)

        if topic := self._parameters.active_topic:
            kind = message_class("std_msgs", "Bool")
            self._subscribe("mode", kind, topic, lambda m: self._listener.on_mode(True, m.data))
            return
        if "mavros_msgs" in packages:
            self._subscribe(
                "mavros mode",
                message_class("mavros_msgs", "State"),
                "mavros/state",
                lambda m: on_mode("mavros_msgs", m.armed, conventions.mavros_obeys(m)),
            )
        if "px4_msgs" in packages:
            self._subscribe(
                "px4 mode",
                *px4_topic("VehicleControlMode", self._parameters.version_suffix),
                lambda m: on_mode(
                    "px4_msgs", m.flag_armed, conventions.px4_obeys(partial(getattr, m))
                ),
            )

    def _on_odometry(self, odometry: Odometry) -> None:
        self._clock_offset_s = odometry.t - time.monotonic()
        self._listener.on_odometry(odometry)

    def _on_command(self, source: str, message: Any) -> None:
        if source != self._source:
            if self._source and _SOURCES.index(source) > _SOURCES.index(self._source):
                return
            if self._source and not self._parameters.active_topic:
                self._listener.on_mode(True, True)  # the last source's autopilot no longer speaks
            self._source, self.topics["thrust"] = source, self.topics[source]
        if source == _VECTOR:
            frame = self._parameters.thrust_frame
            thrust = conventions.ros_thrust(message, frame)
            self._listener.on_thrust(conventions.stamp_seconds(message), thrust, frame == "body")
            return
        read = conventions.mavros_command if source == "mavros" else conventions.px4_command
        self._listener.on_thrust(time.monotonic() + self._clock_offset_s, *read(message))

    def _read(self, message: Any) -> tuple[Setpoint, Heading]:
        return conventions.ros_reference(message), NO_HEADING

    def _write(self, message: Any, setpoint: Setpoint | None, heading: Heading | None) -> Any:
        """Every point gains what the first one has, since a controller may look ahead."""
        if setpoint is None:
            return message
        pairs = zip(setpoint.acceleration, self._read(message)[0].acceleration, strict=True)
        added = swap_world([or_zero(sent) - or_zero(own) for sent, own in pairs])
        return type(message)(
            header=message.header,
            joint_names=message.joint_names,
            points=[_pushed(point, added) for point in message.points],
        )


def _pushed(point: Any, added: Any) -> Any:
    twist = message_class("geometry_msgs", "Twist")()
    own, *others = point.accelerations or [type(twist)()]
    twist.angular, linear = own.angular, twist.linear
    pairs = zip(conventions.xyz(own.linear), added, strict=True)
    linear.x, linear.y, linear.z = (float(or_zero(a) + b) for a, b in pairs)
    return type(point)(
        transforms=point.transforms,
        velocities=point.velocities,
        accelerations=[twist, *others],
        time_from_start=point.time_from_start,
    )
