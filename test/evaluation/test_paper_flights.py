"""The paper's own observer, in flight."""

import numpy as np

from coupled_dob.decomposition.chebyshev import Basis, Decomposition, tensor_exponents
from coupled_dob.evaluation.paper_flights import CONTROLLERS, flight_cuts
from coupled_dob.from_thrust.fit.labels import with_full_rank


def test_the_held_coefficient_outweighs_the_others_at_every_x():
    random, basis = np.random.default_rng(0), Basis(tensor_exponents(4, 2))
    fit = Decomposition(with_full_rank(random.standard_normal(3 * 81), 2)[None], basis)
    outputs = np.array([fit.output_matrix(x)[0] for x in random.uniform(-1, 1, (200, 4))])
    assert np.ptp(outputs[:, 2]) == 0
    assert np.abs(outputs[:, :2]).max() <= outputs[0, 2]


def test_it_cuts_the_error_as_the_paper_does():
    for cuts in flight_cuts(CONTROLLERS["no_integrator"], seeds=1).values():
        assert cuts["ours"] > cuts["paper"]
