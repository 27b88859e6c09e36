"""Turns a plan into launch_ros nodes. The only module that needs the launch packages."""

import difflib
import sys
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, EmitEvent, OpaqueFunction, Shutdown
from launch.events import matches_action
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node

from coupled_dob.ros.launching.plans import NodeSpec, Plan, parameter_rules

_NEAR_MISS = 0.8


class _ShownArgument(DeclareLaunchArgument):
    """Listed by --show-args, but sets nothing.

    A default that was set would override the parameter file, and leak into a parent launch file.
    """

    def execute(self, context: Any) -> None:
        pass


def describe(plan: Plan, launch_file: str) -> LaunchDescription:
    """A parent launch file keeps its own arguments, and runs on when these nodes have ended."""
    is_included = not _is_on_command_line(Path(launch_file))

    def is_ours(name: str) -> bool:
        """A near miss on our own command line is a typing error, which the plan then names."""
        near = difflib.get_close_matches(name, plan.arguments, cutoff=_NEAR_MISS)
        return name in plan.arguments or (bool(near) and not is_included)

    def start(context: Any) -> list[Node]:
        settings = context.launch_configurations
        given = {name: value for name, value in settings.items() if is_ours(name)}
        inherited = {
            entry[0] if isinstance(entry, tuple) else "params"
            for entry in settings.get("global_params", ())
        }
        pushed = settings.get("ros_namespace", "")
        nodes: list[Node] = []

        def stop(event: Any, context: Any) -> list[Any]:
            if context.is_shutdown:
                return []
            if is_included:
                running = [node for node in nodes if node.return_code is None]
                return [
                    EmitEvent(event=ShutdownProcess(process_matcher=matches_action(node)))
                    for node in running
                ]
            if event.returncode:  # an exception is how a launch comes to exit non-zero
                raise RuntimeError(f"{event.process_name} failed; see its message above")
            return [Shutdown(reason=f"{event.process_name} has finished")]

        nodes += [_node(spec, pushed, stop) for spec in plan.build(given, inherited)]
        return nodes

    arguments = [
        _ShownArgument(name, default_value=argument.default, description=argument.about)
        for name, argument in plan.arguments.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def _is_on_command_line(launch_file: Path) -> bool:
    by_package = {"coupled_dob", launch_file.name} <= set(sys.argv)
    return by_package or launch_file.resolve() in [Path(word).resolve() for word in sys.argv]


def _node(spec: NodeSpec, pushed: str, on_exit: Any) -> Node:
    """With name and namespace spelt out, so that its own parameters override any file's."""
    # A parent often pushes its own `namespace` argument, which is then seen here as well.
    is_pushed = f"/{pushed}".endswith(f"/{spec.namespace.strip('/')}")
    parameters = [spec.file, dict(spec.parameters)]
    return Node(
        executable=spec.program[0],
        arguments=spec.program[1:],
        exec_name=spec.name,
        name=spec.node_name,
        namespace=(pushed or "/") if is_pushed or not spec.namespace else spec.namespace,
        ros_arguments=parameter_rules(spec.defaults) or None,
        parameters=[source for source in parameters if source],
        output="screen",
        on_exit=on_exit,
    )
