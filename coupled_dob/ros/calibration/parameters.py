"""The calibration's parameters, and the files that it may write. No ROS."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from coupled_dob.errors import SettingsError
from coupled_dob.files import check_writable
from coupled_dob.model.file import arrays_path
from coupled_dob.onboard.parameters import parameter


@dataclass(frozen=True, kw_only=True)
class CalibrationParameters:
    output: str = parameter("model.yaml", "The new model's .yaml file.")
    record: str = parameter("", "A new folder for the bag; empty names one after the output.")
    px4_parameters: str = parameter("", "A parameter file or ULog with the controller's gains.")
    interface: str = parameter(
        "px4", "Which messages the vehicle speaks.", choices=("px4", "mavros")
    )
    version_suffix: bool = parameter(
        True, "px4: append _vN to versioned topics. Off for rmw_zenoh."
    )


class Files(NamedTuple):
    model: Path
    bag: Path
    report: Path
    px4_parameters: Path | None

    @classmethod
    def of(cls, parameters: CalibrationParameters) -> "Files":
        """Raises for anything that would stop the training, so that no flight is in vain."""
        model = Path(parameters.output).expanduser().absolute()
        usual = model.with_name(f"{model.stem}_{time.strftime('%Y%m%d_%H%M%S')}")
        bag = Path(parameters.record or usual).expanduser().absolute()
        given = Path(parameters.px4_parameters).expanduser() if parameters.px4_parameters else None
        files = cls(model, bag, bag.with_name(f"{bag.name}.html"), given)
        refuse_existing(model, arrays_path(model), bag, files.report)
        return files

    @property
    def training(self) -> list[str]:
        """The arguments of the coupled-dob command."""
        given = ["--px4-parameters", str(self.px4_parameters)] if self.px4_parameters else []
        return ["train", str(self.bag), "-o", str(self.model), *given]

    @property
    def judging(self) -> list[str]:
        return ["replay", str(self.bag), "--model", str(self.model), "--report", str(self.report)]


def refuse_existing(*paths: Path) -> None:
    for path in paths:
        if path.exists():
            raise SettingsError(f"{path} exists already, and is not overwritten; give a new name")
        check_writable(path)
