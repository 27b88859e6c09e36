"""A trained model, and the observer that runs it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from coupled_dob.arrays import ZERO, Array, Vector
from coupled_dob.core.chebyshev import Basis, Decomposition
from coupled_dob.core.estimator import WARM_UP_S, Estimator
from coupled_dob.core.features import FeatureMap
from coupled_dob.core.forecaster import Forecaster, ForecastModel
from coupled_dob.core.gains import Gain, PolePlacement, Riccati, RiccatiTuning
from coupled_dob.core.nominal import Vehicle
from coupled_dob.core.streams import FeatureStream
from coupled_dob.core.tracker import TrackerModel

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


class Observer(Estimator):
    """The learned observer. `step(t, velocity, nominal)` gives an Estimate.

    Without `feedforward` it spares the work for `to_cancel` where it can, and leaves that zero.
    """

    def __init__(self, model: Model, *, feedforward: bool = True) -> None:
        super().__init__()
        self.warm_up_s = max(WARM_UP_S, float(model.features.history_lags_s[-1]))
        self._seen, self._copies = model.features.seen, len(model.readouts)
        self._features, self._vehicle = FeatureStream(model.features), model.vehicle
        self.forecaster = Forecaster(model.forecast, self._features) if model.forecast else None
        self._runs_readouts = feedforward or not model.forecast
        # The read-outs run side by side as further channels, at almost no extra cost.
        decomposition = Decomposition(np.array([r.theta for r in model.readouts]), model.basis)
        tunings = [t for r in model.readouts for t in (r.horizontal, r.horizontal, r.vertical)]
        self._outputs = decomposition.pruned().output_matrix
        self.gain = model.gain.build(tunings, decomposition.time_degree)

    @property
    def in_training_range(self) -> bool:
        """Whether every feature of the last step was within what training saw."""
        return bool((np.abs(self._features.unscaled) <= self._seen).all())

    def _clear(self) -> None:
        self.gain.clear()
        if self.forecaster:
            self.forecaster.clear()

    def _anchor(self, velocity: Vector, nominal: Vector) -> None:
        x = self._features.start(velocity, nominal)
        self.gain.anchor([*velocity] * self._copies, self._outputs(x))
        if self.forecaster:
            self.forecaster.anchor(velocity)

    def _advance(self, dt: float, velocity: Vector, mean_nominal: Vector) -> Vector | None:
        features, copies = self._features, self._copies
        x = features.step(dt, velocity, self._nominal)
        read: Vector | None = ZERO
        if self._runs_readouts:
            read = self.gain.step(
                dt, [*velocity] * copies, [*mean_nominal] * copies, self._outputs(x)
            )
        if read is None or not self.forecaster:
            return read
        may_learn = not self._vehicle.is_saturated(self._nominal)
        return *self.forecaster.step(dt, velocity, mean_nominal, may_learn), *read[-3:]
