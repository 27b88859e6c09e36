"""Fits named unknowns to equations between spectra, and says how well the data fix each.

    minimise  Σ |residual / its noise|² + Σ z²,    z = an unknown's distance from usual, in spreads

The curvature at the minimum is the posterior. What no data speak to keeps its prior.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import least_squares

from coupled_dob.arrays import Array

Values = Mapping[str, float]

_NEIGHBOURS = 31  # frequencies over which the noise counts as level
_NOISE_OF_MEDIAN = 1.3  # of each real row, counting that the taper makes neighbours one
_LEAST_MISFIT = 0.02  # of the signal: no vehicle is more linear than this
_ABOVE_NOISE = 3.0
_ROUNDS, _FARTHEST, _NUDGE = 4, 10.0, 1e-4


class Unknown(NamedTuple):
    """What a parameter is before the data speak. A relative spread is of its logarithm."""

    usual: float
    spread: float
    is_relative: bool = True

    def at(self, z: float) -> float:
        return (
            self.usual * math.exp(self.spread * z)
            if self.is_relative
            else self.usual + self.spread * z
        )

    def place_of(self, value: float) -> float:
        apart = math.log(max(value, 1e-6) / self.usual) if self.is_relative else value - self.usual
        return apart / self.spread if self.spread else 0.0


class Equation(NamedTuple):
    """`residual` is (frequencies, axes), and `signal` what it should explain.

    In closed loop, noise also reaches the command, and a fit to that finds the controller's
    inverse. So where `excited` is given, a frequency counts only as far as it says, from 0 to 1.
    """

    residual: Callable[[Values], Array]
    signal: Array
    excited: Callable[[Values, float], Array] | None = None


def noise_of(residual: Array) -> Array:
    return np.asarray(median_filter(np.abs(residual), (_NEIGHBOURS, 1), mode="mirror") + 1e-6)


def above(excitation: Array, noise: Array, strictness: float) -> Array:
    """How clearly the excitation stands above the noise."""
    clear = (np.abs(excitation) / (_ABOVE_NOISE * strictness * noise)) ** 4
    return np.asarray(clear / (1 + clear))


@dataclass(frozen=True)
class Posterior:
    """`z` is the most likely place, and z + `root` ε a draw. `misfit` is the data's χ²."""

    unknowns: Mapping[str, Unknown]
    z: Array
    root: Array
    misfit: float
    weights: list[Array]

    @property
    def cost(self) -> float:
        return self.misfit + float(self.z @ self.z)

    def values(self, noise: Array | None = None) -> dict[str, float]:
        """The most likely ones, or those that these standard normal numbers draw."""
        return _values(self.unknowns, self.z if noise is None else self.z + self.root @ noise)

    def spread_of(self, name: str) -> float:
        """In the unknown's own unit, or of its logarithm."""
        row = self.root[list(self.unknowns).index(name)]
        return float(np.linalg.norm(row)) * self.unknowns[name].spread

    def prior(self) -> "Posterior":
        return replace(self, z=0 * self.z, root=np.eye(len(self.z)))


def fit(
    equations: Sequence[Equation],
    unknowns: Mapping[str, Unknown],
    start: Values | None = None,
    weights: list[Array] | None = None,
) -> Posterior:
    """With `weights`, those of another fit stand, so that the two can be compared."""
    z = np.array([u.place_of(start[name]) if start else 0.0 for name, u in unknowns.items()])
    z, solver = np.clip(z, 1 - _FARTHEST, _FARTHEST - 1), _Solver(equations, unknowns)
    if not equations:
        return Posterior(unknowns, 0 * z, np.eye(len(z)), 0.0, [])
    if weights:
        return solver.solve(z, weights)
    for done in range(2 * bool(start), _ROUNDS):
        # At first the misfit passes for noise, and would hide the excitation.
        strictness, values = 0.5 if done == 0 else 1.0, _values(unknowns, z)
        posterior = solver.solve(z, [_weights(e, values, strictness) for e in equations])
        z = posterior.z
    return posterior


def _values(unknowns: Mapping[str, Unknown], z: Array) -> dict[str, float]:
    return {name: u.at(x) for (name, u), x in zip(unknowns.items(), z.tolist(), strict=True)}


def _weights(equation: Equation, values: Values, strictness: float) -> Array:
    """A misfit that gathers where the signal is counts as noise too."""
    residual = equation.residual(values)
    counts = equation.excited(values, strictness) if equation.excited else np.ones(residual.shape)
    noise = np.hypot(noise_of(residual), _LEAST_MISFIT * np.abs(equation.signal))
    left = np.minimum(np.abs(residual) / noise, 10.0)
    excess = (np.sum((counts * left) ** 2) + 1) / (np.sum(counts**2) / math.log(2) + 1)
    return np.asarray(counts / (_NOISE_OF_MEDIAN * noise * max(excess, 1.0) ** 0.5))


class _Solver:
    """Differentiates each equation only by the unknowns that it depends on."""

    def __init__(self, equations: Sequence[Equation], unknowns: Mapping[str, Unknown]) -> None:
        self._equations, self._unknowns = equations, unknowns
        free = [index for index, unknown in enumerate(unknowns.values()) if unknown.spread]
        self._used = [free] * len(equations)

    def solve(self, z: Array, weights: list[Array]) -> Posterior:
        def rows(index: int, values: Values) -> Array:
            weighted = (weights[index] * self._equations[index].residual(values)).ravel()
            return np.concatenate([weighted.real, weighted.imag])

        def residuals(z: Array) -> Array:
            values = _values(self._unknowns, z)
            return np.concatenate([*(rows(index, values) for index in range(len(weights))), z])

        def jacobian(z: Array) -> Array:
            values, names, blocks = _values(self._unknowns, z), list(self._unknowns), []
            for index, used in enumerate(self._used):
                here = rows(index, values)
                blocks.append(np.zeros((len(here), len(z))))
                for column in used:
                    nudged = self._unknowns[names[column]].at(z[column] + _NUDGE)
                    there = rows(index, {**values, names[column]: nudged})
                    blocks[-1][:, column] = (there - here) / _NUDGE
                self._used[index] = [column for column in used if blocks[-1][:, column].any()]
            return np.vstack([*blocks, np.eye(len(z))])

        result = least_squares(
            residuals, z, jacobian, (-_FARTHEST, _FARTHEST), max_nfev=25, ftol=1e-3
        )
        power, axes = np.linalg.eigh(result.jac.T @ result.jac)
        root = (axes / np.sqrt(np.maximum(power, 1.0))) @ axes.T
        return Posterior(
            self._unknowns, result.x, root, 2 * result.cost - result.x @ result.x, weights
        )
