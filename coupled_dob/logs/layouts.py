"""Field layouts of the px4_msgs and mavros_msgs messages that the package uses.

Humble's sqlite3 bags carry no definitions, so these stand in. Each PX4 layout is listed under the
first release that has it, with that release's MESSAGE_VERSION.
"""

RELEASES = ("1.14", "1.15", "1.16", "1.17", "1.18")

_COMMAND = (
    "float32 param1 param2 param3 param4, float64 param5 param6, float32 param7, uint32 command,"
    " uint8 target_system target_component source_system, {} source_component,"
    " uint8 confirmation, bool from_external"
)
_ATTITUDE = "float32 yaw_sp_move_rate, float32[4] q_d, float32[3] thrust_body"
_ATTITUDE_FLAGS = f"{_ATTITUDE}, bool reset_integral fw_control_yaw_wheel"
_OFFBOARD = "bool position velocity acceleration attitude body_rate"


def _control_mode(loops: str) -> str:
    names = f"manual auto offboard {loops}".split()
    flags = " ".join(f"flag_control_{name}_enabled" for name in names)
    return f"bool flag_armed flag_multicopter_position_control_enabled {flags}"


def _status(modes: str, deferral: str, systems: str) -> str:
    return (
        "uint64 armed_time takeoff_time, uint8 arming_state latest_arming_reason"
        " latest_disarming_reason, uint64 nav_state_timestamp, uint8 nav_state_user_intention"
        f" nav_state{modes}, uint8 hil_state vehicle_type, bool failsafe"
        f" failsafe_and_user_took_over{deferral}, bool gcs_connection_lost, uint8"
        " gcs_connection_lost_counter, bool high_latency_data_link_lost is_vtol is_vtol_tailsitter"
        " in_transition_mode in_transition_to_fw, uint8 system_type system_id component_id, bool"
        " safety_button_available safety_off power_input_valid usb_connected"
        " open_drone_id_system_present open_drone_id_system_healthy parachute_system_present"
        f" parachute_system_healthy {systems} rc_calibration_in_progress calibration_enabled"
        " pre_flight_checks_pass"
    )


def _local_position(heading: str, tilt: str, bottom: str, heights: str) -> str:
    return (
        "uint64 timestamp_sample, bool xy_valid z_valid v_xy_valid v_z_valid, float32 x y z,"
        " float32[2] delta_xy, uint8 xy_reset_counter, float32 delta_z, uint8 z_reset_counter,"
        " float32 vx vy vz z_deriv, float32[2] delta_vxy, uint8 vxy_reset_counter, float32"
        f" delta_vz, uint8 vz_reset_counter, float32 ax ay az heading{heading} delta_heading, uint8"
        f" heading_reset_counter, bool heading_good_for_control{tilt}, bool xy_global z_global,"
        f" uint64 ref_timestamp, float64 ref_lat ref_lon, float32 ref_alt{bottom}"
        " dist_bottom_sensor_bitfield, float32 eph epv evh evv, bool dead_reckoning, float32"
        f" vxy_max vz_max hagl_min {heights}"
    )


_VARIANCES = " heading_var unaided_heading", ", float32 tilt_var"
_BOTTOM = " dist_bottom, bool dist_bottom_valid, uint8"
_LOCAL_POSITION = _local_position(
    *_VARIANCES,
    ", bool dist_bottom_valid, float32 dist_bottom dist_bottom_var delta_dist_bottom, uint8"
    " dist_bottom_reset_counter",
    "hagl_max_z hagl_max_xy",
)
_MASKS = ", uint32 valid_nav_states_mask can_set_nav_states_mask"
_DETECTOR = ", uint16 failure_detector_status"
_DEFER = ", uint8 failsafe_defer_state"
_AVOIDANCE = "avoidance_system_required avoidance_system_valid"

# Every PX4 message starts with `uint64 timestamp`.
_PX4: dict[str, dict[str, tuple[int, str]]] = {
    "VehicleOdometry": {
        "1.14": (
            0,
            "uint64 timestamp_sample, uint8 pose_frame, float32[3] position, float32[4] q,"
            " uint8 velocity_frame, float32[3] velocity angular_velocity position_variance"
            " orientation_variance velocity_variance, uint8 reset_counter, int8 quality",
        )
    },
    "VehicleLocalPosition": {
        "1.14": (0, _local_position("", "", _BOTTOM, "hagl_max")),
        "1.15": (0, _local_position(*_VARIANCES, _BOTTOM, "hagl_max")),
        "1.16": (0, _LOCAL_POSITION),
        "1.17": (1, _LOCAL_POSITION),
    },
    "GotoSetpoint": {  # PX4 has it from 1.15
        "1.14": (
            0,
            "float32[3] position, bool flag_control_heading, float32 heading, bool"
            " flag_set_max_horizontal_speed, float32 max_horizontal_speed, bool"
            " flag_set_max_vertical_speed, float32 max_vertical_speed, bool"
            " flag_set_max_heading_rate, float32 max_heading_rate",
        )
    },
    "VehicleAttitudeSetpoint": {
        "1.14": (0, f"float32 roll_body pitch_body yaw_body, {_ATTITUDE_FLAGS}"),
        "1.16": (0, _ATTITUDE_FLAGS),
        "1.17": (1, _ATTITUDE),
    },
    "VehicleRatesSetpoint": {
        "1.14": (0, "float32 roll pitch yaw, float32[3] thrust_body, bool reset_integral")
    },
    "VehicleThrustSetpoint": {"1.14": (0, "uint64 timestamp_sample, float32[3] xyz")},
    "TrajectorySetpoint": {
        "1.14": (0, "float32[3] position velocity acceleration jerk, float32 yaw yawspeed")
    },
    "VehicleLandDetected": {
        "1.14": (
            0,
            "bool freefall ground_contact maybe_landed landed in_ground_effect in_descend"
            " has_low_throttle vertical_movement horizontal_movement rotational_movement"
            " close_to_ground_or_skipped_check at_rest",
        )
    },
    "VehicleControlMode": {
        "1.14": (
            0,
            _control_mode(
                "rates attitude acceleration velocity position altitude climb_rate termination"
            ),
        ),
        "1.15": (
            0,
            _control_mode(
                "position velocity altitude climb_rate acceleration attitude rates allocation"
                " termination"
            )
            + ", uint8 source_id",
        ),
        "1.18": (
            0,
            _control_mode("position velocity altitude climb_rate attitude rates allocation"),
        ),
    },
    "VehicleStatus": {
        "1.14": (0, _status(_DETECTOR, "", _AVOIDANCE)),
        "1.15": (0, _status(f" executor_in_charge{_MASKS}{_DETECTOR}", _DEFER, _AVOIDANCE)),
        "1.16": (1, _status(f" executor_in_charge{_MASKS}{_DETECTOR}", _DEFER, "")),
        "1.18": (
            4,
            _status(
                f" executor_in_charge nav_state_display, bool accepts_offboard_setpoints{_MASKS}",
                _DEFER,
                "traffic_avoidance_system_present",
            ),
        ),
    },
    "OffboardControlMode": {
        "1.14": (0, f"{_OFFBOARD} actuator"),
        "1.15": (0, f"{_OFFBOARD} thrust_and_torque direct_actuator"),
    },
    "VehicleCommand": {
        "1.14": (0, _COMMAND.format("uint8")),
        "1.15": (0, _COMMAND.format("uint16")),
    },
}
PX4_MESSAGES = tuple(_PX4)

_MAVROS = {
    "State": "bool connected armed guided manual_input, string mode, uint8 system_status",
    "ExtendedState": "uint8 vtol_state landed_state",
    "AttitudeTarget": "uint8 type_mask, geometry_msgs/Quaternion orientation,"
    " geometry_msgs/Vector3 body_rate, float32 thrust",
    "PositionTarget": "uint8 coordinate_frame, uint16 type_mask, geometry_msgs/Point position,"
    " geometry_msgs/Vector3 velocity acceleration_or_force, float32 yaw yaw_rate",
}
MAVROS_MESSAGES = tuple(_MAVROS)
MAVROS_SERVICES = {
    "MessageInterval": "uint32 message_id\nfloat32 message_rate\n---\nbool success\n"
}


def _as_msg(fields: str) -> str:
    groups = (group.split() for group in fields.split(","))
    return "".join(f"{kind} {name}\n" for kind, *names in groups for name in names)


def px4_layout(message: str, release: str) -> tuple[int, str]:
    """A message's version and its `.msg` text in one release."""
    version, fields = _PX4[message][max(first for first in _PX4[message] if first <= release)]
    constant = f"uint32 MESSAGE_VERSION = {version}\n" if version else ""
    return version, constant + _as_msg(f"uint64 timestamp, {fields}")


def mavros_layout(message: str) -> str:
    return _as_msg(f"std_msgs/Header header, {_MAVROS[message]}")
