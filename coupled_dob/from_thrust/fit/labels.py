"""The paper's fit: ridge regression of the labels on B(x) ξ(t), with no check of the loop."""

from functools import reduce
from operator import add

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

    theta = reduce(add, map(equations, pieces)).solve(ridge)
    fold_thetas = [
        reduce(add, (equations(piece, fold) for piece in sample)).solve(ridge)
        for fold in range(FOLDS)
    ]
    tuning = RiccatiTuning(settings.bandwidth or _PAPER_BANDWIDTH, 0.1, _SMOOTHING)
    return GroupFit(tuning, theta, fold_thetas, settings.highest_degree, ridge)
