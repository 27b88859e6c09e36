"""PX4 or ArduPilot behind MAVROS."""

import math
from collections.abc import Callable
from typing import Any

from coupled_dob.arrays import UNKNOWN
from coupled_dob.errors import SettingsError
from coupled_dob.onboard.interfaces import INTERFACES
from coupled_dob.ros.onboard.link import Link, OnSetpoint
from coupled_dob.ros.onboard.mavros_parameters import ParameterReader
from coupled_dob.ros.onboard.mavros_rates import RateKeeper
from coupled_dob.ros.onboard.runtime import message_class
from coupled_dob.vehicle import conventions
from coupled_dob.vehicle.cascade import NO_HEADING, Heading, Setpoint
from coupled_dob.vehicle.controller import ARDUPILOT
from coupled_dob.vehicle.frames import swap_world
from coupled_dob.vehicle.px4_topics import MAVROS_SHORTHANDS

_FIRST_BITS = {"position": 0, "velocity": 3, "acceleration_or_force": 6}  # in the mask
_IGNORE_ALL = 0b1101_1111_1111
_CRITICAL = 5  # the MAV_STATE in a failsafe
_PILOTED = "MANUAL", "ACRO", "STABILIZED", "ALTCTL", "POSCTL"
_PILOTED_ARDUPILOT = "STABILIZE", "ALT_HOLD", "LOITER", "POSHOLD"
_LARGEST_FLOAT = 3.4e38


class MavrosLink(Link):
    _rates: RateKeeper | None = None
    _reader: ParameterReader | None = None
    _state: Any = None
    _is_taking_off = False

    def _connect(self) -> None:
        p = self._parameters
        self._subscribe(
            "thrust",
            message_class("mavros_msgs", "AttitudeTarget"),
            p.thrust_topic or INTERFACES[p.interface].thrust_topic,
            self._on_thrust,
        )
        self._subscribe(
            "mode", message_class("mavros_msgs", "State"), "mavros/state", self._on_state
        )
        self._subscribe(
            "landed",
            message_class("mavros_msgs", "ExtendedState"),
            "mavros/extended_state",
            self._on_extended_state,
        )
        self._subscribe(
            "odometry",
            message_class("nav_msgs", "Odometry"),
            p.odometry_topic or INTERFACES[p.interface].odometry_topic,
            self._on_odometry,
        )
        self._connect_setpoints(
            message_class("mavros_msgs", "PositionTarget"), "mavros/setpoint_raw/local"
        )
        self._outgoing = self._setpoint_kind()

    def keep_rates(self) -> None:
        if self._parameters.mavros_rate_hz:
            try:
                self._rates = RateKeeper(self._node, self._parameters.mavros_rate_hz)
            except SettingsError as error:  # flying needs only the messages
                self._node.get_logger().warning(f"cannot ask for faster streams: {error}")

    def overhear_setpoints(self, on_sent: OnSetpoint, on_planned: OnSetpoint) -> None:
        super().overhear_setpoints(on_sent, on_planned)
        for name, (direct, through_node) in MAVROS_SHORTHANDS.items():
            self._hear_shorthand(f"direct {name}", name, direct, on_sent)
            self._hear_shorthand(name, name, through_node, on_planned)

    def start_forwarding(self, on_setpoint: OnSetpoint, on_other_kind: Callable[[], None]) -> None:
        """A pose or a twist goes on as the PositionTarget that MAVROS would make of it."""
        super().start_forwarding(on_setpoint, on_other_kind)
        for name, (_, through_node) in MAVROS_SHORTHANDS.items():
            self._hear_shorthand(name, name, through_node.replace("coupled_dob", "~"), on_setpoint)

    def _hear_shorthand(self, role: str, name: str, topic: str, on_setpoint: OnSetpoint) -> None:
        def receive(message: Any) -> None:
            target = self._setpoint_kind(
                header=message.header,
                coordinate_frame=conventions.MAVROS_LOCAL_FRAME,
                type_mask=_IGNORE_ALL,
            )
            self._take(
                on_setpoint, _overlay(target, target, *conventions.mavros_shorthand(message))
            )

        self._subscribe(role, message_class("geometry_msgs", name), topic, receive)

    def _count_listeners(self) -> int:
        """MAVROS listens long before it reaches the autopilot, and always reports a failsafe."""
        return 0 if self._state else super()._count_listeners()

    def _on_state(self, message: Any) -> None:
        self._state = message
        self.autopilot = conventions.autopilot_of(message.mode) or self.autopilot
        if self.autopilot == ARDUPILOT:
            self._reader = self._reader or ParameterReader(self._node, self._on_parameters)
        if self._rates:
            self._rates.on_state(message.connected, self.autopilot)
        self.in_failsafe = message.system_status == _CRITICAL if message.connected else None
        self.is_piloted = message.mode in (*_PILOTED, *_PILOTED_ARDUPILOT)
        if self._reader and not message.connected:
            self._reader.forget()
        self._tell_mode()

    def _on_extended_state(self, message: Any) -> None:
        """ArduPilot takes off within GUIDED, and follows no setpoint meanwhile."""
        is_taking_off = message.landed_state == conventions.MAVROS_TAKING_OFF
        if self.autopilot == ARDUPILOT and is_taking_off != self._is_taking_off:
            self._is_taking_off = is_taking_off
            self._tell_mode()
        self._listener.on_landed(conventions.mavros_grounded(message))

    def _tell_mode(self) -> None:
        state = self._state
        is_offboard = state.mode in conventions.MAVROS_SETPOINT_MODES and not self._is_taking_off
        if not state.connected:
            self._listener.on_mode(False, is_offboard)
            return
        self.gate.is_open |= self.autopilot == ARDUPILOT  # whose mode no setpoint changes
        self._report_mode(state.armed, is_offboard, is_offboard)

    def _on_parameters(self, named: dict[str, float]) -> None:
        self.parameters = named

    def _on_thrust(self, message: Any) -> None:
        """ArduPilot's attitude target is not its cascade's command: that has been shaped again."""
        if ARDUPILOT not in (self.autopilot, self._parameters.controller):
            t, thrust = conventions.stamp_seconds(message), conventions.mavros_thrust(message)
            self._listener.on_thrust(t, thrust)

    def _on_odometry(self, message: Any) -> None:
        odometry = conventions.ros_odometry(message, self._parameters.twist_frame)
        if self._rates:
            self._rates.on_odometry(odometry.t)
        self._listener.on_odometry(odometry)

    def _read(self, message: Any) -> tuple[Setpoint, Heading]:
        return conventions.mavros_setpoint(message), conventions.mavros_heading(message)

    def _write(self, message: Any, setpoint: Setpoint | None, heading: Heading | None) -> Any:
        target = _overlay(self._outgoing, message, setpoint, heading)
        return _without_nan(target) if self.autopilot == ARDUPILOT else target


def _overlay(target: Any, planned: Any, setpoint: Setpoint | None, heading: Heading | None) -> Any:
    """Fills `target` with the planned PositionTarget, and with the values that are given."""
    target.header, target.coordinate_frame = planned.header, planned.coordinate_frame
    mask = planned.type_mask
    for (name, first_bit), changed in zip(
        _FIRST_BITS.items(), setpoint or (UNKNOWN,) * 3, strict=True
    ):
        vector, values = getattr(target, name), list(conventions.xyz(getattr(planned, name)))
        for axis, value in enumerate(swap_world(changed)):
            if math.isfinite(value):
                # With an acceleration, the force bit would make PX4 drop the setpoint.
                mask &= ~(1 << first_bit + axis | conventions.MAVROS_FORCE_BIT)
                values[axis] = value
        vector.x, vector.y, vector.z = values
    target.yaw, target.yaw_rate = planned.yaw, planned.yaw_rate
    yaw, rate = heading or NO_HEADING
    if math.isfinite(yaw):
        target.yaw, mask = yaw, mask & ~conventions.MAVROS_NO_YAW
    if abs(rate) < _LARGEST_FLOAT:
        target.yaw_rate, mask = rate, mask & ~conventions.MAVROS_NO_YAW_RATE
    target.type_mask = mask
    return target


def _without_nan(target: Any) -> Any:
    """ArduPilot would put a planner's NaN into its controllers, so the mask leaves that out."""
    for name, first_bit in _FIRST_BITS.items():
        vector = getattr(target, name)
        if not math.isfinite(sum(conventions.xyz(vector))):
            vector.x = vector.y = vector.z = 0.0
            target.type_mask |= 0b111 << first_bit
    if not math.isfinite(target.yaw):
        target.yaw, target.type_mask = 0.0, target.type_mask | conventions.MAVROS_NO_YAW
    if not math.isfinite(target.yaw_rate):
        target.yaw_rate, target.type_mask = 0.0, target.type_mask | conventions.MAVROS_NO_YAW_RATE
    return target
