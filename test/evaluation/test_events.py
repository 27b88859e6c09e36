"""Outside free flight the node is no worse than PX4 alone."""

from dataclasses import replace
from pathlib import Path

import pytest
from support.shared import shared

from coupled_dob import load_model, make_compensator
from coupled_dob.evaluation import events
from coupled_dob.evaluation.events import EVENTS, fly_event, judge_event
from coupled_dob.onboard.status import OK, WARN
from coupled_dob.sim.scenario import TRAINING
from coupled_dob.vehicle.facts import Fact

STOCK = replace(TRAINING, payload=0.0, exports_thrust=False)
ALLOWED = {"fastest_cm_s": 2.0, "deg": 1.0, "cm": 0.5, "s": 0.0}
EXCEPTIONS = {  # both are among the limits in docs/node.md
    # A wall this near takes seconds to tell from a gust, and the feedback pushes until then.
    "held_barely_short": {"tilt_deg": 7.0, "lasting_tilt_deg": 9.0},
    # A line that goes taut gets one push before the stop shows.
    "held_by_a_line": {"tilt_deg": 9.0},
}
FIRST, RELEASED = (
    load_model(Path(__file__).parents[1] / f"fixtures/model_v{n}.yaml") for n in "12"
)
CONTACTS = [name for name in EVENTS if "held" in name or "land" in name and "noise" not in name]


@shared
def alone(name):
    return judge_event(STOCK, EVENTS[name]._replace(flights=1), None, 0)


def worse(name, model, vehicle=STOCK):
    ours = judge_event(vehicle, EVENTS[name]._replace(flights=1), model, 0)
    allowed = ALLOWED | EXCEPTIONS.get(name, {})
    return {
        figure: (ours[figure], theirs)
        for figure, theirs in alone(name).items()
        if ours[figure] - theirs > allowed.get(figure, allowed[figure.rsplit("_", 1)[1]])
    }


@pytest.mark.parametrize("name", EVENTS)
def test_no_event_is_worse_than_with_px4_alone(model, name):
    assert worse(name, model) == worse(name, RELEASED) == {}


@pytest.mark.parametrize("name", CONTACTS)
def test_a_feedforward_from_thrust_yields_to_contact_too(name):
    """This model is for a heavier vehicle, so it pushes down, and must go on with that to stay."""
    assert set(worse(name, FIRST, replace(STOCK, exports_thrust=True))) <= {"changed_s"}


def test_a_push_down_on_the_floor_ends_with_the_planner():
    node = make_compensator(model=FIRST, compensate=True, odometry_timeout_s=1.0)
    event = EVENTS["landed_without_detector"]._replace(duration_s=9.0)
    now = 16.0 + fly_event(replace(STOCK, exports_thrust=True), event, node, 0).t[-1]
    assert node.feedforward(now)[2] > 1
    assert node.feedforward(now + 0.3) == (0, 0, 0)
    assert node.compensated(now + 0.3) is None


def test_the_table_has_the_mean_of_an_event_s_flights(model, monkeypatch):
    event = EVENTS["downwash"]._replace(duration_s=1.0)
    monkeypatch.setattr(events, "EVENTS", {"twice": event._replace(flights=2)})
    summary = events.summarise_events([events.judge_events(STOCK, model, 0)])
    peaks = [judge_event(STOCK, event, None, seed)["peak_cm"] for seed in (0, 10_000)]
    assert summary["px4_alone"]["twice, peak_cm"] == pytest.approx(sum(peaks) / 2)
    assert summary["most_worse"]["twice, peak_cm"] < 0


@pytest.mark.parametrize("name", ["held_short", "held_by_a_line", "held_down"])
def test_the_node_knows_when_it_is_held_and_when_it_is_free(model, name):
    trace = fly_event(STOCK, EVENTS[name], make_compensator(model=model, compensate=True), 0)
    assert trace.is_held[(trace.t > 4) & (trace.t < 10)].all()
    assert not trace.is_held[(trace.t < 2) | (trace.t > 11)].any()


@pytest.mark.parametrize(
    ("name", "until_s", "state"),
    [
        ("held_down", 4.0, (OK, Fact.NO_HEADWAY.value)),
        ("held_down", 6.0, (WARN, Fact.HELD.value)),
        ("held_short", 6.0, (WARN, Fact.HELD.value)),
        ("slow_landing", 17.8, (OK, Fact.DESCENT_STOPPED.value)),
    ],
)
def test_the_diagnostics_name_the_contact(model, name, until_s, state):
    node = make_compensator(model=model, compensate=True)
    fly_event(STOCK, EVENTS[name]._replace(duration_s=until_s), node, 0)
    assert node.status == state


def test_a_stiffly_tuned_or_version_1_model_gets_a_warning(model):
    assert "retrain" in RELEASED.warnings[-1] and "retrain" in FIRST.warnings[-1]
    assert not any("retrain it" in warning for warning in model.warnings)
