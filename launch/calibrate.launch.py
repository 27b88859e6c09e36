"""From a hover to a model: ros2 launch coupled_dob calibrate.launch.py output:=model.yaml"""

from launch import LaunchDescription

from coupled_dob.ros.launching.actions import describe
from coupled_dob.ros.launching.plans import CALIBRATE


def generate_launch_description() -> LaunchDescription:
    return describe(CALIBRATE, __file__)
