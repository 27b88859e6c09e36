"""Which nodes each launch file starts, and with what. No ROS."""

import json
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

from coupled_dob.errors import SettingsError, unknown_name
from coupled_dob.onboard.build import build_compensator, model_for
from coupled_dob.onboard.parameters import ObserverParameters, parse
from coupled_dob.ros.bags.parameters import PlayerParameters
from coupled_dob.ros.calibration.parameters import CalibrationParameters, Files
from coupled_dob.ros.onboard.parameter_file import copy_for_ros
from coupled_dob.vehicle.nominal import ASSUMED_HOVER_THRUST

Arguments = Mapping[str, str]

_NODES = {  # role -> module, node name
    "observer": ("onboard.observer_node", "coupled_dob"),
    "simulator": ("sitl.simulator_node", "simulator"),
    "px4": ("sitl.px4_node", "px4_sitl"),
    "ardupilot": ("sitl.ardupilot_node", "ardupilot_sitl"),
    "guided_flight": ("sitl.guided_flight_node", "flight"),
    "flight": ("sitl.flight_node", "flight"),
    "recorder": ("bags.recorder_node", "recorder"),
    "calibration": ("calibration.calibration_node", "calibration"),
    "player": ("bags.player_node", "player"),
}


@dataclass(frozen=True)
class NodeSpec:
    """Parameters, the weakest first: `defaults`, a parent launch file's, `file`, `parameters`."""

    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    namespace: str = ""
    defaults: Mapping[str, Any] = field(default_factory=dict)
    file: str = ""

    @property
    def node_name(self) -> str:
        return _NODES[self.name][1]

    @property
    def program(self) -> list[str]:
        """Through the interpreter, so that it works alike under colcon and under pip."""
        return [sys.executable, "-m", f"coupled_dob.ros.{_NODES[self.name][0]}"]

    @property
    def command(self) -> list[str]:
        """The same node without `ros2 launch`. Here `defaults` override the file."""
        return [
            *self.program,
            *("--ros-args", "-r", f"__ns:=/{self.namespace.strip('/')}"),
            *(("--params-file", self.file) if self.file else ()),
            *parameter_rules({**self.defaults, **self.parameters}),
        ]


class Argument(NamedTuple):
    about: str
    default: str = ""


class Plan(NamedTuple):
    """When any node of a plan ends, the launch stops the plan's others."""

    arguments: dict[str, Argument]
    nodes: Callable[[Arguments, Collection[str]], list[NodeSpec]]

    def build(self, given: Arguments, inherited: Collection[str] = ()) -> list[NodeSpec]:
        """`inherited` names the parameters that a parent sets, and has "params" for any file.

        An empty argument counts as not given.
        """
        for name in given:
            if name not in self.arguments:
                raise unknown_name("launch argument", name, self.arguments)
        return self.nodes({name: value for name, value in given.items() if value}, inherited)


def parameter_rules(parameters: Mapping[str, Any]) -> list[str]:
    rules = [f"{k}:={json.dumps(v, ensure_ascii=False)}" for k, v in parameters.items()]
    return [word for rule in rules for word in ("-p", rule)]


def arguments_of(*kinds: Any) -> dict[str, Argument]:
    return {
        spec.name: Argument(
            f"{spec.metadata['about']} {' | '.join(spec.metadata['choices'])}".strip(),
            json.dumps(spec.default).strip('"'),
        )
        for kind in kinds
        for spec in fields(kind)
        if not isinstance(spec.default, tuple)
    }


def pick(kind: Any, arguments: Arguments) -> dict[str, Any]:
    """The given arguments that are this kind's, checked and typed."""
    names = [spec.name for spec in fields(kind) if spec.name in arguments]
    parsed = parse(kind, {name: arguments[name] for name in names})
    return {name: getattr(parsed, name) for name in names}


def observer_spec(
    arguments: Arguments, inherited: Collection[str], namespace: str, **defaults: Any
) -> NodeSpec:
    given, file = pick(ObserverParameters, arguments), ""
    if "params" in arguments:
        file = str(copy_for_ros(Path(arguments["params"]).expanduser()))
    elif not {"params", *(spec.name for spec in fields(ObserverParameters))} & set(inherited):
        parameters = parse(ObserverParameters, {**defaults, **given})
        build_compensator(parameters, model_for(parameters))  # fails before anything has started
    return NodeSpec("observer", given, namespace, defaults, file)


def _observer_nodes(arguments: Arguments, inherited: Collection[str]) -> list[NodeSpec]:
    return [observer_spec(arguments, inherited, arguments.get("namespace", ""))]


def _calibration_nodes(arguments: Arguments, inherited: Collection[str]) -> list[NodeSpec]:
    namespace, given = arguments.get("namespace", ""), pick(CalibrationParameters, arguments)
    Files.of(CalibrationParameters(**given))  # fails before anything has started
    probing = {
        "method": "none",
        "hover_thrust": given.get("hover_thrust") or ASSUMED_HOVER_THRUST,
        "probe": True,
        "compensate": False,
        "model": "",
    }
    observer = NodeSpec("observer", pick(ObserverParameters, arguments) | probing, namespace)
    return [observer, NodeSpec("calibration", given, namespace)]


def _replay_nodes(arguments: Arguments, inherited: Collection[str]) -> list[NodeSpec]:
    from coupled_dob.logs.bag_storage import open_bag  # the other plans must not need rosbags
    from coupled_dob.ros.bags.playable import playable_topics

    given = pick(PlayerParameters, arguments)
    player = PlayerParameters(**given)
    if not player.bag or not Path(player.bag).expanduser().exists():
        raise SettingsError(f"there is no bag at '{player.bag}'; set bag:=FOLDER")
    with open_bag(Path(player.bag).expanduser()) as bag:
        interface, _ = playable_topics(bag, player)
    # Its own namespace keeps replayed setpoints away from any real vehicle on the network.
    namespace = arguments.get("namespace", "replay")
    defaults = {"interface": interface, "estimate_outside_offboard": True, "mavros_rate_hz": 0.0}
    return [
        observer_spec(arguments, inherited, namespace, **defaults),
        NodeSpec("player", given, namespace),
    ]


OBSERVER_ARGUMENTS = {
    "namespace": Argument("The vehicle's namespace."),
    "params": Argument("A ROS parameter file, like config/observer.yaml."),
    **arguments_of(ObserverParameters),
}
OBSERVER = Plan(OBSERVER_ARGUMENTS, _observer_nodes)
CALIBRATE = Plan(
    {
        **arguments_of(CalibrationParameters),
        **{
            name: OBSERVER_ARGUMENTS[name]
            for name in (
                *("namespace", "probe_radius_m", "twist_frame", "mavros_rate_hz"),
                *("setpoint_topic", "active_topic"),
            )
        },
    },
    _calibration_nodes,
)
REPLAY = Plan(
    {
        **arguments_of(PlayerParameters),
        **OBSERVER_ARGUMENTS,
        "namespace": Argument("Where to play it.", "replay"),
        "interface": Argument("Which messages the vehicle speaks; empty takes the bag's."),
        "estimate_outside_offboard": Argument("Estimate in any flight mode.", "true"),
        "mavros_rate_hz": Argument("A bag's rates cannot be changed.", "0.0"),
    },
    _replay_nodes,
)
