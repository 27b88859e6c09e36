"""Run the observer on a vehicle: ros2 launch coupled_dob observer.launch.py model:=model.yaml"""

from launch import LaunchDescription

from coupled_dob.ros.launching.actions import describe
from coupled_dob.ros.launching.plans import OBSERVER


def generate_launch_description() -> LaunchDescription:
    return describe(OBSERVER, __file__)
