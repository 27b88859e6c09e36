"""The node steps its estimator only when someone reads the estimate, or a backlog is full."""

import pytest

from coupled_dob import make_compensator
from coupled_dob.ros.onboard.health import details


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
        estimate = eager.read_estimate()
        if step % every == 0:
            assert seldom.read_estimate() == estimate
            seen.add(estimate.reason or details(seldom)["estimate_from"])
    assert seen >= {"commanded thrust", "setpoints", "stale odometry", "on the ground"}
