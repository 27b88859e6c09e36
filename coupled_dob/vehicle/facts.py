"""All that a detector can find. Detectors only name facts; onboard/authority.py acts on them."""

from enum import Enum


class Fact(Enum):
    """Each value is what the user is told."""

    __hash__ = object.__hash__  # Enum's own is slow, and these are looked up on every sample

    NO_MODE = "no recent flight mode"
    DISARMED = "disarmed"
    ON_GROUND = "on the ground"
    TOUCHING = "seems to touch the ground"
    NOT_OFFBOARD = "not in offboard mode"

    OTHER_SETPOINTS = "the planner is not sending trajectory setpoints"
    ABSURD_SETPOINT = "the planner's setpoint is beyond any vehicle, and was passed on unchanged"
    STALE_PLANNER = "no recent setpoint from the planner"
    NO_SETPOINT = "no setpoint to follow"
    NO_AXIS = "no axis can be compensated; send positions or velocities, and check max_acceleration"

    UNFIT_AUTOPILOT = "the autopilot cannot safely take a changed setpoint"
    OTHER_PARAMETERS = "the autopilot's parameters are not the model's"
    NO_JERK_LEFT = (
        "ArduPilot's jerk limit is used up, so the node gives way; raise that, or fly more gently"
    )

    NO_ODOMETRY = "no odometry"
    STALE_ODOMETRY = "stale odometry"
    LATE_ODOMETRY = "odometry arrives late; check the link's load, and time sync"
    SLOW_ODOMETRY = "odometry is too slow for this observer; raise its rate"
    WRONG_TWIST = "the odometry's twist is in the other frame"
    BAD_VELOCITY = "invalid velocity"
    NO_POSITION = "no position in the odometry"
    NO_POSE = "no position or attitude in the odometry"
    CLOCK_BREAK = "gap or clock jump"
    RESET = "estimator reset"

    NO_THRUST = "no thrust command"
    STALE_THRUST = "stale thrust command"
    SLOW_THRUST = "commanded thrust is too slow for this observer; raise its rate"
    BAD_THRUST = "invalid thrust command"

    WARMING_UP = "warming up"
    NO_ESTIMATE = "invalid estimate"
    NO_READ_OUT = "the published estimate is invalid"
    MISMATCH = "a gain or the link is not the model's"
    OSCILLATION = "oscillation; backed off, and will try again"
    HELD = "seems held, as by a wall or a line; left to PX4 until it moves"
    NO_HEADWAY = "the vehicle makes no headway, so the node stops pushing it"
    TILT_MISFIT = "the tilt does not follow PX4's command as expected, so the feedforward gives way"
    NO_BENEFIT = "PX4 alone would be nearer the planner's position, so the feedforward gives way"
    DESCENT_STOPPED = "the descent has stopped, as on a floor; north and east are left to PX4"
    AT_LIMIT = "PX4 may be at a speed or tilt limit, so no new disturbance is cancelled"

    SHADOW = "shadow mode"
    PROBING = "probing"
    FOLLOWING = "compensating, and following the path"
    STOOD_DOWN = "follow_path has stood down"
    GUSTS_ONLY = "cancelling gusts only"
    FAILED = "a stage has failed"
    FAILED_LATELY = "a stage has failed, and is being tried again"


Facts = dict[Fact, str]  # each with more exact words, or with "" for the fact's own
