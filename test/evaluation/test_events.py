"""Outside free flight the node is no worse than PX4 alone."""

from dataclasses import replace
from pathlib import Path

import pytest

from coupled_dob import load_model, make_compensator
from coupled_dob.evaluation.events import EVENTS, fly_event, judge_events, summarise_events
from coupled_dob.sim.scenario import TRAINING

STOCK = replace(TRAINING, payload=0.0, exports_thrust=False)
ALLOWED = {
    "held_short, tilt_deg": 10.0,
    "lowered_speed_limit, fastest_cm_s": 2.0,
    "deg": 1.0,
    "cm": 0.5,
    "s": 0.0,
}
RELEASED = load_model(Path(__file__).parents[1] / "fixtures/model_v2.yaml")


@pytest.mark.parametrize("is_released", [False, True])
def test_no_event_is_worse_than_with_px4_alone(model, is_released):
    summary = summarise_events([judge_events(STOCK, RELEASED if is_released else model, 0)])
    worse = {
        row: excess
        for row, excess in summary["most_worse"].items()
        if excess > ALLOWED.get(row, ALLOWED[row.rsplit("_", 1)[1]])
    }
    assert worse == {}


def test_the_node_knows_when_it_is_held_and_when_it_is_free(model):
    trace = fly_event(
        STOCK, EVENTS["held_short"], make_compensator(model=model, compensate=True), 0
    )
    assert trace.is_held[(trace.t > 4) & (trace.t < 10)].all()
    assert not trace.is_held[(trace.t < 2) | (trace.t > 11)].any()


def test_a_model_that_was_tuned_too_stiffly_gets_a_warning(model):
    assert "retrain" in RELEASED.warnings[-1]
    assert not any("stiffly" in warning for warning in model.warnings)
