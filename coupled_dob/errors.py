"""The package's exceptions. Each message is one line: the cause, then the remedy."""

import difflib
from collections.abc import Iterable


class CoupledDobError(Exception):
    """Anything that the user can put right."""


class LogError(CoupledDobError):
    """A log cannot be read, or holds nothing usable."""


class ModelError(CoupledDobError):
    """A model file is corrupt, mismatched or too new."""


class SettingsError(CoupledDobError):
    """A setting, option or parameter is wrong."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> SettingsError:
    """The error for a misspelt name, offering the nearest right one."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    remedy = f"did you mean '{nearest[0]}'?" if nearest else f"use one of {', '.join(names)}"
    return SettingsError(f"unknown {kind} '{name}'; {remedy}")


def one_line(error: BaseException) -> str:
    """A library's error text, fit to stand inside one of ours."""
    return " ".join(str(error).split()) or type(error).__name__
