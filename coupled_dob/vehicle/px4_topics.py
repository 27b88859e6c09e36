"""PX4's topic for each message, before any version suffix."""

import re

MATCH = "build the px4_msgs branch that matches the firmware"

PX4_TOPICS = {
    "VehicleControlMode": "fmu/out/vehicle_control_mode",
    "VehicleStatus": "fmu/out/vehicle_status",
    "VehicleLandDetected": "fmu/out/vehicle_land_detected",
    "VehicleOdometry": "fmu/out/vehicle_odometry",
    "VehicleLocalPosition": "fmu/out/vehicle_local_position",
    "VehicleAttitude": "fmu/out/vehicle_attitude",
    "VehicleAttitudeSetpoint": "fmu/out/vehicle_attitude_setpoint",
    "VehicleThrustSetpoint": "fmu/out/vehicle_thrust_setpoint",
    "TrajectorySetpoint": "fmu/in/trajectory_setpoint",
    "GotoSetpoint": "fmu/in/goto_setpoint",
    "OffboardControlMode": "fmu/in/offboard_control_mode",
    "ArmingCheckReply": "fmu/in/arming_check_reply",
    "VehicleCommand": "fmu/in/vehicle_command",
}
# Where a planner sends these instead, so that they pass through the node. They take no suffix.
PLANNER_TOPICS = {
    "TrajectorySetpoint": "coupled_dob/setpoint",
    "OffboardControlMode": "coupled_dob/offboard_control_mode",
    "ArmingCheckReply": "coupled_dob/arming_check_reply",
}
# MAVROS's everyday setpoints: the message, its own topic, and the one that passes through the node.
MAVROS_SHORTHANDS = {
    "PoseStamped": ("mavros/setpoint_position/local", "coupled_dob/setpoint_position"),
    "TwistStamped": ("mavros/setpoint_velocity/cmd_vel", "coupled_dob/setpoint_velocity"),
}
# What the user's own controller may send to an autopilot: by thrust_source, the message and topic.
OWN_COMMANDS = {
    "mavros": ("AttitudeTarget", "mavros/setpoint_raw/attitude"),
    "attitude_setpoint": ("VehicleAttitudeSetpoint", "fmu/in/vehicle_attitude_setpoint"),
    "rates_setpoint": ("VehicleRatesSetpoint", "fmu/in/vehicle_rates_setpoint"),
}
HEARTBEATS = ("OffboardControlMode", "ArmingCheckReply")  # of offboard, and of an external mode
TELEMETRY = (
    "VehicleControlMode",
    "VehicleLandDetected",
    "VehicleOdometry",
    "VehicleAttitudeSetpoint",
)


def version_suffix(version: int) -> str:
    """What PX4 appends to the topic of a versioned message."""
    return f"_v{version}" if version else ""


def unversioned(topic: str) -> str:
    return re.sub(r"_v\d+$", "", topic)
