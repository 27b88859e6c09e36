"""Wind and payload in Gazebo, as a force on the x500. No ROS.

Gazebo's wind cannot change at run time, so its drag is what is applied.
"""

import importlib
import re
import subprocess
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from coupled_dob.arrays import Array, Vector
from coupled_dob.errors import CoupledDobError, one_line
from coupled_dob.vehicle.frames import rotate, swap_world

_X500_WEIGHT_N, _X500_DRAG = 2.0643 * 9.8, 0.248  # N, and N per m/s
_X500_FULL_THRUST_N, _X500_IDLE = 34.19, 0.15  # the second is a share of the full rotor speed
_BINDINGS = (("13", "10"), ("14", "11"), ("", ""))  # transport and msgs: Harmonic, Ionic, later
_DISCOVERY_S, _COMMAND_TIMEOUT_S = 5.0, 20.0
_WORLD_ENTITY = 1


def x500_force(wind: Vector, payload: float) -> Vector:
    """In ENU and N, for the air's velocity in NED and a payload as a share of the mass."""
    east, north, up = (_X500_DRAG * part for part in swap_world(wind))
    return east, north, up - payload * _X500_WEIGHT_N


def x500_load(attitudes: Array, thrusts: Array) -> Array:
    """The mean force (NED, N) beyond its weight that these attitude setpoints held against."""
    lift = _X500_FULL_THRUST_N * (_X500_IDLE + (1 - _X500_IDLE) * np.abs(thrusts)) ** 2
    held = np.mean(rotate(attitudes.T, (0 * lift, 0 * lift, lift)), axis=1)
    return np.asarray(held - (0.0, 0.0, _X500_WEIGHT_N))


def running_worlds(environment: Mapping[str, str]) -> list[str]:
    return _worlds(_gz(environment, "topic", "-l"))


def _worlds(topics: str) -> list[str]:
    return re.findall(r"^/world/([^/\n]+)/clock$", topics, re.MULTILINE)


def find_world(model: str, environment: Mapping[str, str]) -> str:
    """The running world that holds this model. PX4 joins any, whatever name it was given."""
    topics = _gz(environment, "topic", "-l")
    if found := re.search(rf"^/world/([^/\n]+)/model/{model}/", topics, re.MULTILINE):
        return found[1]
    worlds = ", ".join(_worlds(topics))
    raise CoupledDobError(
        f"Gazebo's world ({worlds}) has no model {model}; see PX4's output"
        if worlds
        else "no Gazebo world is running; see PX4's output"
    )


def push_once(world: str, model: str, force: Vector, environment: Mapping[str, str]) -> None:
    """A lasting force by the `gz` program, which is too slow for gusts.

    It goes by a service, as a wrench system of its own. One message on a topic is often lost.
    """
    wrench = (
        f"<persistent><entity_name>{model}</entity_name><entity_type>model</entity_type>"
        "<force>{:.4f} {:.4f} {:.4f}</force></persistent>"
    ).format(*force)
    plugin = (
        'plugins: {name: "gz::sim::systems::ApplyLinkWrench",'
        f' filename: "gz-sim-apply-link-wrench-system", innerxml: "{wrench}"}}'
    )
    answer = _gz(
        environment,
        *("service", "-s", f"/world/{world}/entity/system/add", "--timeout", "5000"),
        *("--reqtype", "gz.msgs.EntityPlugin_V", "--reptype", "gz.msgs.Boolean"),
        *("--req", f"entity: {{id: {_WORLD_ENTITY}}}, {plugin}"),
    )
    if "true" not in answer:
        raise CoupledDobError(f"the world {world} did not take the wind and the payload")


class ForcePublisher:
    """Sends whole forces, so that a lost message is made good by the next ones.

    Persistent wrenches add up, and a clear also takes any that arrive in the same step. So they go
    to the model and to its base link in turn, which are two entities but one body.
    Raises ImportError without Gazebo's Python bindings.
    """

    def __init__(self, world: str, model: str) -> None:
        transport, self._wrench, entity = _bindings()
        self._node = transport.Node()
        self._add = self._node.advertise(f"/world/{world}/wrench/persistent", self._wrench)
        self._clear = self._node.advertise(f"/world/{world}/wrench/clear", entity)
        self._targets = [
            entity(name=model, type=entity.MODEL),
            entity(name=f"{model}::base_link", type=entity.LINK),
        ]
        deadline = time.monotonic() + _DISCOVERY_S
        while not (self._add.has_connections() and self._clear.has_connections()):
            if time.monotonic() > deadline:
                raise CoupledDobError(
                    f"nothing in the world {world} takes forces; load its ApplyLinkWrench system"
                )
            time.sleep(0.05)

    def push(self, force: Vector) -> None:
        self._targets.reverse()
        message = self._wrench(entity=self._targets[0])
        message.wrench.force.x, message.wrench.force.y, message.wrench.force.z = force
        self._add.publish(message)
        self._clear.publish(self._targets[1])

    def release(self) -> None:
        """A joined world outlives the flight."""
        for target in self._targets:
            self._clear.publish(target)


def _bindings() -> tuple[Any, Any, Any]:
    for transport, messages in _BINDINGS:
        try:
            return (
                importlib.import_module(f"gz.transport{transport}"),
                importlib.import_module(f"gz.msgs{messages}.entity_wrench_pb2").EntityWrench,
                importlib.import_module(f"gz.msgs{messages}.entity_pb2").Entity,
            )
        except ImportError:
            continue
    raise ImportError("Gazebo's Python bindings are not installed")


def _gz(environment: Mapping[str, str], *arguments: str) -> str:
    try:
        return subprocess.check_output(
            ["gz", *arguments], env=environment, text=True, timeout=_COMMAND_TIMEOUT_S
        )
    except (subprocess.SubprocessError, OSError) as cause:
        raise CoupledDobError(f"Gazebo does not answer: {one_line(cause)}") from cause
