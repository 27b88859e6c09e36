"""What PX4's, MAVROS's and plain ROS messages mean, in NED and FRD.

The functions read fields by name, so they serve live rclpy messages and decoded bag messages.
"""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from coupled_dob.arrays import UNKNOWN, Vector
from coupled_dob.vehicle.cascade import Heading, Setpoint
from coupled_dob.vehicle.controller import ARDUPILOT
from coupled_dob.vehicle.frames import is_unit, rotate, swap_attitude, swap_body, swap_world
from coupled_dob.vehicle.sync import Odometry
from coupled_dob.vehicle.thrust import world_thrust

PX4_FRAME_NED, PX4_FRAME_WORLD_FRD, PX4_FRAME_BODY_FRD = 1, 2, 3
PX4_EXTERNAL_MODES = range(23, 31)  # values of nav_state
MAVROS_LOCAL_FRAME = 1
# MAVROS has no name for GUIDED on frames of 10 or 12 rotors.
MAVROS_SETPOINT_MODES = "OFFBOARD", "GUIDED", "CMODE(4)"
MAVROS_TAKING_OFF = 3  # a landed_state
MAVROS_FORCE_BIT, _MAVROS_NO_ACCELERATION = 512, 448
MAVROS_NO_YAW, MAVROS_NO_YAW_RATE = 1024, 2048
_MAVROS_NO_TILT_RATES, _MAVROS_NO_THRUST, _MAVROS_NO_ATTITUDE = 1 | 2, 64, 128
MAVROS_VOID_TARGET = _MAVROS_NO_THRUST | _MAVROS_NO_ATTITUDE
_MAVROS_ON_GROUND = 1
_MAVROS_WING_BORNE = (1, 2, 4)  # vtol_state: either transition, or fixed-wing
_ARDUPILOT_MODE = re.compile(  # as MAVROS names them; PX4's unnamed modes are 2^16 or more
    r"STABILIZE|ALT_HOLD|AUTO|AUTOTUNE|GUIDED.*|LOITER|(SMART_)?RTL|CIRCLE|LAND|DRIFT|SPORT|FLIP"
    r"|POSHOLD|BRAKE|THROW|AVOID_ADSB|INITIALISING|FBW[AB]|CRUISE|Q[A-Z]+|CMODE\([1-9]\d?\)"
)
# MAVROS names the mode of the first heartbeat before it knows whose that is.
_EITHER_MODE = re.compile(r"|ACRO|CMODE\(0\)|MODE\(0x.+\)")


class Command(NamedTuple):
    """A thrust in NED; or in FRD, with any commanded body rates (rad/s)."""

    thrust: Vector
    in_body: bool = False
    rates: Vector = ()


def px4_velocity(frame: int, velocity: Vector, attitude: Vector) -> Vector:
    """VehicleOdometry's velocity in the world frame that its attitude refers to."""
    if frame in (PX4_FRAME_NED, PX4_FRAME_WORLD_FRD):
        return velocity
    if frame == PX4_FRAME_BODY_FRD and is_unit(attitude):
        return rotate(attitude, velocity)
    return UNKNOWN


def px4_follows_setpoints(flag: Callable[[str], Any], is_external: Any) -> Any:
    """Whether a companion computer's setpoints steer PX4: in offboard, or in an external mode.

    `flag` reads a field of VehicleControlMode, as one value or as a column.
    """
    is_own = flag("flag_control_manual_enabled") | flag("flag_control_auto_enabled")
    is_positioned = flag("flag_multicopter_position_control_enabled") != 0
    bypasses = (flag("flag_control_rates_enabled") != 0) & (is_positioned == 0)  # attitude or rates
    is_offboard = (flag("flag_control_offboard_enabled") != 0) & (bypasses == 0)
    return is_offboard | (is_external & is_positioned & (is_own == 0))


def autopilot_of(mode: str) -> str:
    """By the mode in mavros_msgs/State, which does not name the autopilot; empty if unsure."""
    if _EITHER_MODE.fullmatch(mode):
        return ""
    return ARDUPILOT if _ARDUPILOT_MODE.fullmatch(mode) else "px4"


def stamp_seconds(message: Any) -> float:
    """Zero for a message that has no header."""
    if not hasattr(message, "header"):
        return 0.0
    stamp = message.header.stamp
    return float(stamp.sec + stamp.nanosec * 1e-9)


def xyz(vector: Any) -> Vector:
    return vector.x, vector.y, vector.z


def ros_attitude(orientation: Any) -> Vector:
    return swap_attitude((orientation.w, orientation.x, orientation.y, orientation.z))


def ros_odometry(message: Any, twist_frame: str = "body") -> Odometry:
    """nav_msgs/Odometry. ROS and MAVROS put its twist in the body frame; some estimators do not."""
    attitude = ros_attitude(message.pose.pose.orientation)
    twist = xyz(message.twist.twist.linear)
    velocity: Vector = swap_world(twist)
    if twist_frame == "body":
        velocity = px4_velocity(PX4_FRAME_BODY_FRD, swap_body(twist), attitude)
    # No rates: a body thrust from these controllers acts along the measured attitude.
    position = swap_world(xyz(message.pose.pose.position))
    return Odometry(stamp_seconds(message), velocity, attitude, position=position)


def ros_thrust(message: Any, thrust_frame: str = "world") -> Vector:
    """geometry_msgs/Vector3Stamped, from ENU to NED or from FLU to FRD."""
    return (swap_body if thrust_frame == "body" else swap_world)(xyz(message.vector))


def mavros_thrust(message: Any) -> Vector:
    """mavros_msgs/AttitudeTarget as a thrust vector in NED; NaN where its mask voids a part."""
    if message.type_mask & MAVROS_VOID_TARGET:
        return UNKNOWN
    return world_thrust(ros_attitude(message.orientation), (0.0, 0.0, -float(message.thrust)))


def mavros_command(message: Any) -> Command:
    """An AttitudeTarget on its way to the autopilot: an attitude, or else body rates."""
    mask = message.type_mask
    if not mask & _MAVROS_NO_ATTITUDE or mask & (_MAVROS_NO_THRUST | _MAVROS_NO_TILT_RATES):
        return Command(mavros_thrust(message))
    return Command((0.0, 0.0, -float(message.thrust)), True, swap_body(xyz(message.body_rate)))


def px4_command(message: Any) -> Command:
    """A VehicleAttitudeSetpoint or a VehicleRatesSetpoint."""
    thrust = [*map(float, message.thrust_body)]
    if hasattr(message, "q_d"):
        return Command(world_thrust([*map(float, message.q_d)], thrust))
    return Command(thrust, True, (float(message.roll), float(message.pitch), float(message.yaw)))


def px4_odometry(message: Any) -> Odometry:
    """VehicleOdometry."""
    attitude, position = message.q.tolist(), message.position.tolist()
    velocity = px4_velocity(message.velocity_frame, message.velocity.tolist(), attitude)
    t = (message.timestamp_sample or message.timestamp) * 1e-6
    return Odometry(t, velocity, attitude, reset_counter=message.reset_counter, position=position)


def px4_obeys(flag: Callable[[str], Any]) -> Any:
    """Whether a companion computer's attitude or rates steer PX4: in offboard, or an external mode.

    `flag` reads a field of VehicleControlMode, as one value or as a column.
    """
    is_own = flag("flag_control_manual_enabled") | flag("flag_control_auto_enabled")
    is_own = is_own | flag("flag_multicopter_position_control_enabled")
    return (flag("flag_control_offboard_enabled") != 0) | (is_own == 0)


def mavros_obeys(message: Any) -> bool:
    """mavros_msgs/State: whether attitude targets steer, on PX4 or on ArduPilot."""
    return message.mode in ("OFFBOARD", "GUIDED", "GUIDED_NOGPS")


def ros_reference(message: Any) -> Setpoint:
    """The first point of a trajectory_msgs/MultiDOFJointTrajectory, in NED; NaN where not given."""
    if not len(message.points):
        return Setpoint(UNKNOWN, UNKNOWN, UNKNOWN)
    point = message.points[0]
    given = (
        [transform.translation for transform in point.transforms[:1]],
        *([twist.linear for twist in each[:1]] for each in (point.velocities, point.accelerations)),
    )
    return Setpoint(*(swap_world(xyz(part[0])) if part else UNKNOWN for part in given))


def mavros_grounded(message: Any) -> bool:
    """mavros_msgs/ExtendedState: true unless the rotors may be carrying the vehicle."""
    return bool(
        message.landed_state == _MAVROS_ON_GROUND or message.vtol_state in _MAVROS_WING_BORNE
    )


def mavros_setpoint(message: Any) -> Setpoint:
    """mavros_msgs/PositionTarget in NED, NaN where ignored, and throughout where not ours to read.

    PX4 minds the force bit only where an acceleration is given.
    """
    mask = message.type_mask
    is_force = mask & MAVROS_FORCE_BIT and ~mask & _MAVROS_NO_ACCELERATION
    if message.coordinate_frame != MAVROS_LOCAL_FRAME or is_force:
        return Setpoint(UNKNOWN, UNKNOWN, UNKNOWN)
    vectors = []
    for group, field in enumerate(
        (message.position, message.velocity, message.acceleration_or_force)
    ):
        ignored = message.type_mask >> 3 * group
        enu = [UNKNOWN[0] if ignored >> axis & 1 else part for axis, part in enumerate(xyz(field))]
        vectors.append(swap_world(enu))
    return Setpoint(*vectors)


def mavros_heading(message: Any) -> Heading:
    """Of a PositionTarget, in ENU."""
    return Heading(
        math.nan if message.type_mask & MAVROS_NO_YAW else message.yaw,
        math.nan if message.type_mask & MAVROS_NO_YAW_RATE else message.yaw_rate,
    )


def mavros_shorthand(message: Any) -> tuple[Setpoint, Heading]:
    """A PoseStamped or a TwistStamped, as MAVROS's setpoint plugins read it in their usual frame.

    The heading stays in ENU. An orientation of all zeros faces east, as it does there.
    """
    if hasattr(message, "twist"):
        velocity, rate = swap_world(xyz(message.twist.linear)), message.twist.angular.z
        return Setpoint(UNKNOWN, velocity, UNKNOWN), Heading(rate=rate)
    q = message.pose.orientation
    yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y * q.y + q.z * q.z))
    return Setpoint(swap_world(xyz(message.pose.position)), UNKNOWN, UNKNOWN), Heading(yaw)


def px4_setpoint_fields(setpoint: Setpoint, yaw: float = math.nan) -> dict[str, Any]:
    """Stamped 0, which PX4 replaces with its own time."""
    return {**setpoint._asdict(), "jerk": (math.nan,) * 3, "yaw": yaw, "yawspeed": math.nan}
