from dataclasses import replace

import numpy as np
import pytest

from coupled_dob.identification.noise import estimate_noise


def test_a_smooth_wander_of_the_position_is_not_trusted_to_stay_smooth(flight, known):
    wander = 0.3 * np.sin(2.0 * flight.t)[:, None]
    wandering = replace(flight, position=flight.position + wander)
    slip = np.array(estimate_noise([wandering], known.sample, "vertical").slip)
    assert slip[1] > 100 * known.noise["vertical"].slip[1]
    assert slip[2:] == pytest.approx(slip[1] / np.array([4, 16, 64]))
