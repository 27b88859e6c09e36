"""What each launch file starts, as plain commands. Everything is checked before anything runs."""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from coupled_dob.errors import LogError, SettingsError, unknown_name
from coupled_dob.files import read_yaml
from coupled_dob.ros.bags.parameters import PlayerParameters, RecorderParameters
from coupled_dob.ros.sitl.parameters import FlightParameters, SimulatorParameters
from coupled_dob.ros.sitl.px4_sitl import Px4Sitl, find_program
from coupled_dob.vehicle.assembly import build_compensator, model_for
from coupled_dob.vehicle.parameters import ObserverParameters, parse

if TYPE_CHECKING:
    from coupled_dob.logs.bag_storage import Bag

Arguments = Mapping[str, str]  # an empty value means "not given"

_HOVER_THRUST = {"gz": 0.73, "sih": 0.49, "builtin": 0.51}  # without payload
_AGENT_PORT = "8888"
_HOMES = {"observer": "onboard", "recorder": "bags", "player": "bags"}


class Program(NamedTuple):
    """When any program of a plan ends, the launch stops the rest."""

    name: str
    command: list[str]


class Plan(NamedTuple):
    arguments: dict[str, str]  # name -> description
    programs: Callable[[Arguments], list[Program]]

    def build(self, given: Arguments) -> list[Program]:
        for name in given:
            if name not in self.arguments:
                raise unknown_name("launch argument", name, self.arguments)
        return self.programs({name: value for name, value in given.items() if value != ""})


def node_program(module: str, parameters: Mapping[str, Any], namespace: str = "") -> Program:
    """Through the interpreter, so that it works alike under colcon and under pip."""
    command = [
        sys.executable,
        "-m",
        f"coupled_dob.ros.{_HOMES.get(module, 'sitl')}.{module}_node",
        "--ros-args",
    ]
    if namespace.strip("/"):
        command += ["-r", f"__ns:=/{namespace.strip('/')}"]
    for name, value in parameters.items():
        command += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    return Program(module, command)


def read_parameter_file(path: str) -> dict[str, Any]:
    """The observer's values from a ROS parameter file."""
    values: dict[str, Any] = {}

    def gather(node: str, content: Any) -> None:
        for key, inner in content.items() if isinstance(content, dict) else ():
            if (
                key == "ros__parameters"
                and node.endswith(("*", "coupled_dob"))
                and isinstance(inner, dict)
            ):
                values.update(inner)
            else:
                gather(str(key), inner)

    gather("", read_yaml(Path(path).expanduser(), SettingsError))
    if not values:
        raise SettingsError(
            f"{path} has no ros__parameters for coupled_dob; start from config/observer.yaml"
        )
    values.pop("use_sim_time", None)  # the node keeps vehicle time and the steady clock
    return values


def _describe(*kinds: Any) -> dict[str, str]:
    return {
        spec.name: " ".join(
            [
                spec.metadata["about"],
                " | ".join(spec.metadata["choices"]),
                f"(default: {spec.default!r})",
            ]
        )
        for kind in kinds
        for spec in fields(kind)
        if not isinstance(spec.default, tuple)
    }


def _pick(kind: Any, arguments: Arguments) -> dict[str, Any]:
    return {spec.name: arguments[spec.name] for spec in fields(kind) if spec.name in arguments}


def _observer(arguments: Arguments, defaults: Mapping[str, Any], namespace: str) -> Program:
    from_file = read_parameter_file(arguments["params"]) if "params" in arguments else {}
    given = {**defaults, **from_file, **_pick(ObserverParameters, arguments)}
    parameters = parse(ObserverParameters, given)
    build_compensator(parameters, model_for(parameters))  # a bad model must stop the launch
    return node_program("observer", {name: getattr(parameters, name) for name in given}, namespace)


def _observer_programs(arguments: Arguments) -> list[Program]:
    return [_observer(arguments, {}, arguments.get("namespace", ""))]


def _sitl_programs(arguments: Arguments) -> list[Program]:
    world = parse(SimulatorParameters, _pick(SimulatorParameters, arguments))
    flight = parse(FlightParameters, _pick(FlightParameters, arguments))
    if world.simulator == "builtin":
        programs = [node_program("simulator", asdict(world))]
    else:
        Px4Sitl(world)
        agent = find_program(
            arguments.get("agent", "MicroXRCEAgent"), "install Micro XRCE-DDS Agent, or set agent"
        )
        programs = [
            Program("agent", [agent, "udp4", "-p", _AGENT_PORT]),
            node_program("px4", asdict(world)),
        ]
    if "record" in arguments:
        if Path(arguments["record"]).expanduser().exists():
            raise SettingsError(f"{arguments['record']} exists already; record to a new folder")
        programs.append(node_program("recorder", _pick(RecorderParameters, arguments)))
    defaults: dict[str, Any] = {}
    if "model" not in arguments and "params" not in arguments:
        defaults.update(
            method="eso", hover_thrust=_HOVER_THRUST[world.simulator] * (1 + world.payload / 2)
        )
    return [*programs, _observer(arguments, defaults, ""), node_program("flight", asdict(flight))]


def playable_topics(bag: Bag, parameters: PlayerParameters) -> tuple[str, dict[str, str]]:
    from coupled_dob.logs.bag_topics import choose_topics, message_name
    from coupled_dob.logs.options import LogOptions

    interface, topics = choose_topics(
        bag.channels, LogOptions(namespace=parameters.vehicle or None)
    )
    odometry = bag.channels[topics["odometry"]]
    if odometry.ros1 or "Odometry" not in message_name(odometry):
        raise LogError(
            "the node needs a ROS 2 bag with odometry; use 'coupled-dob replay' for this one"
        )
    for unplayed in ("attitude", "sent"):
        topics.pop(unplayed, None)
    return interface, topics


def _replay_programs(arguments: Arguments) -> list[Program]:
    from coupled_dob.logs.bag_storage import open_bag  # the other plans must not need rosbags

    player = parse(PlayerParameters, _pick(PlayerParameters, arguments))
    if not player.bag or not Path(player.bag).expanduser().exists():
        raise SettingsError(f"there is no bag at '{player.bag}'; set bag:=FOLDER")
    with open_bag(Path(player.bag).expanduser()) as bag:
        interface, _ = playable_topics(bag, player)
    # Its own namespace keeps replayed setpoints away from any real vehicle on the network.
    namespace = arguments.get("namespace", "replay")
    defaults = {"interface": interface, "estimate_outside_offboard": True}
    return [
        _observer(arguments, defaults, namespace),
        node_program("player", asdict(player), namespace),
    ]


_OBSERVER_ARGUMENTS = {
    "params": "A parameter file like config/observer.yaml.",
    **_describe(ObserverParameters),
}
OBSERVER = Plan(
    {**_OBSERVER_ARGUMENTS, "namespace": "The vehicle's namespace."}, _observer_programs
)
SITL = Plan(
    {
        **_describe(SimulatorParameters, FlightParameters, RecorderParameters),
        "agent": "The XRCE agent's program. (default: 'MicroXRCEAgent')",
        **_OBSERVER_ARGUMENTS,
    },
    _sitl_programs,
)
REPLAY = Plan(
    {
        **_describe(PlayerParameters),
        "namespace": "Where to play it. (default: 'replay')",
        **_OBSERVER_ARGUMENTS,
    },
    _replay_programs,
)
