"""The calibration's parameters, and the files that it may write. No ROS."""

import shutil
import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from coupled_dob.errors import SettingsError
from coupled_dob.files import check_writable
from coupled_dob.model.pair import arrays_path
from coupled_dob.onboard.interfaces import INTERFACES
from coupled_dob.onboard.parameters import THRUST_SOURCES, parameter

_ROOM_MB = 100  # a quarter of an hour of recording


@dataclass(frozen=True, kw_only=True)
class CalibrationParameters:
    output: str = parameter("model.yaml", "The new model's .yaml file.")
    record: str = parameter("", "A new folder for the bag; empty names one after the output.")
    px4_parameters: str = parameter("", "A parameter file or ULog with the controller's gains.")
    interface: str = parameter("px4", "Which messages the vehicle speaks.", choices=(*INTERFACES,))
    hover_thrust: float = parameter(
        0.0, "odometry: the thrust that the controller assumes a hover takes.", within=(0, 1e5)
    )
    odometry_topic: str = parameter("", "odometry: empty takes the usual topic.")
    thrust_topic: str = parameter("", "odometry: empty takes the usual topics.")
    thrust_source: str = parameter(
        "auto", "odometry: the commanded thrust's message.", choices=THRUST_SOURCES
    )
    version_suffix: bool = parameter(
        True, "px4: append _vN to versioned topics. Off for rmw_zenoh."
    )


class Files(NamedTuple):
    model: Path
    bag: Path
    report: Path
    px4_parameters: Path | None
    hover_thrust: float

    @classmethod
    def of(cls, parameters: CalibrationParameters) -> "Files":
        """Raises for anything that would stop the training, so that no flight is in vain."""
        is_own = INTERFACES[parameters.interface].takes_feedforward
        if is_own and not parameters.hover_thrust:
            raise SettingsError(
                "hover_thrust is not given; set it to the thrust that the controller commands for"
                " its assumed weight"
            )
        names = "hover_thrust", "odometry_topic", "thrust_topic"
        if not is_own and (own := [name for name in names if getattr(parameters, name)]):
            raise SettingsError(f"{own[0]} is for interface odometry; leave it out")
        model = Path(parameters.output).expanduser().absolute()
        usual = model.with_name(f"{model.stem}_{time.strftime('%Y%m%d_%H%M%S')}")
        bag = Path(parameters.record or usual).expanduser().absolute()
        given = Path(parameters.px4_parameters).expanduser() if parameters.px4_parameters else None
        files = cls(model, bag, bag.with_name(f"{bag.name}.html"), given, parameters.hover_thrust)
        refuse_existing(model, arrays_path(model), bag, files.report)
        for folder in (bag.parent, model.parent):
            if (free_mb := shutil.disk_usage(folder).free / 1e6) < _ROOM_MB:
                raise SettingsError(
                    f"{folder} has {free_mb:.0f} MB free, and a calibration may need {_ROOM_MB};"
                    " make room, or name another folder"
                )
        return files

    @property
    def training(self) -> list[str]:
        """The arguments of the coupled-dob command."""
        given = ["--px4-parameters", str(self.px4_parameters)] if self.px4_parameters else []
        given += ["--hover-thrust", str(self.hover_thrust)] if self.hover_thrust else []
        return ["train", str(self.bag), "-o", str(self.model), *given]

    @property
    def judging(self) -> list[str]:
        return ["replay", str(self.bag), "--model", str(self.model), "--report", str(self.report)]


def refuse_existing(*paths: Path) -> None:
    for path in paths:
        if path.exists():
            raise SettingsError(f"{path} exists already, and is not overwritten; give a new name")
        check_writable(path)
