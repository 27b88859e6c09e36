"""Prepares a parameter file for ROS, which alone decides what each node gets from it. No ROS."""

import atexit
import tempfile
from pathlib import Path
from typing import Any

import yaml

from coupled_dob.errors import SettingsError
from coupled_dob.files import read_yaml

NO_SECTION = "{} has no ros__parameters for coupled_dob; start from config/observer.yaml"


def copy_for_ros(file: Path) -> Path:
    """A copy that lasts as long as this process, without what ROS would refuse or overlook.

    It refuses code pages, and lists such as [3, 3, 2.5]. Outside the root namespace it overlooks
    a section that is headed by the node's bare name.
    """
    content = {
        "/**/coupled_dob" if name in ("coupled_dob", "/coupled_dob") else name: _evened(section)
        for name, section in read_yaml(file, SettingsError).items()
    }
    text = yaml.safe_dump(content, sort_keys=False)
    if "coupled_dob:" not in text and "*:" not in text:
        raise SettingsError(NO_SECTION.format(file))
    with tempfile.NamedTemporaryFile("w", suffix=f"-{file.name}", delete=False) as copy:
        copy.write(text)
    atexit.register(Path(copy.name).unlink, missing_ok=True)
    return Path(copy.name)


def _evened(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _evened(inner) for name, inner in value.items()}
    if isinstance(value, list):  # always a new one, since ROS cannot read YAML's aliases
        is_mixed = {type(part) for part in value} == {int, float}
        return [float(part) if is_mixed else part for part in value]
    return value
