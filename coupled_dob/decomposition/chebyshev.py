"""The decomposition Δ(x, t) = Θ B(x) ξ(t), with ξ = H ς and ς' = A ς.

B(x) is block diagonal with p + 1 copies of Π(x), the products of Chebyshev polynomials of x, so
B(x) ξ = ξ ⊗ Π(x) and the dense B is never built. ς = (1, t, ..., t^p).
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.decomposition.ridge import NormalEquations
from coupled_dob.errors import SettingsError

MAX_TERMS = 2000
_CHUNK_ROWS = 4096


def check_basis_size(terms: int) -> None:
    if terms > MAX_TERMS:
        raise SettingsError(
            f"the basis would have {terms} terms, over the limit of {MAX_TERMS}; lower the degree"
            " or the number of features"
        )


def tensor_exponents(size: int, degree: int) -> Array:
    """Every degree up to `degree` in each variable, the first variable changing fastest."""
    check_basis_size((degree + 1) ** size)
    return np.array(list(itertools.product(range(degree + 1), repeat=size)))[:, ::-1]


def total_exponents(size: int, degree: int) -> Array:
    """The terms whose degrees sum to at most `degree`, lowest first."""
    check_basis_size(math.comb(size + degree, degree))
    picks = itertools.combinations_with_replacement(range(size + 1), degree)
    rows = [np.bincount(np.array(pick, int), minlength=size + 1)[1:] for pick in picks]
    return np.array(sorted(rows, key=sum))


def chebyshev_from_powers(degree: int) -> Array:
    """H: row i holds the power-series coefficients of T_i."""
    matrix = np.eye(degree + 1)
    for row in range(2, degree + 1):
        matrix[row] = 2 * np.roll(matrix[row - 1], 1) - matrix[row - 2]
    return matrix


def power_dynamics(degree: int) -> Array:
    """A: the derivative of t^j is j t^(j-1)."""
    return np.diag(np.arange(1.0, degree + 1), -1)


class Basis:
    """Π(x). Row k of `exponents` gives term k's Chebyshev degree in each variable."""

    def __init__(self, exponents: Array) -> None:
        self.exponents = exponents
        self._degree, size = int(exponents.max(initial=0)), exponents.shape[1]
        # Each term is a product of a few entries of the table (1, T_1(x), T_2(x), ...).
        entries = np.where(exponents > 0, 1 + (exponents - 1) * size + np.arange(size), 0)
        factors = max(int((exponents > 0).sum(axis=1).max()), 1)
        self._factors = list(np.sort(entries, axis=1)[:, ::-1].T[:factors].copy())
        # Where each term is just one variable, `columns` says which.
        is_plain = (exponents.sum(axis=1) == 1).all()
        self.columns = exponents.argmax(axis=1) if is_plain else None

    def __call__(self, x: Array) -> Array:
        """(..., variables) -> (..., terms)."""
        if self.columns is not None:
            return x.take(self.columns, axis=-1)
        levels = [np.ones((*x.shape[:-1], 1)), x]
        for _ in range(1, self._degree):
            levels.append(2 * x * levels[-1] - levels[-2])
        table = np.concatenate(levels, axis=-1)
        terms = table.take(self._factors[0], axis=-1)
        for factor in self._factors[1:]:
            terms *= table.take(factor, axis=-1)
        return terms


def regressors(terms: Array, t: Array, time_degree: int) -> Array:
    """B(x) ξ(t) for each row of Π(x): (rows, terms) -> (rows, (p + 1) * terms)."""
    xi = np.polynomial.chebyshev.chebvander(t, time_degree)
    return np.asarray(xi[:, :, None] * terms[:, None, :]).reshape(
        len(terms), xi.shape[1] * terms.shape[1]
    )


@dataclass(frozen=True)
class Decomposition:
    """Θ, shaped (..., outputs, (p + 1) * terms) in the paper's order, and its basis."""

    theta: Array
    basis: Basis

    @classmethod
    def fit(
        cls, x: Array, t: Array, delta: Array, degree: int, ridge: float = 0.01
    ) -> Decomposition:
        """The paper's fit. x is (rows, n), t (rows,) and delta (rows, outputs)."""
        basis = Basis(tensor_exponents(x.shape[1], degree))
        size = (degree + 1) * len(basis.exponents)
        check_basis_size(size)
        equations = NormalEquations.empty(size, delta.shape[1])
        for start in range(0, len(x), _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            equations += NormalEquations.of(
                regressors(basis(x[rows]), t[rows], degree), delta[rows]
            )
        return cls(equations.solve(ridge).T, basis)

    def pruned(self) -> Decomposition:
        """The same Δ, without the terms that Θ never uses."""
        used = np.array(self.theta.reshape(-1, len(self.basis.exponents)).any(axis=0))
        used[0] = True
        kept = np.tile(used, self.time_degree + 1)
        return Decomposition(self.theta[..., kept], Basis(self.basis.exponents[used]))

    @property
    def time_degree(self) -> int:
        return int(self.theta.shape[-1] // len(self.basis.exponents) - 1)

    @cached_property
    def _power_weights(self) -> Array:
        blocks = self.theta.reshape(*self.theta.shape[:-1], self.time_degree + 1, -1)
        return np.asarray(blocks.swapaxes(-1, -2) @ chebyshev_from_powers(self.time_degree))

    def output_matrix(self, x: Array) -> Array:
        """Θ B(x) H, a row for each row of Θ. x is (n,), or (outputs, n) where each has its own."""
        outputs: Array = self.basis(x)[..., None, :] @ self._power_weights
        return outputs.reshape(-1, outputs.shape[-1])

    def predict(self, x: Array, t: Array) -> Array:
        """Δ for rows of x and t."""
        return np.asarray(regressors(self.basis(x), t, self.time_degree) @ self.theta.T)
