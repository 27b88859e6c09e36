"""Builds the observer node's compensator from its parameters. No ROS."""

import math
import pathlib
from dataclasses import fields, replace
from typing import Any

from coupled_dob.ardupilot.controller import GuidedController
from coupled_dob.errors import SettingsError
from coupled_dob.feedforward.demand import Feedforward
from coupled_dob.feedforward.from_command import CommandFeedforward
from coupled_dob.feedforward.trained import LEAST_TOLERANCE_S, FeedforwardModel
from coupled_dob.model.file import load_model
from coupled_dob.model.observer import Observer
from coupled_dob.model.parts import Model
from coupled_dob.onboard.command_strategy import FromCommand
from coupled_dob.onboard.compensator import Compensator
from coupled_dob.onboard.following.follower import PathFollower
from coupled_dob.onboard.interfaces import INTERFACES, NO_THRUST_FROM_ARDUPILOT, Interface
from coupled_dob.onboard.limiter import GuardLimits, Limiter
from coupled_dob.onboard.link_monitor import LinkMonitor
from coupled_dob.onboard.parameters import ObserverParameters, parse
from coupled_dob.onboard.path import Path
from coupled_dob.onboard.probe import Probe
from coupled_dob.onboard.read_out import FROM_SETPOINTS, FROM_THRUST, ReadOut
from coupled_dob.onboard.reference_strategy import FromReference
from coupled_dob.onboard.situation import Situation, Wiring
from coupled_dob.onboard.strategy import Strategy
from coupled_dob.onboard.thrust_strategy import FromThrust
from coupled_dob.rivals.observers import NoEstimate, Rival, Tuning
from coupled_dob.vehicle.air import AirMeter
from coupled_dob.vehicle.cascade import PX4_HORIZONTAL, VERTICAL, CascadeGains
from coupled_dob.vehicle.controller import ARDUPILOT, CONTROLLERS
from coupled_dob.vehicle.disturbance import Estimator
from coupled_dob.vehicle.nominal import ASSUMED_HOVER_THRUST, Vehicle
from coupled_dob.vehicle.outside_force import Mounting
from coupled_dob.vehicle.sync import SLOWEST_PERIOD_S, Synchroniser

_USUAL_DELAY_S = 0.03


def model_for(parameters: ObserverParameters) -> Model | None:
    if parameters.model:
        return load_model(pathlib.Path(parameters.model).expanduser())
    if parameters.method == "learned" and not parameters.listen_only:
        raise SettingsError(
            "no model is given; set model:=model.yaml, or method:=eso with hover_thrust"
        )
    return None


def with_autopilot(parameters: ObserverParameters, model: Model | None) -> ObserverParameters:
    """MAVROS serves two autopilots, and a model names its own."""
    is_open = parameters.interface == "mavros" and parameters.controller == "auto"
    if is_open and model and model.vehicle.controller == ARDUPILOT:
        return replace(parameters, controller=ARDUPILOT)
    return parameters


def wrong_autopilot(parameters: ObserverParameters, model: Model | None, autopilot: str) -> str:
    """Why the autopilot that has shown itself cannot be served. Either is, if none was named."""
    named = model.vehicle.controller if model else parameters.controller
    if not autopilot or named == "auto" or (named == ARDUPILOT) == (autopilot == ARDUPILOT):
        return ""
    meant, found = ("ArduPilot", "PX4") if named == ARDUPILOT else ("PX4", "ArduPilot")
    if model:
        return f"the model is for {meant}, and this vehicle runs {found}; calibrate on this vehicle"
    return f"controller is {named}, and this vehicle runs {found}; leave that parameter out"


def vehicle_for(parameters: ObserverParameters, model: Model | None) -> Vehicle:
    parameters = with_autopilot(parameters, model)
    usual = INTERFACES[parameters.interface].controller
    controller = usual if parameters.controller == "auto" else parameters.controller
    if (
        ARDUPILOT in (controller, model and model.vehicle.controller)
        and parameters.interface != "mavros"
    ):
        raise SettingsError("ArduPilot is reached through MAVROS; set interface:=mavros")
    if model and model.vehicle.controller != controller:
        raise SettingsError(
            f"the model is for a {model.vehicle.controller} controller, and this is a {controller}"
            " one; retrain on this vehicle's logs, or set the controller parameter"
        )
    hover = parameters.hover_thrust or (model and model.vehicle.hover_thrust)
    if not hover and parameters.listen_only and parameters.method in ("learned", "none"):
        hover = ASSUMED_HOVER_THRUST  # nothing is estimated
    if not hover:
        raise SettingsError(
            "hover thrust is unknown; set hover_thrust ('coupled-dob inspect' reads it from a log)"
        )
    if math.isfinite(CONTROLLERS[usual].full_thrust) and not 0.05 <= hover <= 1:
        raise SettingsError(
            f"hover thrust is {hover:g}, but PX4's runs from 0 to 1; check the model or"
            " hover_thrust"
        )
    return Vehicle(
        controller, hover, parameters.mass_kg or (model.vehicle.mass_kg if model else None)
    )


def interface_for(parameters: ObserverParameters) -> Interface:
    """What the interface offers, as these parameters wire it."""
    usual, forwards = INTERFACES[parameters.interface], parameters.forward_setpoints
    if parameters.controller == ARDUPILOT:
        usual = usual._replace(controller=ARDUPILOT, thrust_remedy=NO_THRUST_FROM_ARDUPILOT)
    return usual._replace(
        has_mode=usual.has_mode or bool(parameters.active_topic),
        sees_reference=usual.sees_reference and (forwards or parameters.listen_only),
        may_rewrite=usual.may_rewrite and forwards and not parameters.listen_only,
    )


def uses_setpoints(parameters: ObserverParameters) -> bool:
    """Whether the feedforward would come from setpoints, and so need no thrust."""
    return parameters.method == "learned" and interface_for(parameters).sees_reference


def refusal_of(switch: str, parameters: ObserverParameters) -> str:
    """Why this wiring cannot switch that on, if it cannot."""
    if parameters.listen_only:
        return f"{switch} would act on the vehicle; start the node without listen_only"
    interface = interface_for(parameters)
    if {"probe": interface.may_probe, "follow_path": interface.may_rewrite}.get(switch, True):
        return ""
    return (
        f"{switch} needs the setpoints to pass through the node; use interface px4 or mavros, with"
        " forward_setpoints"
    )


def build_compensator(parameters: ObserverParameters, model: Model | None) -> Compensator:
    p = with_autopilot(parameters, model)
    if p.interface != "odometry" and p.thrust_source in ("rates_setpoint", "mavros", "vector"):
        raise SettingsError(f"thrust_source {p.thrust_source} needs interface odometry")
    if p.listen_only and not INTERFACES[p.interface].sees_reference:
        raise SettingsError("listen_only needs interface px4 or mavros; leave setpoint_topic empty")
    for name in ("compensate", "probe", "follow_path"):
        if getattr(p, name) and (refusal := refusal_of(name, p)):
            raise SettingsError(refusal)
    trained = model.feedforward if model and p.method == "learned" else None
    if trained and not (interface_for(p).takes_feedforward if trained.lift else uses_setpoints(p)):
        trained = None
    estimator: Estimator = NoEstimate()
    if p.method == "learned" and model:
        estimator = Observer(model, feedforward=not trained)
    elif p.method not in ("learned", "none"):
        vertical = Tuning(p.vertical_bandwidth or p.bandwidth, p.order)
        estimator = Rival(p.method, Tuning(p.bandwidth, p.order), vertical)
    p = replace(p, attitude_lag_s=_attitude_lag_s(p, model))
    air = model.air_meter() if model else None
    return assemble(p, estimator, vehicle_for(p, model), trained, air=air)


def assemble(
    parameters: ObserverParameters,
    estimator: Estimator,
    vehicle: Vehicle,
    trained: FeedforwardModel | None = None,
    *,
    senses_contact: bool = True,
    air: AirMeter | None = None,
) -> Compensator:
    """Without a `trained` feedforward, the estimator makes one from the thrust."""
    p = parameters
    if VERTICAL not in vehicle.can.groups:
        p = replace(p, max_acceleration=(*p.max_acceleration[:2], 0.0))
    guard = Limiter(
        GuardLimits(**{spec.name: getattr(p, spec.name) for spec in fields(GuardLimits)}),
        enabled=p.compensate,
    )
    interface = interface_for(p)
    needs_thrust = not (trained and interface.sees_reference)
    source = FROM_THRUST if needs_thrust else FROM_SETPOINTS
    read_out = ReadOut(estimator, vehicle, source, p.estimate_outside_offboard)
    gains = trained.gains if trained else CascadeGains(PX4_HORIZONTAL._replace(velocity_d=0.0))
    # A model knows PX4's D gain, but one that is given has the last word.
    if p.velocity_d_gain and not gains.parameters:
        gains = gains._replace(horizontal=gains.horizontal._replace(velocity_d=p.velocity_d_gain))
    # An autopilot's interface ends in its setpoint, whichever controller the thrust is read as.
    controller = (CONTROLLERS | {ARDUPILOT: GuidedController})[interface.controller](gains)
    strategy: Strategy = FromThrust(read_out, controller, senses_contact=senses_contact)
    link, slowest_s = LinkMonitor(_USUAL_DELAY_S, LEAST_TOLERANCE_S, 0.01), SLOWEST_PERIOD_S
    if trained and needs_thrust:
        from_command = CommandFeedforward(trained, use_tracking_error=p.tracking_error)
        strategy = FromCommand(from_command, vehicle)
    elif trained:
        feedforward = Feedforward(
            replace(trained, gains=gains), use_tracking_error=p.tracking_error
        )
        strategy = FromReference(feedforward, vehicle, controller)
    if trained:
        link = LinkMonitor(trained.link_delay_s, trained.link_tolerance_s, trained.period_s)
        # Holding a sample delays it by half its period.
        slowest_s = min(trained.period_s + 1.4 * trained.link_tolerance_s, slowest_s)
    inputs = Synchroniser(p.attitude_lag_s, needs_thrust=needs_thrust, slowest_odometry_s=slowest_s)
    wiring = Wiring(interface, p.odometry_timeout_s, p.planner_timeout_s, p.twist_frame)
    situation = Situation(wiring, inputs, link, vehicle.hover_thrust)
    follower = PathFollower(p.path_delay_s, enabled=p.follow_path)
    probe = Probe(
        p.probe_radius_m,
        enabled=p.probe,
        by_acceleration=interface.takes_feedforward,
        jerk=controller.probe_jerk,
    )
    path = Path(vehicle, follower, probe)
    return Compensator(
        situation, path, strategy, controller, guard, read_out, air or AirMeter(Mounting(), None)
    )


def make_compensator(**parameters: Any) -> Compensator:
    """What the observer node flies, given its parameters by name. `model` may be a Model."""
    model = parameters.pop("model") if isinstance(parameters.get("model"), Model) else None
    parsed = parse(ObserverParameters, parameters)
    model = model or model_for(parsed)
    if "interface" not in parameters and ARDUPILOT in (
        parsed.controller,
        model and model.vehicle.controller,
    ):
        parsed = replace(parsed, interface="mavros")
    return build_compensator(parsed, model)


def _attitude_lag_s(parameters: ObserverParameters, model: Model | None) -> float:
    is_given = parameters.attitude_lag_s != ObserverParameters().attitude_lag_s
    known = model.vehicle.attitude_lag_s if model and not is_given else None
    return known or parameters.attitude_lag_s
