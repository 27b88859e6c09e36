"""Reading text as people save it, and writing files without ever leaving half of one."""

import codecs
import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from coupled_dob.errors import CoupledDobError, one_line

MAX_YAML_BYTES = 1 << 20

_INNER_TABS = re.compile(r"(?<=\S)[ \t]*\t")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def text_encoding(path: Path) -> str:
    """The encoding that a file's first bytes show. Only ASCII carries meaning in our inputs."""
    with path.open("rb") as file:
        head = file.read(256)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8-sig"


class _StrictLoader(yaml.SafeLoader):
    """Refuses repeated keys, which hide a value, and aliases, which can expand without bound."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.YAMLError("aliases (*name) are not supported")
        return super().compose_node(parent, index)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [str(key.value) for key, _ in node.value]
        if len(set(keys)) < len(keys):
            raise yaml.YAMLError(f"'{max(keys, key=keys.count)}' is given twice")
        return super().construct_mapping(node, deep)


def _integer(loader: Any, node: Any) -> int | str:
    """YAML 1.1 takes 010 for 8 and 1:30 for 90. As text they are read right, or refused."""
    is_plain = re.fullmatch(r"[-+]?(0|[1-9][\d_]*|0x\w+)", node.value)
    return int(loader.construct_yaml_int(node)) if is_plain else str(node.value)


_StrictLoader.add_constructor("tag:yaml.org,2002:int", _integer)


def read_yaml(path: Path, error: type[CoupledDobError]) -> dict[str, Any]:
    """The mapping in a YAML file; any failure is raised as `error`."""
    try:
        if path.stat().st_size > MAX_YAML_BYTES:
            raise error(f"{path} is over the 1 MiB limit for YAML files; check the path")
        text = path.read_text(text_encoding(path), errors="replace")
        content = yaml.load(_INNER_TABS.sub(" ", text.replace("\xa0", " ")), _StrictLoader)
    except OSError as cause:
        raise error(f"cannot read {path} ({cause.strerror}); check the path") from cause
    except (yaml.YAMLError, ValueError, RecursionError) as cause:
        raise error(f"{path} is not valid YAML ({one_line(cause)}); mend or restore it") from cause
    if content is None:
        raise error(f"{path} is empty; restore it, or check the path")
    if not isinstance(content, dict):
        raise error(f"{path} does not hold 'name: value' lines; check the path")
    return content


def check_writable(path: Path, *inputs: Path) -> None:
    """Fail before long work, not after it, and never write over an input."""
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise CoupledDobError(f"cannot write {path}; name a file in a writable folder")
    target = path.resolve()
    for source in inputs:
        if source.resolve() in (target, target.parent):
            raise CoupledDobError(f"{path} would overwrite the input {source}; name another file")


def write_atomically(contents: Mapping[Path, bytes]) -> None:
    """Replaces files that share a folder, once all of them are on the disk."""
    paths = list(contents)
    try:
        with tempfile.TemporaryDirectory(dir=paths[0].parent, prefix=".writing-") as folder:
            for path, data in contents.items():
                with Path(folder, f"new-{path.name}").open("wb") as file:
                    file.write(data)
                    os.fsync(file.fileno())
            for path in paths:
                os.replace(Path(folder, f"new-{path.name}"), path)
    except OSError as cause:
        raise CoupledDobError(
            f"cannot write {paths[-1]} ({cause.strerror}); check the folder and its free space"
        ) from cause
