"""The node steps its estimator only when someone reads the estimate, or a backlog is full."""

import pytest

from coupled_dob import make_compensator
from coupled_dob.onboard.compensator import FROM_SETPOINTS, FROM_THRUST, STALE_ODOMETRY


def deliver(node, step, telemetry, setpoint, *, has_odometry=True, has_thrust=True):
    now = step / 100
    node.on_mode(now, telemetry.armed, telemetry.offboard)
    if has_odometry:
        node.take_odometry(now, telemetry.odometry)
    if has_thrust:
        node.on_thrust(telemetry.thrust_t, telemetry.thrust)
    return repr(setpoint and node.on_setpoint(now, setpoint))  # so that NaN equals NaN


@pytest.mark.parametrize("every", [7, 100])
def test_reading_seldom_changes_no_estimate_and_no_setpoint(model, outcome, every):
    eager, seldom = (make_compensator(model=model, compensate=True) for _ in range(2))
    seen = set()
    for step, message in enumerate(outcome.messages):
        inputs = {"has_odometry": not 1770 < step < 1810, "has_thrust": not 2203 < step < 2600}
        assert deliver(eager, step, *message, **inputs) == deliver(seldom, step, *message, **inputs)
        estimate = eager.estimate
        if step % every == 0:
            assert seldom.estimate == estimate
            seen.add(estimate.reason or seldom.source)
    assert seen >= {FROM_THRUST, FROM_SETPOINTS, STALE_ODOMETRY, "on the ground"}


def test_an_estimator_that_fails_unread_still_ends_the_feedforward(model, outcome):
    node = make_compensator(model=model, compensate=True)
    for step, message in enumerate(outcome.messages[:2100]):
        if step == 2000:
            assert all(node.guard.weights)
            node.estimator.step = lambda *_: 1 / 0
        sent = deliver(node, step, *message)
    assert (sent, node.estimate.reason) == ("None", "estimator failed: division by zero")
