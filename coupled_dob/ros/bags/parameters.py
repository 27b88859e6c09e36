"""Parameters of the recorder and the player. The launch files offer the same ones."""

from dataclasses import dataclass

from coupled_dob.onboard.parameters import parameter


@dataclass(frozen=True, kw_only=True)
class RecorderParameters:
    record: str = parameter("", "A new folder to record a bag in.")
    interface: str = parameter(
        "px4", "Which messages the vehicle speaks.", choices=("px4", "mavros")
    )


@dataclass(frozen=True, kw_only=True)
class PlayerParameters:
    bag: str = parameter("", "The ROS 2 bag to play.")
    rate: float = parameter(1.0, "Multiple of the recorded speed.", within=(0.1, 20))
    vehicle: str = parameter("", "The vehicle's namespace, in a bag of several.")
