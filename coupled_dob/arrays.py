"""Type names shared by all layers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Vector = Sequence[float]

ZERO: Vector = (0.0, 0.0, 0.0)
UNKNOWN: Vector = (np.nan, np.nan, np.nan)
