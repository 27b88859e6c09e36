"""Node parameters as dataclasses: one place for each one's name, default, meaning and range."""

import difflib
import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from coupled_dob.arrays import Vector
from coupled_dob.errors import SettingsError, unknown_name
from coupled_dob.onboard.following.follower import USUAL_DELAY_S
from coupled_dob.onboard.interfaces import INTERFACES
from coupled_dob.onboard.limiter import GuardLimits
from coupled_dob.onboard.probe_signal import FULL_RADIUS_M
from coupled_dob.rivals.observers import DEFAULT_TUNING, RIVALS
from coupled_dob.vehicle.controller import CONTROLLERS
from coupled_dob.vehicle.nominal import DEFAULT_ATTITUDE_LAG_S

METHODS = ("learned", *RIVALS, "none")
THRUST_SOURCES = (
    "auto",
    "attitude_setpoint",
    "thrust_setpoint",
    "rates_setpoint",
    "mavros",
    "vector",
)

P = TypeVar("P")

_SLIP = 0.9  # likeness of two names; `mode` and `model` stay below it


def parameter(
    default: Any, about: str, *, within: Sequence[float] = (), choices: Sequence[str] = ()
) -> Any:
    return field(default=default, metadata={"about": about, "within": within, "choices": choices})


def parse(kind: type[P], given: Mapping[str, Any]) -> P:
    """Build a parameter dataclass, refusing unknown names and values out of range."""
    specs = {spec.name: spec for spec in fields(kind)}  # type: ignore[arg-type]
    values = {}
    for name, value in given.items():
        if name not in specs:
            raise unknown_name("parameter", name, specs)
        values[name] = value = _convert(name, value, specs[name].default)
        within, choices = specs[name].metadata["within"], specs[name].metadata["choices"]
        if choices:
            values[name] = value = value.lower()
            if value not in choices:
                raise unknown_name(name, value, choices)
        if within and not within[0] <= value <= within[1]:
            raise SettingsError(
                f"{name} is {value}; give a number from {within[0]:g} to {within[1]:g}"
            )
    return kind(**values)


def foreign_names(given: Collection[str], known: Collection[str]) -> list[str]:
    """The given names that are not ours. Raises for one that is ours but for a slip."""
    foreign = [name for name in given if name not in known]
    for name in foreign:
        if difflib.get_close_matches(name.lower(), known, cutoff=_SLIP):
            raise unknown_name("parameter", name, known)
    return foreign


def _convert(name: str, value: Any, default: Any) -> Any:
    """Launch arguments arrive as text, and YAML reads 2 as an integer where 2.0 was meant."""
    try:
        if isinstance(default, bool):
            return {"true": True, "false": False}[str(value).lower()]
        if isinstance(default, tuple):
            # launch_ros's SetParameter sends a list as the text of a tuple.
            parts = value.strip("()[] ").split(",") if isinstance(value, str) else value
            return tuple(float(part) for part in parts)
        if value is not None and (isinstance(default, str) or not isinstance(value, bool)):
            return type(default)(str(value))
    except (KeyError, TypeError, ValueError):
        pass
    example = json.dumps(default)
    raise SettingsError(f"{name} is {value!r}; give a value like {example}")


_LIMITS = GuardLimits()
_FRAMES = ("body", "world")


@dataclass(frozen=True, kw_only=True)
class ObserverParameters:
    model: str = parameter("", "Path of the model's .yaml file.")
    method: str = parameter(
        "learned", "The observer. All but 'learned' need no model.", choices=METHODS
    )
    compensate: bool = parameter(False, "Feed the estimate forward. May be changed in flight.")
    probe: bool = parameter(
        False,
        "Shake the hovering vehicle for 38 s, for a log to train on. May be changed in flight.",
    )
    probe_radius_m: float = parameter(
        FULL_RADIUS_M,
        "The probe stays this near the planner's position. Above 1 m its motion grows no more.",
        within=(0.2, 3.0),
    )
    bandwidth: float = parameter(
        DEFAULT_TUNING.bandwidth, "A rival's bandwidth, rad/s.", within=(0.01, 100)
    )
    vertical_bandwidth: float = parameter(
        0.0, "The same for the vertical axis; 0 follows bandwidth.", within=(0, 100)
    )
    order: int = parameter(DEFAULT_TUNING.order, "A rival's order.", within=(1, 2))
    controller: str = parameter(
        "auto",
        "The kind of controller; auto follows the interface.",
        choices=("auto", *CONTROLLERS),
    )
    hover_thrust: float = parameter(
        0.0, "Commanded thrust at hover; 0 takes the model's.", within=(0, 1e5)
    )
    mass_kg: float = parameter(
        0.0, "Mass for the wrench topic; 0 takes the model's, if any.", within=(0, 1e4)
    )

    interface: str = parameter("px4", "Which messages the vehicle speaks.", choices=(*INTERFACES,))
    odometry_topic: str = parameter("", "Empty takes the interface's usual topic.")
    thrust_topic: str = parameter("", "Empty takes the interface's usual topic.")
    setpoint_topic: str = parameter(
        "", "Where setpoints are forwarded; empty takes the autopilot's, or for odometry none."
    )
    active_topic: str = parameter(
        "", "odometry: a std_msgs/Bool at 1 Hz or more, true while in control."
    )
    thrust_source: str = parameter(
        "auto",
        "px4, odometry: the commanded thrust's message; auto takes the best that comes.",
        choices=THRUST_SOURCES,
    )
    version_suffix: bool = parameter(
        True, "px4: append _vN to versioned topics. Off for rmw_zenoh."
    )
    mavros_rate_hz: float = parameter(
        100.0, "mavros: the rate to ask PX4 to stream at; 0 asks nothing.", within=(0, 250)
    )
    twist_frame: str = parameter(
        "body", "odometry, mavros: the frame of the twist.", choices=_FRAMES
    )
    thrust_frame: str = parameter(
        "world", "odometry: the frame of the thrust vector.", choices=_FRAMES
    )
    frame_id: str = parameter("odom", "The ENU frame that the outputs are stamped with.")

    forward_setpoints: bool = parameter(
        True, "px4, mavros: sit between the planner and the autopilot."
    )
    listen_only: bool = parameter(
        False, "px4, mavros: overhear the planner, with no remap, and send the vehicle nothing."
    )
    tracking_error: bool = parameter(
        True, "Feed the position and velocity error back. Off for a planner that does so itself."
    )
    follow_path: bool = parameter(
        False,
        "Make the velocity and acceleration that the planner leaves out. May be changed in flight.",
    )
    path_delay_s: float = parameter(
        USUAL_DELAY_S, "How late follow_path flies the planner's path.", within=(0, 2)
    )
    velocity_d_gain: float = parameter(
        0.0,
        "MPC_XY_VEL_D_ACC, to cancel that term; 0 takes the model's, if it has one.",
        within=(0, 2),
    )
    attitude_lag_s: float = parameter(
        DEFAULT_ATTITUDE_LAG_S,
        "1 / MC_ROLL_P, for the thrust setpoint alone; left as it is, the model's counts.",
        within=(0, 0.5),
    )
    estimate_outside_offboard: bool = parameter(
        False, "Estimate in any mode; feedforward still needs offboard."
    )
    odometry_timeout_s: float = parameter(0.15, "Older odometry is stale.", within=(0.02, 1))
    planner_timeout_s: float = parameter(
        0.25, "An older setpoint gets no feedforward.", within=(0.02, 0.6)
    )

    max_acceleration: Vector = parameter(
        _LIMITS.max_acceleration, "North, east, down, in m/s^2; 0 turns an axis off."
    )
    max_slew: Vector = parameter(_LIMITS.max_slew, "North, east, down, in m/s^3.")
    ramp_in_s: Vector = parameter(
        _LIMITS.ramp_in_s, "Time from zero to full feedforward, per axis."
    )
    ramp_out_s: Vector = parameter(_LIMITS.ramp_out_s, "Time to fade to zero on a fault, per axis.")
    oscillation_swing: Vector = parameter(
        _LIMITS.oscillation_swing, "Peak to peak m/s^2 that counts as a swing, per axis."
    )
