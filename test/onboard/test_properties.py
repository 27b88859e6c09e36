"""Whatever comes in, what goes out is finite, limited, and zero when gated."""

import math
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.hover import NAN3, hovering

from coupled_dob import (
    Estimate,
    Guard,
    GuardLimits,
    Observer,
    Rival,
    Tuning,
    load_model,
    make_compensator,
)
from coupled_dob.rivals.observers import RIVALS
from coupled_dob.sim.fly import Simulation
from coupled_dob.sim.scenario import TRAINING
from coupled_dob.vehicle.cascade import Setpoint

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)
numbers = st.one_of(st.floats(-3, 3), st.floats(-500, 500), st.floats())
vectors = st.tuples(numbers, numbers, numbers)
steps = st.one_of(
    st.just(0.01), st.floats(-0.1, 0.6), st.sampled_from([0.0, 1e-12, -1e3, 1e9]), st.floats()
)
repeats = st.sampled_from([1, 2, 40, 120])
V1 = load_model(Path(__file__).parents[1] / "fixtures/model_v1.yaml")
LIMITS = GuardLimits(max_acceleration=(1, 2, 3), max_slew=(5, 10, 2), ramp_in_s=(0.1, 0.5, 0.2))


def times(clock, step, count):
    """One step of any kind, then regular ones. A time that is not finite does not stick."""
    for index in range(count):
        t = clock[0] + (0.01 if index else step)
        clock[0] = t if abs(t) < 1e12 else clock[0]
        yield t


def check_limits(output, before, elapsed, gated):
    assert np.all(np.abs(output) <= LIMITS.max_acceleration)
    if gated:
        assert not any(output)
    else:
        allowed = np.multiply(LIMITS.max_slew, min(elapsed, 0.1) if elapsed > 0 else 0)
        assert np.all(np.abs(np.subtract(output, before)) <= allowed + 1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["learned", *RIVALS])
@seeded
@given(events=st.lists(st.tuples(steps, vectors, vectors, repeats), max_size=15))
def test_observers_stay_finite_and_recover(model, method, events):
    observer, clock = Observer(model) if method == "learned" else Rival(method, Tuning(8.0)), [0.0]
    for step, velocity, nominal, count in events:
        for t in times(clock, step, count):
            estimate = observer.step(t, velocity, nominal)
            assert math.hypot(*estimate.disturbance, *estimate.to_cancel) < 75
            assert estimate.valid or not any(estimate.disturbance + estimate.to_cancel)
    observer.reset()
    for step in range(400):
        estimate = observer.step(0.01 * step, (0.0, 0.0, 0.0), (1.0, 0.0, 0.0))
    assert estimate.disturbance == pytest.approx((-1, 0, 0), abs=0.1)


@settings(seeded, max_examples=300)
@given(
    events=st.lists(
        st.tuples(steps, vectors, st.booleans(), st.integers(0, 7), repeats), max_size=20
    )
)
def test_the_guard_keeps_its_limits(events):
    guard, clock, last = Guard(LIMITS, enabled=True), [0.0], math.nan
    for step, disturbance, valid, luck, count in events:
        if luck == 1:
            guard.enabled = not guard.enabled
        for now in times(clock, step, count):
            before = guard.output
            output = guard.update(
                now, Estimate(disturbance, disturbance, valid), "gated" * (luck == 0)
            )
            check_limits(output, before, now - last, luck == 0)
            last = now


@seeded
@given(events=st.lists(st.tuples(steps, vectors, vectors, st.integers(0, 9), repeats), max_size=15))
def test_a_feedforward_from_thrust_keeps_its_limits_on_any_input(events):
    node = make_compensator(model=V1, hover_thrust=0.5, compensate=True, **asdict(LIMITS))
    clock, now, calm = [0.0], 0.0, hovering(0.0)
    for step, velocity, thrust, luck, count in [(0.01, (0, 0, 0), calm.thrust, 9, 300), *events]:
        for t in times(clock, step, count):
            now, before = now + 0.01, node.guard.output
            node.on_mode(now, luck != 0, luck != 1)
            node.on_thrust(t, thrust if luck < 5 else calm.thrust)
            node.on_odometry(now, hovering(t, velocity=velocity).odometry)
            sent = node.on_setpoint(now, Setpoint((0, 0, 0), (0, 0, 0), (0, 0, 0)))
            sent = sent.acceleration if sent else (0, 0, 0)
            assert "failed" not in node.status.message
            check_limits(sent, before, 0.01, luck < 2 or node.guard.reason == "on the ground")


def added(planned, sent):
    """What `sent` has beyond `planned`: the velocity δ, and the acceleration."""
    given = np.isfinite(planned)
    assert np.isfinite(np.array(sent)[given]).all() and not np.isinf(sent).any()
    assert np.array_equal(np.array(sent)[0, given[0]], np.array(planned)[0, given[0]])
    return np.nan_to_num(sent[1:]) - np.where(given, planned, 0.0)[1:]


@pytest.mark.parametrize(
    ("method", "follow_path"), [("learned", False), ("learned", True), ("eso", False)]
)
@settings(seeded, max_examples=20)
@given(events=st.lists(st.tuples(steps, vectors, vectors, vectors, repeats), max_size=8))
def test_the_message_keeps_its_limits_on_any_input(model, method, follow_path, events):
    """By PX4's law the message adds Δa + Kv δ, of which Kd a only cancels the D term."""
    node = make_compensator(
        model=model, method=method, follow_path=follow_path, compensate=True, **asdict(LIMITS)
    )
    gains, most = model.feedforward.gains.per_axis, np.add(LIMITS.max_acceleration, 1e-6)
    kv, kd = np.array([(axis.velocity_p, axis.velocity_d) for axis in gains]).T
    clock, now, still, node.landed = [0.0], 0.0, (0.0, 0.0, 0.0), False
    for step, position, velocity, wanted, count in [(0.01, still, still, still, 300), *events]:
        planned = Setpoint(wanted, velocity, NAN3 if follow_path else position)
        damping = np.minimum(np.abs(kd * np.nan_to_num(planned.acceleration)), most)
        for t in times(clock, step, count):
            now, before = now + 0.01, node.guard.output
            node.on_mode(now, True, True)
            node.on_odometry(now, hovering(t, position=position, velocity=velocity).odometry)
            if method == "eso":
                node.on_thrust(t, hovering(t).thrust)
            sent = node.on_setpoint(now, planned)
            assert "failed" not in node.status.message
            if sent is None:
                continue
            if node.follower.weight:  # the path is its own
                assert not np.isinf(sent).any() and np.all(np.abs(node.guard.output) <= most)
                continue
            offset, acceleration = added(planned, sent)
            assert np.all(np.abs(kv * offset) <= most)
            assert np.all(np.abs(acceleration + kv * offset - node.guard.output) <= damping + 1e-6)
            assert np.all(np.abs(node.guard.output) <= most)
            moved = np.abs(np.subtract(node.guard.output, before))[np.nonzero(node.guard.output)]
            assert np.all(moved <= 0.01 * max(LIMITS.max_slew) + 1e-9)


def hover_through(model, stray):
    """What is sent in a steady hover, 6 s after one stray setpoint."""
    node, still = make_compensator(model=model, compensate=True), (0.0, 0.0, 0.0)
    node.landed = False
    for step in range(1000):
        now = step / 100
        node.on_mode(now, True, True)
        node.on_thrust(now, hovering(now).thrust)
        node.on_odometry(now, hovering(now).odometry)
        usual = Setpoint((0.0, 0.0, -2.0), still, still)
        sent = node.on_setpoint(now, usual._replace(**stray) if step == 400 else usual)
    return sent


@pytest.mark.parametrize("field", Setpoint._fields)
@pytest.mark.parametrize("absurd", [1e7, -3.4e38, 1e308])
def test_one_absurd_setpoint_leaves_no_trace(model, field, absurd):
    sent = hover_through(model, {field: (absurd, 0.0, 0.0)})
    assert np.array(sent) == pytest.approx(np.array(hover_through(model, {})), abs=0.01)


def test_another_kind_of_setpoint_ends_the_resending(model):
    node = make_compensator(model=model, compensate=True)
    flight = Simulation(replace(TRAINING, planner_hz=10.0), 0, node)
    while flight.autopilot.t < 12.0:
        flight.step()
    soon = flight.autopilot.t + 0.05
    assert node.owes_resend(soon)
    node.drop_setpoint()
    assert not node.owes_resend(soon)
    assert not any(node.feedforward(soon))
