"""The feedforward from thrust, against its linear model."""

import numpy as np
import pytest

from coupled_dob import (
    Observer,
)
from coupled_dob.from_thrust.fit.thrust_loop import probe, thrust_loop


@pytest.mark.parametrize(("group", "axis"), [("horizontal", 0), ("vertical", 2)])
def test_the_stated_margin_is_that_of_the_running_observer(model, known, group, axis):
    def start():
        observer, clock = Observer(model), iter(np.arange(0, 100, 0.01))

        def step(velocity, nominal):
            unit = np.eye(3)[axis]
            return observer.step(next(clock), velocity * unit, nominal * unit).to_cancel[axis]

        for _ in range(2500):
            step(0.0, 0.0)
        return step

    stated = model.notes["fit"]["feedforward"][group]["margin"]
    assert stated >= 0.4
    assert thrust_loop(known, group).margin(probe(start)) >= stated - 0.02
