"""Builds the observer node's compensator from its parameters. No ROS."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from coupled_dob.errors import SettingsError
from coupled_dob.feedforward.demand import Feedforward
from coupled_dob.feedforward.trained import FeedforwardModel
from coupled_dob.model.file import load_model
from coupled_dob.model.observer import Observer
from coupled_dob.model.parts import Model
from coupled_dob.onboard.compensator import Compensator, CompensatorOptions
from coupled_dob.onboard.following.follower import PathFollower
from coupled_dob.onboard.guard import Guard, GuardLimits
from coupled_dob.onboard.parameters import ObserverParameters, parse
from coupled_dob.onboard.probe import Probe
from coupled_dob.onboard.restraint import Restraint
from coupled_dob.rivals.observers import NoEstimate, Rival, Tuning
from coupled_dob.vehicle.disturbance import Estimator
from coupled_dob.vehicle.nominal import Vehicle

NOT_FORWARDING = (
    "{} needs the setpoints to pass through the node; use interface px4 or mavros, with"
    " forward_setpoints"
)


def model_for(parameters: ObserverParameters) -> Model | None:
    if parameters.model:
        return load_model(Path(parameters.model).expanduser())
    if parameters.method == "learned":
        raise SettingsError(
            "no model is given; set model:=model.yaml, or method:=eso with hover_thrust"
        )
    return None


def vehicle_for(parameters: ObserverParameters, model: Model | None) -> Vehicle:
    is_px4 = parameters.interface != "odometry"
    controller = parameters.controller
    if controller == "auto":
        controller = "px4" if is_px4 else "force_vector"
    if model and model.vehicle.controller != controller:
        raise SettingsError(
            f"the model is for a {model.vehicle.controller} controller, and this is a {controller}"
            " one; retrain on this vehicle's logs, or set the controller parameter"
        )
    hover = parameters.hover_thrust or (model and model.vehicle.hover_thrust)
    if not hover:
        raise SettingsError(
            "hover thrust is unknown; set hover_thrust ('coupled-dob inspect' reads it from a log)"
        )
    if is_px4 and not 0.05 <= hover <= 1:
        raise SettingsError(
            f"hover thrust is {hover:g}, but PX4's runs from 0 to 1; check the model or"
            " hover_thrust"
        )
    return Vehicle(
        controller, hover, parameters.mass_kg or (model.vehicle.mass_kg if model else None)
    )


def uses_setpoints(parameters: ObserverParameters) -> bool:
    """Whether the feedforward would come from setpoints, and so need no thrust."""
    p = parameters
    return p.method == "learned" and p.interface != "odometry" and p.forward_setpoints


def build_compensator(parameters: ObserverParameters, model: Model | None) -> Compensator:
    p = parameters
    estimator: Estimator = NoEstimate()
    if p.method == "learned" and model:
        estimator = Observer(model, feedforward=not (model.feedforward and uses_setpoints(p)))
    elif p.method != "none":
        vertical = Tuning(p.vertical_bandwidth or p.bandwidth, p.order)
        estimator = Rival(p.method, Tuning(p.bandwidth, p.order), vertical)
    limits = GuardLimits(**{spec.name: getattr(p, spec.name) for spec in fields(GuardLimits)})
    options = CompensatorOptions(
        odometry_timeout_s=p.odometry_timeout_s,
        planner_timeout_s=p.planner_timeout_s,
        attitude_lag_s=_attitude_lag_s(p, model),
        velocity_d_gain=p.velocity_d_gain,
        estimate_outside_offboard=p.estimate_outside_offboard,
        twist_frame="" if p.interface == "px4" else p.twist_frame,
        has_mode=p.interface != "odometry" or bool(p.active_topic),
        has_planner=p.interface != "odometry" and p.forward_setpoints,
    )
    feedforward = None
    if model and model.feedforward and uses_setpoints(p):
        feedforward = Feedforward(
            _with_damping(model.feedforward, p), use_tracking_error=p.tracking_error
        )
    guard = Guard(limits, enabled=p.compensate)
    for name in ("probe", "follow_path"):
        if getattr(p, name) and not options.has_planner:
            raise SettingsError(NOT_FORWARDING.format(name))
    follower = PathFollower(p.path_delay_s, enabled=p.follow_path)
    probe = Probe(p.probe_radius_m, enabled=p.probe)
    restraint = None if feedforward else Restraint()
    return Compensator(
        estimator, vehicle_for(p, model), guard, options, feedforward, probe, follower, restraint
    )


def make_compensator(**parameters: Any) -> Compensator:
    """What the observer node flies, given its parameters by name. `model` may be a Model."""
    model = parameters.pop("model") if isinstance(parameters.get("model"), Model) else None
    parsed = parse(ObserverParameters, parameters)
    return build_compensator(parsed, model or model_for(parsed))


def _attitude_lag_s(parameters: ObserverParameters, model: Model | None) -> float:
    is_given = parameters.attitude_lag_s != ObserverParameters().attitude_lag_s
    known = model.vehicle.attitude_lag_s if model and not is_given else None
    return known or parameters.attitude_lag_s


def _with_damping(model: FeedforwardModel, parameters: ObserverParameters) -> FeedforwardModel:
    """The model knows the D gain, but one that is given has the last word."""
    if not parameters.velocity_d_gain:
        return model
    horizontal = model.gains.horizontal._replace(velocity_d=parameters.velocity_d_gain)
    return replace(model, gains=model.gains._replace(horizontal=horizontal))
