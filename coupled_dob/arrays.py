"""Type names and array helpers that all layers share."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Vector = Sequence[float]
Components = Sequence[Any] | Array  # of one sample (floats), or of a whole log (`array.T`)
Triple = tuple[Any, Any, Any]

ZERO: Vector = (0.0, 0.0, 0.0)
UNKNOWN: Vector = (np.nan, np.nan, np.nan)

is_given = math.isfinite  # as in PX4, NaN marks a value that is not controlled or not known


def or_zero(value: float) -> float:
    return value if is_given(value) else 0.0


def row_dots(one: Array, other: Array) -> Array:
    """The dot product of each pair of rows."""
    return np.asarray(np.einsum("ij,ij->i", one, other))


def resample(at: Array, t: Array, values: Array) -> Array:
    return np.column_stack([np.interp(at, t, column) for column in values.T])


class Buffered:
    """Steps on views of its own arrays, and on functions that are bound to them.

    A copy of a view would no longer follow its array, so `_bind` makes them all anew.
    """

    def _bind(self) -> None:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not callable(value)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._bind()
