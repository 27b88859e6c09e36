"""The estimate's part of a model file, which format version 2 added."""

from typing import Any

from coupled_dob.arrays import Array
from coupled_dob.decomposition.shapes import check_shapes, checked_basis
from coupled_dob.estimate.learned import EstimateModel, regressor_count
from coupled_dob.features.feature_map import FeatureMap
from coupled_dob.rivals.observers import Rival, Tuning
from coupled_dob.vehicle.cascade import GROUPS

ESTIMATE_ARRAYS = ("forecast_exponents", "forecast_theta", "forecast_spread", "forecast_error")


def pack_estimate(estimate: EstimateModel) -> tuple[dict[str, Any], dict[str, Array]]:
    """Its YAML section and its arrays."""
    section = {"method": estimate.method, **{g: getattr(estimate, g)._asdict() for g in GROUPS}}
    values = estimate.basis.exponents, estimate.theta, estimate.spread, estimate.error
    return section, dict(zip(ESTIMATE_ARRAYS, values, strict=True))


def unpack_estimate(
    section: dict[str, Any], arrays: dict[str, Array], shared: FeatureMap
) -> EstimateModel:
    exponents, theta, spread, error = (arrays[name] for name in ESTIMATE_ARRAYS)
    basis = checked_basis(exponents)
    size, width = regressor_count(basis, shared.with_commands), shared.scale.shape[1]
    shapes = (len(exponents), width), (3, size), (3, size, size), (3,)
    check_shapes(arrays, ESTIMATE_ARRAYS, shapes)
    horizontal, vertical = (Tuning(**section[group]) for group in GROUPS)
    Rival(section["method"], horizontal, vertical)  # refuses a wrong method or tuning
    if error.min() <= 0:
        raise ValueError("forecast_error is not positive")
    return EstimateModel(section["method"], horizontal, vertical, basis, theta, spread, error)
