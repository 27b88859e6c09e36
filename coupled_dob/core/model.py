"""A trained model, and the observer that runs it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from coupled_dob.arrays import Array, Vector
from coupled_dob.core.chebyshev import Basis, Decomposition
from coupled_dob.core.estimator import WARM_UP_S, Estimator
from coupled_dob.core.features import FeatureMap, FeatureStream
from coupled_dob.core.gains import Gain, PolePlacement, Riccati, RiccatiTuning
from coupled_dob.core.tracker import TrackerModel
from coupled_dob.vehicle.nominal import Vehicle

GAINS = ("riccati", "pole_placement")
READOUTS = ("estimate", "feedforward")


class Readout(NamedTuple):
    """One tuning of the observer: Θ (3, terms), and the gain for each group of axes."""

    theta: Array
    horizontal: RiccatiTuning
    vertical: RiccatiTuning


@dataclass(frozen=True)
class GainSpec:
    """t is in units of `time_scale_s`. See Riccati for the rest."""

    kind: str
    adaptation: float
    max_drift: float
    time_scale_s: float

    def build(self, tunings: list[RiccatiTuning], time_degree: int) -> Gain:
        if self.kind == "pole_placement":
            return PolePlacement([t.bandwidth for t in tunings], time_degree, self.time_scale_s)
        return Riccati(tunings, time_degree, self.adaptation, self.max_drift, self.time_scale_s)


@dataclass(frozen=True)
class Model:
    """`readouts` is the estimate and, where it differs, the one tuned to be fed forward.

    `tracker` is the feedforward that flies wherever the setpoints pass through the node.
    `notes` holds what is read but not flown: settings, provenance and held-out scores.
    """

    vehicle: Vehicle
    features: FeatureMap
    basis: Basis
    gain: GainSpec
    readouts: tuple[Readout, ...]
    notes: dict[str, Any] = field(default_factory=dict)
    tracker: TrackerModel | None = None


class Observer(Estimator):
    """The learned observer. `step(t, velocity, nominal)` gives an Estimate."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.warm_up_s = max(WARM_UP_S, float(model.features.history_lags_s[-1]))
        self._seen, self._copies = model.features.seen, len(model.readouts)
        self._features = FeatureStream(model.features)
        # The read-outs run side by side as further channels, at almost no extra cost.
        decomposition = Decomposition(np.array([r.theta for r in model.readouts]), model.basis)
        tunings = [t for r in model.readouts for t in (r.horizontal, r.horizontal, r.vertical)]
        self._outputs = decomposition.pruned().output_matrix
        self.gain = model.gain.build(tunings, decomposition.time_degree)

    @property
    def in_training_range(self) -> bool:
        """Whether every feature of the last step was within what training saw."""
        return bool((np.abs(self._features.unscaled[:, 0]) <= self._seen).all())

    def _clear(self) -> None:
        self.gain.clear()

    def _anchor(self, velocity: Vector, nominal: Vector) -> None:
        outputs = self._outputs(self._features.start(velocity, nominal))
        self.gain.anchor([*velocity] * self._copies, outputs)

    def _advance(self, dt: float, velocity: Vector, mean_nominal: Vector) -> Vector | None:
        outputs = self._outputs(self._features.step(dt, velocity, self._nominal))
        return self.gain.step(
            dt, [*velocity] * self._copies, [*mean_nominal] * self._copies, outputs
        )
