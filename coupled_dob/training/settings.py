"""The trainer's settings. config/default.yaml describes each."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from coupled_dob.decomposition.chebyshev import check_basis_size
from coupled_dob.errors import SettingsError, unknown_name
from coupled_dob.features.feature_map import COMMAND_FEATURES
from coupled_dob.files import read_yaml
from coupled_dob.from_thrust.readout import GAINS

_CHOICES = {
    "encoder": ("autoencoder", "linear"),
    "basis": ("total", "tensor"),
    "fit": ("residual", "labels", "none"),
    "gain": GAINS,
}
_RANGES = {
    "hover_thrust": (1e-3, 1e5),
    "mass_kg": (1e-3, 1e4),
    "history_length": (2, 32),
    "history_spacing_s": (0.001, 0.25),
    "latent_size": (1, 16),
    "degree": (1, 8),
    "time_degree": (0, 6),
    "ridge": (1e-9, 1e9),
    "bandwidth": (0.05, 50),
    "adaptation": (0, 1e4),
    "tracking_weight": (0, 1e4),
    "min_margin": (0.05, 0.7),
    "max_body_rate": (1, 100),
    "link_delay_s": (0.005, 0.3),
    "label_window_s": (0.03, 1.5),
    "seed": (0, 2**32),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """None lets the trainer choose."""

    hover_thrust: float | None = None
    mass_kg: float | None = None
    px4_parameters: str | None = None
    history_length: int = 9
    history_spacing_s: float | None = None
    latent_size: int = 4
    encoder: str = "autoencoder"
    command_features: bool = True
    basis: str = "total"
    degree: int | None = None
    time_degree: int = 0
    fit: str = "residual"
    ridge: float | None = None
    gain: str = "riccati"
    bandwidth: float | None = None
    adaptation: float = 1.0
    tracking_weight: float = 100.0
    min_margin: float = 0.42
    max_body_rate: float | None = None
    link_delay_s: float = 0.03
    label_window_s: float = 0.3
    seed: int = 0

    def __post_init__(self) -> None:
        for field in fields(self):
            _check(field.name, str(field.type), getattr(self, field.name))
        if self.latent_size > self.history_length:
            raise SettingsError("latent_size exceeds history_length; lower it")
        if self.fit != "labels" and (self.gain != "riccati" or self.time_degree):
            raise SettingsError(
                "pole placement and a time_degree above 0 belong to the paper's fit; add"
                " 'fit: labels', or start from config/paper.yaml"
            )
        degree, size = self.highest_degree, self.latent_size
        terms = (degree + 1) ** size if self.basis == "tensor" else math.comb(size + degree, degree)
        check_basis_size(
            (terms + COMMAND_FEATURES * self.command_features) * (self.time_degree + 1)
        )

    @property
    def highest_degree(self) -> int:
        return self.degree or 2

    @classmethod
    def from_mapping(cls, values: Mapping[Any, Any]) -> Settings:
        kinds = {field.name: str(field.type) for field in fields(cls)}
        parsed = {}
        for key, value in values.items():
            name = str(key).strip().lower()
            if name not in kinds:
                raise unknown_name("setting", key, kinds)
            parsed[name] = _parse(kinds[name], value)
        return cls(**parsed)

    @classmethod
    def load(cls, path: str | Path) -> Settings:
        values = read_yaml(Path(path), SettingsError)
        try:
            return cls.from_mapping(values)
        except SettingsError as error:
            raise SettingsError(f"{path}: {error}") from error


def _parse(kind: str, value: Any) -> Any:
    """YAML leaves 1e-3, 0,5 and quoted numbers as text."""
    if isinstance(value, str) and kind == "str | None":  # a path keeps its case
        return None if value.strip().lower() == "auto" else value.strip()
    if isinstance(value, str):
        value = value.strip().lower()
        if kind != "str":
            if value in ("auto", "true", "false"):
                return {"auto": None, "true": True, "false": False}[value]
            if re.fullmatch(r"[1-9]\d{0,2},\d{3}", value):
                whole, decimal = value.replace(",", ""), value.replace(",", ".")
                raise SettingsError(f"{value} may be {whole} or {decimal}; write one of those")
            try:
                value = float(value.replace(",", "."))
            except ValueError:
                return value
    if kind.startswith("int") and isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def _check(name: str, kind: str, value: Any) -> None:
    if value is None and kind.endswith("None"):
        return
    if name in _CHOICES:
        if value not in _CHOICES[name]:
            raise unknown_name(name, value, _CHOICES[name])
    elif kind.startswith("str"):
        if not isinstance(value, str):
            raise SettingsError(f"{name} is {value!r}; give a file's path, as text")
    elif kind == "bool":
        if not isinstance(value, bool):
            raise SettingsError(f"{name} is {value!r}; give true or false")
    else:
        low, high = _RANGES[name]
        whole = kind.startswith("int")
        is_number = isinstance(value, int if whole else (int, float)) and not isinstance(
            value, bool
        )
        if not (is_number and low <= value <= high):
            noun = "a whole number" if whole else "a number"
            raise SettingsError(f"{name} is {value!r}; give {noun} from {low:g} to {high:g}")


# config/paper.yaml, for code that must run without the repository.
PAPER = Settings(
    history_spacing_s=0.01,
    command_features=False,
    basis="tensor",
    degree=2,
    time_degree=2,
    fit="labels",
    ridge=0.01,
    gain="pole_placement",
    bandwidth=0.6,
)
