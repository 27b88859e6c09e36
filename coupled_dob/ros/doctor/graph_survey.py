"""Listens to the live graph through the observer's own link, and publishes nothing."""

import time
from collections.abc import Callable
from dataclasses import fields
from itertools import chain
from pathlib import Path
from typing import Any

import rclpy
from rclpy.exceptions import NameValidationException
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from coupled_dob.arrays import Vector
from coupled_dob.errors import SettingsError, one_line
from coupled_dob.onboard.parameters import ObserverParameters, foreign_names
from coupled_dob.ros.doctor.gain_survey import Command
from coupled_dob.ros.doctor.survey import Endpoint, Survey
from coupled_dob.ros.onboard.links import LINKS
from coupled_dob.ros.onboard.parameter_file import NO_SECTION, copy_for_ros
from coupled_dob.ros.onboard.runtime import BaseNode, hear_diagnostics
from coupled_dob.vehicle.cascade import Heading, Setpoint
from coupled_dob.vehicle.sync import Odometry

_NAME = "coupled_dob_doctor"
_DISCOVERY_S = 2.0  # while DDS connects, gaps say nothing about the vehicle
_UNNAMED, _NAMING_S = "_NODE_NAME_UNKNOWN_", 7.0  # two of Fast DDS's heartbeats

Endpoints = dict[str, list[Endpoint]]


class _Listener:
    def __init__(self, survey: Survey) -> None:
        self._survey, self._has_attitude = survey, False

    def on_odometry(self, odometry: Odometry) -> None:
        self._survey.events.append((time.monotonic(), odometry))
        self._survey.odometry.append((time.monotonic(), odometry.t, *odometry.velocity))

    def on_thrust(
        self, t: float, thrust: Vector, in_body: bool = False, rates: Vector = ()
    ) -> None:
        self._survey.events.append((time.monotonic(), Command(t, thrust, in_body)))
        self._has_attitude |= not in_body
        if not (in_body and self._has_attitude):  # the node prefers the attitude setpoint
            self._survey.thrust.append((time.monotonic(), t, *thrust))

    def on_mode(self, armed: bool, offboard: bool) -> None:
        self._survey.armed, self._survey.offboard = armed, offboard

    def on_setpoint(self, setpoint: Setpoint, _: Heading) -> None:
        self._survey.events.append((time.monotonic(), setpoint))
        self._survey.sent.take(time.monotonic(), setpoint)

    def on_planned(self, setpoint: Setpoint, _: Heading) -> None:
        self._survey.planner.take(time.monotonic(), setpoint)

    def on_reference(self, reference: Setpoint) -> None:
        self._survey.planner.take(time.monotonic(), reference)

    def on_speed_limit(self, speed: float) -> None:
        pass

    def on_landed(self, landed: bool) -> None:
        self._survey.landed = landed


def read_parameter_file(path: Path, namespace: str) -> dict[str, Any]:
    """What ROS would give the observer in this namespace from this file."""
    context, copy = rclpy.Context(), copy_for_ros(path)
    try:
        rclpy.init(args=["--ros-args", "--params-file", str(copy)], context=context)
        node = rclpy.create_node(
            "coupled_dob",
            namespace=namespace.strip("/"),
            context=context,
            enable_rosout=False,
            start_parameter_services=False,
            automatically_declare_parameters_from_overrides=True,
        )
        given = {name: found.value for name, found in node.get_parameters_by_prefix("").items()}
        node.destroy_node()
    except (RuntimeError, NameValidationException) as cause:
        problem = one_line(cause).split("Error: ")[-1].split(", at ")[0]
        raise SettingsError(f"ROS cannot use {path}: {problem}") from cause
    finally:
        context.try_shutdown()
    foreign = foreign_names(given, [spec.name for spec in fields(ObserverParameters)])
    if len(foreign) == len(given):
        raise SettingsError(NO_SECTION.format(path))
    return {name: value for name, value in given.items() if name not in foreign}


def _endpoints(node: BaseNode, of_topic: Callable[[str], Any]) -> Endpoints:
    found = {
        topic: [
            Endpoint(
                info.node_name,
                info.qos_profile.reliability == ReliabilityPolicy.RELIABLE,
                info.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL,
            )
            for info in of_topic(topic)
            if info.node_name != _NAME
        ]
        for topic, _ in node.get_topic_names_and_types()
    }
    return {topic: others for topic, others in found.items() if others}


def named_endpoints(node: BaseNode) -> tuple[Endpoints, Endpoints]:
    """The publishers and the subscribers. A node's name can arrive seconds after its topics."""
    end = time.monotonic() + _NAMING_S
    while True:
        publishers = _endpoints(node, node.get_publishers_info_by_topic)
        subscribers = _endpoints(node, node.get_subscriptions_info_by_topic)
        names = {each.node for each in chain(*publishers.values(), *subscribers.values())}
        if _UNNAMED not in names or time.monotonic() > end:
            return publishers, subscribers
        time.sleep(0.1)


def survey_graph(parameters: ObserverParameters, namespace: str, seconds: float) -> Survey:
    survey = Survey()
    rclpy.init(args=[])
    try:
        node = BaseNode(_NAME, namespace.strip("/"))
        try:
            listener = _Listener(survey)
            link = LINKS[parameters.interface](node, parameters, listener)
            link.overhear_setpoints(listener.on_setpoint, listener.on_planned)
            survey.topics = link.topics
            survey.topics["feedforward"] = node.resolve_topic_name("coupled_dob/feedforward")
            hear_diagnostics(node, survey.diagnostics.update)
        except SettingsError as error:
            survey.problem = str(error)
            return survey
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        for duration in (_DISCOVERY_S, seconds):
            survey.odometry, survey.thrust, end = [], [], time.monotonic() + duration
            while time.monotonic() < end:
                executor.spin_once(0.05)
        survey.ended, survey.autopilot = time.monotonic(), link.autopilot
        survey.parameters = link.parameters
        link.look_for_mismatch()
        survey.mismatch = link.mismatch
        survey.publishers, survey.subscribers = named_endpoints(node)
        return survey
    except NameValidationException as cause:
        raise SettingsError(f"{one_line(cause)}; check the namespace and the topics") from cause
    finally:
        rclpy.try_shutdown()
