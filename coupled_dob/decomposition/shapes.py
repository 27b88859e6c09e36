"""Checks on a model file's arrays."""

from collections.abc import Mapping, Sequence

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.decomposition.chebyshev import MAX_TERMS, Basis


def check_shapes(
    arrays: Mapping[str, Array], names: Sequence[str], shapes: Sequence[tuple[int, ...]]
) -> None:
    for name, shape in zip(names, shapes, strict=True):
        if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
            raise ValueError(f"{name} has a wrong shape or a value that is not finite")


def checked_basis(exponents: Array, blocks: int = 1) -> Basis:
    if blocks * len(exponents) > MAX_TERMS or blocks > 16 or not np.abs(exponents - 8).max() <= 8:
        raise ValueError(f"the basis is over the limit of {MAX_TERMS} terms or of degree 16")
    return Basis(exponents.astype(int))
