"""A copy carries on as the original would, and apart from it."""

import copy
from pathlib import Path

import pytest

from coupled_dob import Observer, load_model, make_compensator
from coupled_dob.sim.fly import Simulation
from coupled_dob.sim.scenario import TRAINING

V1 = Path(__file__).parents[1] / "fixtures/model_v1.yaml"


@pytest.mark.parametrize("copied_at", [0, 1500])
@pytest.mark.parametrize("is_old", [False, True])
def test_a_deep_copy_of_an_observer(model, flight, copied_at, is_old):
    columns = flight.t, flight.velocity, flight.nominal(model.vehicle)
    rows = list(zip(*(column[500:2500].tolist() for column in columns), strict=True))
    observer = Observer(load_model(V1) if is_old else model)
    for row in rows[:copied_at]:
        observer.step(*row)
    twin = copy.deepcopy(observer)
    expected = [observer.step(*row) for row in rows[copied_at:]]
    assert expected[-1].valid
    assert [twin.step(*row) for row in rows[copied_at:]] == expected


def test_a_deep_copy_of_a_compensator(model):
    flight = Simulation(TRAINING, 0, make_compensator(model=model, compensate=True))
    for _ in range(2000):
        flight.step()
    twin = copy.copy(flight)
    for name in ("autopilot", "mission", "compensator"):
        setattr(twin, name, copy.deepcopy(getattr(flight, name)))
    for each in (flight, twin):
        for _ in range(300):
            each.step()
    assert any(flight.compensator.guard.output)
    assert twin.compensator.guard.output == flight.compensator.guard.output
    assert twin.compensator.estimate == flight.compensator.estimate
