"""The mathematics, against literal implementations and known answers."""

import numpy as np
import pytest
from dense_reference import DenseObserver, b_matrix

from coupled_dob import (
    CoupledObserver,
    Decomposition,
    PolePlacement,
    Riccati,
    RiccatiTuning,
    SettingsError,
)
from coupled_dob.decomposition.chebyshev import (
    Basis,
    chebyshev_from_powers,
    power_dynamics,
    regressors,
    tensor_exponents,
    total_exponents,
)


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.mark.parametrize(("n", "p"), [(1, 1), (2, 3), (3, 2), (4, 2)])
def test_structured_products_equal_the_dense_ones(n, p, random):
    x, t = random.uniform(-1, 1, n), 0.37
    basis, theta = Basis(tensor_exponents(n, p)), random.normal(size=(2, (p + 1) ** (n + 1)))
    xi = np.cos(np.arange(p + 1) * np.arccos(t))
    assert chebyshev_from_powers(p) @ t ** np.arange(p + 1) == pytest.approx(xi)
    assert regressors(basis(x[None]), np.array([t]), p)[0] == pytest.approx(b_matrix(x, p) @ xi)
    dense = theta @ b_matrix(x, p) @ chebyshev_from_powers(p)
    assert Decomposition(theta, basis).output_matrix(x) == pytest.approx(dense)


def test_a_differentiates_the_powers_of_time():
    assert power_dynamics(3) @ 2.0 ** np.arange(4) == pytest.approx([0, 1, 4, 12])


def test_total_degree_basis_has_each_term_once():
    exponents = total_exponents(4, 2)
    assert len({tuple(row) for row in exponents}) == len(exponents) == 15
    assert exponents.sum(axis=1).max() == 2


def test_an_oversized_basis_is_refused_before_it_is_built():
    with pytest.raises(SettingsError, match="limit of 2000"):
        tensor_exponents(30, 8)


def test_chunked_fit_is_the_closed_form(random):
    x, t, delta = (
        random.uniform(-1, 1, (9000, 2)),
        random.uniform(-1, 1, 9000),
        random.normal(size=(9000, 2)),
    )
    fit = Decomposition.fit(x, t, delta, degree=2, ridge=0.5)
    rows = regressors(fit.basis(x), t, 2)
    assert fit.theta == pytest.approx(
        delta.T @ rows @ np.linalg.inv(rows.T @ rows + 0.5 * np.eye(27))
    )


@pytest.mark.parametrize("p", [0, 1, 2, 4])
@pytest.mark.parametrize("time_scale_s", [1.0, 20.0])
def test_pole_placement_places_every_pole(p, time_scale_s, random):
    output = random.uniform(0.5, 2, p + 1)
    gain = PolePlacement([0.6], p, time_scale_s).gain(0, output)
    closed = power_dynamics(p) / time_scale_s - np.outer(gain, output)
    assert np.poly(closed) == pytest.approx(np.poly([-0.6] * (p + 1)), rel=1e-5)


def test_lost_rank_gives_no_compensation():
    observer = PolePlacement([0.6], 2)
    assert observer.step(0.01, [0.1], [0.0], np.array([[1.0, 2.0, 0.0]])) is None
    assert observer.step(0.01, [0.2], [0.0], np.array([[1.0, 2.0, 0.5]])) is not None


def test_pole_placement_follows_the_literal_observer():
    theta = np.array([[49.75, 0, -0.5, -10, 0, 0, 0.25, 0, 0]])
    fast = CoupledObserver(
        Decomposition(theta, Basis(tensor_exponents(1, 2))), PolePlacement([0.4], 2), [0.0]
    )
    dense, dt, before = DenseObserver(theta[0], 2, 0.4), 0.002, 0.0
    for t in np.arange(dt, 8, dt):
        v = np.sin(t)
        rate = np.cos(t) - (50 - v * v - 10 * t + t * t / 2)
        (ours,), theirs = (
            fast.step(dt, [v], [rate]),
            dense.step(dt, np.array([v]), v - before, rate),
        )
        before = v
        assert ours == pytest.approx(theirs, abs=0.15)


@pytest.mark.parametrize("gain", ["pole_placement", "riccati"])
def test_a_two_state_system_is_observed_despite_an_unknown_time_offset(gain, random):
    def delta(x, t):
        return np.stack([(1 + 0.3 * x[..., 1]) * (1 + 0.05 * t), x[..., 0] - 0.1 * t], axis=-1)

    x, t = random.uniform(-1, 1, (500, 2)), random.uniform(0, 20, 500)
    fit = Decomposition.fit(x, t, delta(x, t), degree=1, ridge=1e-9)
    gains = {
        "pole_placement": PolePlacement([1.0, 1.0], 1),
        "riccati": Riccati([RiccatiTuning(2.0, 0.5, 100.0)] * 2, 1, adaptation=100.0),
    }
    dt, errors = 0.01, []

    def state(t):
        return 0.2 * np.array([np.sin(0.5 * t), np.cos(0.3 * t)])

    observer = CoupledObserver(fit, gains[gain], state(0).tolist())
    for t in np.arange(dt, 40, dt):
        rate = (state(t) - state(t - dt)) / dt - delta(state(t - dt / 2), t + 7 - dt / 2)
        errors.append(observer.step(dt, state(t).tolist(), rate.tolist()) - delta(state(t), t + 7))
    assert np.abs(errors[-500:]).max() < 0.02
