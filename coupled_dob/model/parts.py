"""A trained model."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from coupled_dob.decomposition.chebyshev import Basis
from coupled_dob.estimate.learned import ForecastModel
from coupled_dob.features.feature_map import FeatureMap
from coupled_dob.feedforward.trained import TrackerModel
from coupled_dob.from_thrust.readout import GainSpec, Readout
from coupled_dob.vehicle.nominal import Vehicle


@dataclass(frozen=True)
class Model:
    """`forecast` is the estimate, and `tracker` the feedforward wherever setpoints pass the node.

    The last of `readouts` is the feedforward from commanded thrust, for everywhere else. Without a
    `forecast`, as in format version 1 and in the paper's fit, the first is the estimate.
    `notes` holds what is read but not flown: settings, provenance and held-out scores.
    """

    vehicle: Vehicle
    features: FeatureMap
    basis: Basis
    gain: GainSpec
    readouts: tuple[Readout, ...]
    notes: dict[str, Any] = field(default_factory=dict)
    tracker: TrackerModel | None = None
    forecast: ForecastModel | None = None

    @property
    def has_margin(self) -> bool:
        """False for the paper's fit, whose one read-out was never checked for stability."""
        return len(self.readouts) > 1 or self.forecast is not None
