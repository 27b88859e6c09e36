"""The paper's fit: ridge regression of the labels on B(x) ξ(t), with no check of the loop."""

from functools import reduce
from operator import add

from coupled_dob.arrays import Array
from coupled_dob.decomposition.chebyshev import Basis, regressors
from coupled_dob.decomposition.gains import RiccatiTuning
from coupled_dob.decomposition.ridge import NormalEquations
from coupled_dob.features.feature_map import FeatureMap
from coupled_dob.features.fit.scaling import unscaled_features
from coupled_dob.from_thrust.fit.residuals import GroupFit
from coupled_dob.training.pieces import FOLDS, Piece
from coupled_dob.training.settings import Settings

_PAPER_RIDGE, _PAPER_BANDWIDTH = 0.01, 0.6
_SMOOTHING = 30.0  # rad/s


def time_scale_s(pieces: list[Piece]) -> float:
    """t runs over at most [-1, 1] in each piece."""
    return max(piece.duration_s for piece in pieces) / 2


def with_full_rank(theta: Array, time_degree: int) -> Array:
    """Θ with a constant as the coefficient of the highest power of t.

    The placed gain divides by that coefficient, and a log with no trend leaves it near zero, of
    either sign. No term of B(x) exceeds 1, so this constant outweighs the others at every x.
    """
    blocks = theta.reshape(time_degree + 1, -1).copy()
    blocks[-1] = 0.0
    blocks[-1, 0] = max(abs(blocks).sum(), 1.0)
    return blocks.ravel()


def fit_labels(
    axes: slice,
    sample: list[Piece],
    pieces: list[Piece],
    features: FeatureMap,
    basis: Basis,
    settings: Settings,
) -> GroupFit:
    """Θ = Δ Zᵀ (Z Zᵀ + ridge I)⁻¹, shaped ((p + 1) * terms,), for Z = B(x) ξ(t) and Δ in m/s^2."""
    ridge, scale_s = settings.ridge or _PAPER_RIDGE, time_scale_s(pieces)

    def equations(piece: Piece, without_fold: int = -1) -> NormalEquations:
        rows = piece.scored & (piece.fold != without_fold)
        x = features.clamp(unscaled_features(features, piece))[axes, rows]
        t = (piece.t[rows] - piece.duration_s / 2) / scale_s
        labels = piece.labels(settings.label_window_s)[rows, axes].T
        per_axis = (
            NormalEquations.of(regressors(basis(x[i]), t, settings.time_degree), labels[i])
            for i in range(len(x))
        )
        return reduce(add, per_axis)

    def solve(parts: list[Piece], without_fold: int = -1) -> Array:
        theta = reduce(add, (equations(piece, without_fold) for piece in parts)).solve(ridge)
        is_placed = settings.gain == "pole_placement" and settings.time_degree > 0
        return with_full_rank(theta, settings.time_degree) if is_placed else theta

    theta, fold_thetas = solve(pieces), [solve(sample, fold) for fold in range(FOLDS)]
    tuning = RiccatiTuning(settings.bandwidth or _PAPER_BANDWIDTH, 0.1, _SMOOTHING)
    return GroupFit(tuning, theta, fold_thetas, settings.highest_degree, ridge)
