"""Type names shared by all layers."""

from __future__ import annotations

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


def resample(at: Array, t: Array, values: Array) -> Array:
    return np.column_stack([np.interp(at, t, column) for column in values.T])
