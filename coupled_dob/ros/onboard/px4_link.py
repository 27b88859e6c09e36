"""PX4 over uXRCE-DDS or Zenoh."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from coupled_dob.arrays import UNKNOWN, Vector
from coupled_dob.ros.onboard.health import BYPASS
from coupled_dob.ros.onboard.link import Link, OnSetpoint
from coupled_dob.ros.onboard.runtime import has_message, px4_topic
from coupled_dob.ros.onboard.wire import FlatFields
from coupled_dob.vehicle import conventions
from coupled_dob.vehicle.cascade import Heading, Setpoint
from coupled_dob.vehicle.px4_topics import HEARTBEATS, MATCH, PLANNER_TOPICS, unversioned
from coupled_dob.vehicle.sync import Odometry
from coupled_dob.vehicle.thrust import is_multirotor_thrust, world_thrust

_ODOMETRY_FIELDS = (
    *("timestamp", "timestamp_sample", "velocity_frame", "reset_counter"),
    *("position", "q", "velocity", "angular_velocity"),
)
_VALIDITY_FIELDS = "vxy_max", "xy_valid", "z_valid", "v_xy_valid", "v_z_valid"
_HEADING_FIELDS = "yaw", "yawspeed"
_TRAJECTORY_FLAGS, _OTHER_FLAGS = (
    ("position", "velocity", "acceleration"),
    ("attitude", "body_rate"),
)
_THRUST_FLAGS = "thrust_and_torque", "actuator"  # a release has one of these
_STATUS_LIFE_S = 1.5  # PX4 sends its status at 2 Hz


def _watching_kind(
    kind: Any, publish: Callable[[bytes], None], on_other_kind: Callable[[], None]
) -> Callable[[bytes], None]:
    """Passes each OffboardControlMode on, and reports one that announces no trajectory."""
    thrust = [name for name in _THRUST_FLAGS if name in kind.get_fields_and_field_types()]
    fields = FlatFields(kind, *_TRAJECTORY_FLAGS, *_OTHER_FLAGS, *thrust)

    def on_heartbeat(payload: bytes) -> None:
        publish(payload)
        if readable := fields.accept(payload):
            flags = fields.read(readable)
            if any(flags) and not any(flags[: len(_TRAJECTORY_FLAGS)]):
                on_other_kind()

    return on_heartbeat


def _where_valid(vector: Vector, is_horizontal_valid: bool, is_vertical_valid: bool) -> Vector:
    horizontal, vertical = (
        vector if is_valid else UNKNOWN for is_valid in (is_horizontal_valid, is_vertical_valid)
    )
    return horizontal[0], horizontal[1], vertical[2]


class Px4Link(Link):
    _setpoint_fields: FlatFields
    _mode: Any = None
    _external_until = -math.inf
    _valid = (True, True, True, True)

    def _connect(self) -> None:
        p = self._parameters

        def topic(name: str, given: str = "") -> tuple[Any, str]:
            kind, usual = px4_topic(name, p.version_suffix)
            return kind, given or usual

        if p.thrust_source != "thrust_setpoint":
            source = topic("VehicleAttitudeSetpoint", p.thrust_topic)
            self._attitude = FlatFields(source[0], "timestamp", "q_d", "thrust_body")
            self._subscribe_checked("thrust", *source, self._on_attitude_setpoint, self._attitude)
        if p.thrust_source == "thrust_setpoint" or (
            p.thrust_source == "auto" and not p.thrust_topic
        ):
            source = topic("VehicleThrustSetpoint", p.thrust_topic)
            self._thrust = FlatFields(source[0], "timestamp", "xyz")
            role = "body_thrust" if self.topics else "thrust"
            self._subscribe(role, *source, self._on_thrust_setpoint, self._thrust)
        self._subscribe("mode", *topic("VehicleControlMode"), self._on_mode)
        if has_message("px4_msgs", "VehicleStatus"):
            source = topic("VehicleStatus")
            self._status = FlatFields(source[0], "nav_state", "failsafe")
            self._subscribe_checked("status", *source, self._on_status, self._status)
        self._subscribe("landed", *topic("VehicleLandDetected"), self._on_landed)
        if has_message("px4_msgs", "VehicleLocalPosition") and not p.odometry_topic:
            source = topic("VehicleLocalPosition")
            self._validity = FlatFields(source[0], *_VALIDITY_FIELDS)
            self._subscribe_checked("validity", *source, self._on_validity, self._validity)
        source = topic("VehicleOdometry", p.odometry_topic)
        self._odometry = FlatFields(source[0], *_ODOMETRY_FIELDS)
        self._subscribe("odometry", *source, self._on_odometry, self._odometry)
        kind, setpoints = topic("TrajectorySetpoint")
        self._setpoint_fields = FlatFields(kind, *Setpoint._fields, *_HEADING_FIELDS)
        self._connect_setpoints(kind, setpoints)
        self.topics["heartbeat"] = self._node.resolve_topic_name(topic("OffboardControlMode")[1])

    def _subscribe_checked(
        self, role: str, kind: Any, topic: str, take: Callable[[bytes], None], fields: FlatFields
    ) -> None:
        """For a message whose fields have moved between releases, under one name.

        One that shows another release discredits all. PX4's Zenoh client sends a longer buffer.
        """
        is_zenoh = not self._parameters.version_suffix

        def receive(payload: bytes) -> None:
            if not fields.fits(payload, may_be_longer=is_zenoh):
                self._distrust(f"{self.topics[role]} has {len(payload)} bytes")
            elif not self.mismatch and (readable := fields.accept(payload)):
                take(readable)

        self._subscribe(role, kind, topic, receive, raw=True)

    def look_for_mismatch(self) -> None:
        """A release may also give a topic another suffix, and then nothing arrives."""
        if self.mismatch or not self._parameters.version_suffix:
            return
        silent = [topic for topic in self.kinds if not self._node.count_publishers(topic)]
        wanted = {unversioned(topic): topic for topic in silent if "/fmu/out/" in topic}
        for other, _ in self._node.get_topic_names_and_types() if wanted else ():
            if unversioned(other) in wanted and self._node.count_publishers(other):
                self._distrust(f"the vehicle publishes {other}, not {wanted[unversioned(other)]}")

    def _distrust(self, sign: str) -> None:
        if not self.mismatch:
            self.mismatch = f"px4_msgs is of another release than the firmware ({sign}); {MATCH}"
            self._valid, self.in_failsafe = Px4Link._valid, None
            self._listener.on_speed_limit(math.inf)

    def start_forwarding(self, on_setpoint: OnSetpoint, on_other_kind: Callable[[], None]) -> None:
        """Heartbeats are passed on one for one, so that PX4 misses them if this node dies."""
        super().start_forwarding(on_setpoint, on_other_kind)
        for name in HEARTBEATS:
            if has_message("px4_msgs", name):
                kind, topic = px4_topic(name, self._parameters.version_suffix)
                publish = self._gated(kind, topic)
                if name == "OffboardControlMode":
                    publish = _watching_kind(kind, publish, on_other_kind)
                own = PLANNER_TOPICS[name].replace("coupled_dob", "~")
                self._subscribe(name, kind, own, publish, raw=True)
        if has_message("px4_msgs", "GotoSetpoint"):  # its heartbeat is that of a trajectory
            goto = px4_topic("GotoSetpoint", self._parameters.version_suffix)
            self._subscribe("goto", *goto, lambda _: on_other_kind(), raw=True)

    def find_bypass(self) -> str:
        topic = self.topics["heartbeat"]
        return (
            BYPASS.format("another node", topic) if self._node.count_publishers(topic) > 1 else ""
        )

    def _on_odometry(self, payload: bytes) -> None:
        fields = self._odometry.read(payload)
        sent, sampled, frame, resets, position, attitude, velocity, rates = fields
        in_world, t = conventions.px4_velocity(frame, velocity, attitude), (sampled or sent) * 1e-6
        if not all(self._valid):  # PX4 still sends numbers, but does not control by them
            position = _where_valid(position, *self._valid[:2])
            in_world = _where_valid(in_world, *self._valid[2:])
        self._listener.on_odometry(Odometry(t, in_world, attitude, rates, resets, position))

    def _on_validity(self, payload: bytes) -> None:
        fields = self._validity.read(payload)
        self._valid = fields[1:]
        self._listener.on_speed_limit(fields[0])

    def _on_attitude_setpoint(self, payload: bytes) -> None:
        stamp, attitude, thrust = self._attitude.read(payload)
        self._listener.on_thrust(stamp * 1e-6, world_thrust(attitude, thrust))

    def _on_thrust_setpoint(self, payload: bytes) -> None:
        stamp, thrust = self._thrust.read(payload)
        known = thrust if is_multirotor_thrust(thrust) else UNKNOWN
        self._listener.on_thrust(stamp * 1e-6, known, True)

    def _on_mode(self, message: Any) -> None:
        self._mode, self.autopilot = message, "px4"
        is_external = (
            getattr(message, "source_id", 0) in conventions.PX4_EXTERNAL_MODES
            or time.monotonic() < self._external_until
        )
        self.is_external = is_external and not message.flag_control_offboard_enabled
        follows = conventions.px4_follows_setpoints(partial(getattr, message), is_external)
        self.is_piloted = message.flag_control_manual_enabled
        is_offboard = message.flag_control_offboard_enabled or self.is_external
        self._report_mode(message.flag_armed, is_offboard, bool(follows))

    def _on_status(self, payload: bytes) -> None:
        """From PX4 1.18 only this message tells an external mode from Orbit or Follow Me."""
        before = self._external_until > -math.inf, self.in_failsafe
        nav_state, self.in_failsafe = self._status.read(payload)
        is_external = nav_state in conventions.PX4_EXTERNAL_MODES
        self._external_until = time.monotonic() + _STATUS_LIFE_S if is_external else -math.inf
        if (is_external, self.in_failsafe) != before and self._mode is not None:
            self._on_mode(self._mode)

    def _on_landed(self, message: Any) -> None:
        self._listener.on_landed(message.landed or message.maybe_landed or message.ground_contact)

    def _read(self, message: bytes) -> tuple[Setpoint, Heading]:
        position, velocity, acceleration, yaw, rate = self._setpoint_fields.read(message)
        return Setpoint(position, velocity, acceleration), Heading(yaw, rate)

    def _write(self, message: bytes, setpoint: Setpoint | None, heading: Heading | None) -> bytes:
        for name, vector in zip(Setpoint._fields, setpoint or (), strict=False):
            message = self._setpoint_fields.replace(message, name, vector)
        for name, value in zip(_HEADING_FIELDS, heading or (), strict=False):
            message = self._setpoint_fields.replace(message, name, (value,))
        return message
