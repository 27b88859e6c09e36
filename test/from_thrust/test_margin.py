"""The feedforward from thrust, against its linear model."""

import numpy as np
import pytest

from coupled_dob import (
    Observer,
)
from coupled_dob.from_thrust.fit.thrust_loop import probe
from coupled_dob.model.fit.margins import thrust_loops


@pytest.mark.parametrize(("group", "axis"), [("horizontal", 0), ("vertical", 2)])
def test_the_stated_margin_is_that_of_the_running_observer(model, group, axis):
    def start():
        observer, clock = Observer(model), iter(np.arange(0, 100, 0.01))

        def step(velocity, nominal):
            unit = np.eye(3)[axis]
            return observer.step(next(clock), velocity * unit, nominal * unit).to_cancel[axis]

        for _ in range(2500):
            step(0.0, 0.0)
        return step

    assert model.notes["fit"]["feedforward"][group]["margin"] >= 0.2
    assert thrust_loops(model)[group].margin(probe(start)) >= 0.2
