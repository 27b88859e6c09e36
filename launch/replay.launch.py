"""Run the observer on a bag: ros2 launch coupled_dob replay.launch.py bag:=BAG model:=m.yaml"""

from launch import LaunchDescription

from coupled_dob.ros.launching.actions import describe
from coupled_dob.ros.launching.plans import REPLAY


def generate_launch_description() -> LaunchDescription:
    return describe(REPLAY, __file__)
