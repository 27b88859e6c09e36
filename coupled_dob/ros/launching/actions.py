"""Turns a plan into a launch description. The only module that needs the launch package."""

from __future__ import annotations

import difflib
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, Shutdown

from coupled_dob.ros.launching.plans import Plan

_NEAR_MISS = 0.8


def describe(plan: Plan) -> LaunchDescription:
    def start(context: Any) -> list[Any]:
        # An including launch file has arguments of its own, so only near misses count as ours.
        given = {
            name: value
            for name, value in context.launch_configurations.items()
            if difflib.get_close_matches(name, plan.arguments, cutoff=_NEAR_MISS)
        }
        return [
            ExecuteProcess(cmd=program.command, name=program.name, output="screen", on_exit=_stop)
            for program in plan.build(given)
        ]

    arguments = [
        DeclareLaunchArgument(name, default_value="", description=about)
        for name, about in plan.arguments.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])


def _stop(event: Any, context: Any) -> list[Any]:
    if context.is_shutdown:
        return []
    if event.returncode:  # an exception is how a launch comes to exit non-zero
        raise RuntimeError(f"{event.process_name} failed; see its message above")
    return [Shutdown(reason=f"{event.process_name} has finished")]
