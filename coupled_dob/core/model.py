"""A trained model, and the observer that runs it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from coupled_dob.arrays import Vector
from coupled_dob.core.chebyshev import Decomposition
from coupled_dob.core.estimator import WARM_UP_S, Estimator
from coupled_dob.core.features import FeatureMap, FeatureStream
from coupled_dob.core.gains import Gain, PolePlacement, Riccati, RiccatiTuning
from coupled_dob.vehicle.nominal import Vehicle

GAINS = ("riccati", "pole_placement")


@dataclass(frozen=True)
class GainSpec:
    """Pole placement uses only each tuning's bandwidth. t is in units of `time_scale_s`."""

    kind: str
    horizontal: RiccatiTuning
    vertical: RiccatiTuning
    adaptation: float
    max_drift: float
    time_scale_s: float

    def build(self, time_degree: int) -> Gain:
        tunings = [self.horizontal, self.horizontal, self.vertical]
        if self.kind == "pole_placement":
            return PolePlacement([t.bandwidth for t in tunings], time_degree, self.time_scale_s)
        return Riccati(tunings, time_degree, self.adaptation, self.max_drift, self.time_scale_s)


@dataclass(frozen=True)
class Model:
    """`notes` holds what is read but not flown: settings, provenance and held-out scores."""

    vehicle: Vehicle
    features: FeatureMap
    decomposition: Decomposition
    gain: GainSpec
    notes: dict[str, Any] = field(default_factory=dict)


class Observer(Estimator):
    """The learned observer. `step(t, velocity, nominal)` gives an Estimate."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.warm_up_s = max(WARM_UP_S, float(model.features.history_lags_s[-1]))
        self._seen = model.features.seen
        self._features = FeatureStream(model.features)
        self._outputs = model.decomposition.output_matrix
        self.gain = model.gain.build(model.decomposition.time_degree)

    @property
    def in_training_range(self) -> bool:
        """Whether every feature of the last step was within what training saw."""
        return bool((np.abs(self._features.unscaled[:, 0]) <= self._seen).all())

    def _clear(self) -> None:
        self.gain.clear()

    def _anchor(self, velocity: Vector, nominal: Vector) -> None:
        self.gain.anchor(velocity, self._outputs(self._features.start(velocity, nominal)))

    def _advance(self, dt: float, velocity: Vector, mean_nominal: Vector) -> Vector | None:
        outputs = self._outputs(self._features.step(dt, velocity, self._nominal))
        return self.gain.step(dt, velocity, mean_nominal, outputs)
