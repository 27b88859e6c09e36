"""No failure of ours stops the planner's setpoints: one is injected into each stage."""

import copy
from dataclasses import replace
from operator import attrgetter

import numpy as np
import pytest
from support.rig import CANCEL, Rig, largest_step

from coupled_dob import make_compensator
from coupled_dob.onboard import compensator
from coupled_dob.onboard.status import ERROR, OK
from coupled_dob.sim.fly import Simulation
from coupled_dob.sim.scenario import SCENARIOS

STAGES = {
    "situation.inputs.add_thrust": "sensing",
    "situation.take": "sensing",
    "situation.flight.update": "sensing",
    "situation.facts": "",  # which both the sensing and the step read
    "situation.plan.planner.take": "planner input",
    "path.advance": "control step",
    "strategy.observe": "sensing",
    "strategy.findings": "",
    "strategy.demand": "control step",
    "strategy.record": "control step",
    "oscillation.update": "sensing",
    "guard.limit": "control step",
    "guard.admit": "control step",
    "controller.corrected": "control step",
    "read_out.catch_up": "estimator",
    "reporter.status": "diagnostics",
}


def broken(*_, **__):
    raise RuntimeError("injected")


def inject(monkeypatch, node, stage):
    owner, _, method = stage.rpartition(".")
    monkeypatch.setattr(attrgetter(owner)(node), method, broken)


@pytest.fixture(scope="module")
def in_the_wind(model):
    node = make_compensator(model=model, compensate=True)
    flight = Simulation(replace(SCENARIOS["circle_payload_wind"], duration_s=30.0), 0, node)
    while flight.autopilot.t < 20:
        flight.step()
    return flight


def fly_on(flight, seconds):
    """How far each setpoint that PX4 got is from the planner's, and the last status."""
    for _ in range(steps := round(100 * seconds)):
        flight.step()
        status = flight.compensator.status
    flown = flight.outcome()
    planned = [planned for _, planned in flown.messages[-steps:]]
    return np.subtract(flown.sent[-steps:], planned), status


@pytest.mark.parametrize("stage", STAGES)
def test_a_failure_fades_the_feedforward_out_and_is_named(in_the_wind, stage, failures):
    flight = copy.deepcopy(in_the_wind, {id(m): m for m in in_the_wind.outcome().messages})
    with pytest.MonkeyPatch.context() as monkeypatch:
        inject(monkeypatch, flight.compensator, stage)
        added, status = fly_on(flight, 3)
    size = np.abs(added).max(axis=(1, 2))
    fading = size[17:]  # the estimator's backlog may hide its failure for 16 samples
    assert fading[0] > 0.02 and not size[70:].any()
    assert np.all((np.diff(fading) <= 0) & (np.diff(fading) > -0.04 * fading[0]))
    assert status.level == ERROR and status.message.endswith(f"{STAGES[stage]} failed: injected")
    assert fly_on(flight, 6)[1] == (OK, "compensating")
    failures.clear()


def test_a_failure_of_the_table_itself(monkeypatch, failures):
    rig = Rig()
    sent = rig.run(5)[-1:]
    monkeypatch.setattr(compensator, "decide", broken)
    sent += rig.run(1)
    assert (sent[0], sent[-1]) == (pytest.approx(CANCEL, abs=1e-3), None)
    assert largest_step(sent) < 0.021
    failures.clear()


def test_a_gate_still_cuts_at_once_while_a_failure_fades(monkeypatch, failures):
    rig = Rig()
    rig.run(5)
    inject(monkeypatch, rig.node, "controller.corrected")
    assert None not in rig.run(0.1)
    assert set(rig.run(0.1, offboard=False)) == {None}
    failures.clear()


@pytest.mark.parametrize("field", ["position", "velocity", "acceleration"])
def test_the_guard_refuses_a_message_that_adds_more_than_it_allowed(field, failures):
    rig = Rig()
    rig.run(5)
    corrected = rig.node.controller.corrected
    rig.node.controller.corrected = lambda *step: corrected(*step)._replace(**{field: (9, 0, 0)})
    assert all(abs(row[0]) <= 1.001 for row in rig.run(1) if row)
    assert rig.node.status.message.startswith("control step failed")
    failures.clear()
