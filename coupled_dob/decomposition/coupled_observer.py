"""The learned observer for any control-affine system x' = f_x(x) + f_u(x) u + Δ(x, d)."""

import numpy as np

from coupled_dob.arrays import Array, Vector
from coupled_dob.decomposition.chebyshev import Decomposition
from coupled_dob.decomposition.gains import Gain


class CoupledObserver:
    """Estimates Δ from a fitted decomposition, whose features are the state itself."""

    def __init__(self, decomposition: Decomposition, gain: Gain, state: Vector) -> None:
        self._decomposition, self._gain = decomposition, gain
        gain.anchor(state, self._outputs(state))

    def step(self, dt: float, state: Vector, rate: Vector) -> Vector | None:
        """`rate` is f_x + f_u u over the step that led to `state`. None means no compensation."""
        return self._gain.step(dt, state, rate, self._outputs(state))

    def _outputs(self, state: Vector) -> Array:
        return self._decomposition.output_matrix(np.asarray(state, float))
