"""Which nodes sitl.launch.py starts, and with what. No ROS."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from coupled_dob.errors import SettingsError
from coupled_dob.ros.bags.parameters import RecorderParameters
from coupled_dob.ros.launching.plans import (
    OBSERVER_ARGUMENTS,
    Arguments,
    NodeSpec,
    Plan,
    arguments_of,
    observer_spec,
    pick,
)
from coupled_dob.ros.sitl.ardupilot_sitl import ArduPilotSitl
from coupled_dob.ros.sitl.parameters import FlightParameters, SimulatorParameters
from coupled_dob.ros.sitl.px4_sitl import Px4Sitl

_HOVER_THRUST = {"gz": 0.73, "sih": 0.49, "builtin": 0.51, "ardupilot": 0.39}  # without payload


def _sitl_nodes(arguments: Arguments, inherited: Collection[str]) -> list[NodeSpec]:
    namespace, given = arguments.get("namespace", ""), pick(SimulatorParameters, arguments)
    world = SimulatorParameters(**given)
    record = {"record": arguments["record"]} if "record" in arguments else {}
    is_ardupilot = world.simulator == "ardupilot"
    wiring = {"interface": "mavros"} if is_ardupilot else {}
    if world.simulator == "builtin":
        nodes = [NodeSpec("simulator", given, namespace)]
    elif is_ardupilot:
        if not inherited:
            ArduPilotSitl(world)  # names a missing program before anything has started
        nodes = [NodeSpec("ardupilot", {**given, **record}, namespace)]
    else:
        if not inherited:
            sitl = Px4Sitl(world)  # names a missing program before anything has started
            namespace = namespace or sitl.own_namespace
        nodes = [NodeSpec("px4", {**given, **record}, namespace)]
    if record:
        if Path(arguments["record"]).expanduser().exists():
            raise SettingsError(f"{arguments['record']} exists already; record to a new folder")
        nodes.append(NodeSpec("recorder", record | wiring, namespace))
    defaults: dict[str, Any] = {}
    if not {"model", "params"} & {*arguments, *inherited}:
        hover_thrust = _HOVER_THRUST[world.simulator] * (1 + world.payload / 2)
        defaults.update(method="none" if is_ardupilot else "eso", hover_thrust=hover_thrust)
    if arguments.get("path", "").lower() == "probe":
        defaults.update({"method": "none"} if defaults else {}, probe=True)
    flight = NodeSpec(
        "guided_flight" if is_ardupilot else "flight", pick(FlightParameters, arguments), namespace
    )
    return [*nodes, observer_spec(arguments, inherited, namespace, **defaults, **wiring), flight]


SITL = Plan(
    {
        **arguments_of(SimulatorParameters, FlightParameters, RecorderParameters),
        **OBSERVER_ARGUMENTS,
    },
    _sitl_nodes,
)
