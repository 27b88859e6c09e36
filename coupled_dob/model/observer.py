"""The observer that runs a model on commanded thrust: the estimate, and the feedforward from it."""

import numpy as np

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.decomposition.chebyshev import Decomposition
from coupled_dob.estimate.learned import LearnedEstimate
from coupled_dob.features.streams import FeatureStream
from coupled_dob.model.parts import Model
from coupled_dob.vehicle.disturbance import WARM_UP_S, Estimator


class Observer(Estimator):
    """The learned observer. `step(t, velocity, nominal)` gives an Estimate.

    Without `feedforward` it spares the work for `to_cancel` where it can, and leaves that zero.
    """

    def __init__(self, model: Model, *, feedforward: bool = True) -> None:
        super().__init__()
        self.warm_up_s = max(WARM_UP_S, float(model.features.history_lags_s[-1]))
        self._seen, self._copies = model.features.seen, len(model.readouts)
        self._features, self._vehicle = FeatureStream(model.features), model.vehicle
        self.learned = LearnedEstimate(model.estimate, self._features) if model.estimate else None
        self._runs_readouts = feedforward or not model.estimate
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
        if self.learned:
            self.learned.clear()

    def _anchor(self, velocity: Vector, nominal: Vector) -> None:
        x = self._features.start(velocity, nominal)
        self.gain.anchor([*velocity] * self._copies, self._outputs(x))
        if self.learned:
            self.learned.anchor(velocity)

    def _advance(self, dt: float, velocity: Vector, mean_nominal: Vector) -> Vector | None:
        features, copies = self._features, self._copies
        x = features.step(dt, velocity, self._nominal)
        read: Vector | None = ZERO
        if self._runs_readouts:
            read = self.gain.step(
                dt, [*velocity] * copies, [*mean_nominal] * copies, self._outputs(x)
            )
        if read is None or not self.learned:
            return read
        may_learn = not self._vehicle.is_saturated(self._nominal)
        return *self.learned.step(dt, velocity, mean_nominal, may_learn), *read[-3:]
