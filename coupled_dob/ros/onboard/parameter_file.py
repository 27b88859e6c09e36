"""Prepares a parameter file for ROS, which alone decides what each node gets from it. No ROS."""

import atexit
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from coupled_dob.errors import SettingsError
from coupled_dob.files import read_yaml

NO_SECTION = "{} has no ros__parameters for coupled_dob; start from config/observer.yaml"

_OURS, _WILDCARD = "/coupled_dob", re.compile(r"/\*\*|/\*|\W")


def copy_for_ros(file: Path) -> Path:
    """A copy that lasts as long as this process, without what ROS would refuse or overlook.

    It refuses code pages, and lists such as [3, 3, 2.5]. Outside the root namespace it overlooks
    a section that is headed by the node's bare name, so where no other names the node, that one
    is for any namespace.
    """
    content = _evened(read_yaml(file, SettingsError))
    ours = [name for name in _sections(content) if name.endswith(_OURS)]
    if ours == [_OURS]:
        bare = ("coupled_dob", _OURS)
        content = {f"/**{_OURS}" if name in bare else name: part for name, part in content.items()}
    text = yaml.safe_dump(content, sort_keys=False)
    if "coupled_dob:" not in text and "*:" not in text:
        raise SettingsError(NO_SECTION.format(file))
    with tempfile.NamedTemporaryFile("w", suffix=f"-{file.name}", delete=False) as copy:
        copy.write(text)
    atexit.register(Path(copy.name).unlink, missing_ok=True)
    return Path(copy.name)


def unmatched_sections(file: Path, node: str) -> str:
    """A warning, if the file has sections that ROS does not give to the node of this full name."""
    names = [
        name
        for name in _sections(read_yaml(file, SettingsError))
        if not re.fullmatch(_WILDCARD.sub(_as_pattern, name), node)
    ]
    if not names:
        return ""
    return f"the parameters under {', '.join(names)} are not for {node}, and are ignored"


def _as_pattern(wildcard: re.Match[str]) -> str:
    return {"/**": r"(/\w+)*", "/*": r"/\w+"}.get(wildcard[0]) or re.escape(wildcard[0])


def _sections(content: Any, above: str = "") -> Iterator[str]:
    """The full name of each. A namespace may head the sections of its nodes."""
    for name, inner in content.items() if isinstance(content, dict) else ():
        if name == "ros__parameters":
            yield above
        else:
            yield from _sections(inner, f"{above}/{str(name).strip('/')}")


def _evened(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _evened(inner) for name, inner in value.items()}
    if isinstance(value, list):  # always a new one, since ROS cannot read YAML's aliases
        is_mixed = {type(part) for part in value} == {int, float}
        return [float(part) if is_mixed else part for part in value]
    return value
