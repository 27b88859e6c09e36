"""Fly in simulation: ros2 launch coupled_dob sitl.launch.py simulator:=builtin wind:=5"""

from launch import LaunchDescription

from coupled_dob.ros.launching.actions import describe
from coupled_dob.ros.sitl.plan import SITL


def generate_launch_description() -> LaunchDescription:
    return describe(SITL, __file__)
