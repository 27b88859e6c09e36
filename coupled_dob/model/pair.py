"""A model's two files, replaced so that a whole model opens wherever a save is stopped.

The new arrays wait under a name of their own until the YAML has been replaced, which commits the
save. So the YAML's arrays are always either the NPZ or the waiting ones.
"""

import fcntl
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from coupled_dob.errors import ModelError
from coupled_dob.files import write_atomically

_SUFFIXES = ".yaml", ".yml"


def arrays_path(path: Path) -> Path:
    if path.suffix.lower() not in _SUFFIXES:
        raise ModelError(f"{path} is not a model's .yaml file; give a name that ends in .yaml")
    return path.with_suffix(".npz")


def waiting_path(path: Path) -> Path:
    return path.with_suffix(".npz.new")


def refuse_shared_arrays(path: Path) -> None:
    """As of model.yml beside model.yaml."""
    if not arrays_path(path).exists():
        return
    for other in path.parent.iterdir():
        is_twin = other.stem == path.stem and other.suffix.lower() in _SUFFIXES
        if is_twin and not (path.exists() and other.samefile(path)):
            raise ModelError(
                f"{path} would overwrite {arrays_path(path).name}, which is also {other.name}'s;"
                " choose another name"
            )


@contextmanager
def locked(path: Path, kind: int = fcntl.LOCK_SH) -> Iterator[None]:
    """Against a save in its folder. Where a folder cannot be locked, the work goes on."""
    folder = None
    try:
        with suppress(OSError):
            folder = os.open(path.parent, os.O_RDONLY)
            fcntl.flock(folder, kind)
        yield
    finally:
        if folder is not None:
            os.close(folder)


def replace_pair(
    path: Path, text: bytes, arrays: bytes, opens_with: Callable[[Path], bool]
) -> None:
    """`opens_with` tells whether the YAML that is there belongs to some arrays."""

    def settle() -> None:
        if waiting.exists() and (is_saved or opens_with(waiting)):
            os.replace(waiting, arrays_path(path))
        waiting.unlink(missing_ok=True)

    waiting, is_saved = waiting_path(path), False
    with locked(path, fcntl.LOCK_EX):
        refuse_shared_arrays(path)
        try:
            settle()  # what a killed save has left
            try:
                write_atomically({waiting: arrays})
                write_atomically({path: text})
                is_saved = True
            finally:
                settle()
        except OSError as cause:
            raise ModelError(
                f"cannot write {arrays_path(path)} ({cause.strerror}); check the folder"
            ) from cause
