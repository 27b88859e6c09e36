"""Each rule of the feedforward, with its fault injected."""

import math

import numpy as np
import pytest
from pytest import approx
from support.hover import DISTURBANCE, HOVER_THRUST, NAN3
from support.rig import CANCEL, HOLD, Rig, largest_step

from coupled_dob import Estimate, Guard, GuardLimits, Rival, SettingsError, Tuning
from coupled_dob.onboard.status import OK, WARN, Status
from coupled_dob.ros.onboard import health
from coupled_dob.sim.fly import compensating, fly
from coupled_dob.sim.scenario import SCENARIOS
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.nominal import Vehicle
from coupled_dob.vehicle.sync import Cadence


@pytest.fixture
def rig():
    flying = Rig()
    assert flying.run(5)[-1] == approx(CANCEL, abs=1e-3)
    return flying


def test_shadow_mode_is_the_default_and_only_estimates():
    assert not Guard().enabled
    rig = Rig(compensate=False, velocity_d_gain=0.2)
    assert set(rig.run(5)) == {None}
    assert rig.node.estimate.disturbance == approx(DISTURBANCE, abs=1e-3)


def test_switching_on_and_off_in_flight_ramps():
    rig = Rig(compensate=False)
    sent = rig.run(3)
    rig.node.guard.enabled = True
    sent += rig.run(1)
    assert sent[-1] == approx(np.multiply(CANCEL, 0.5), abs=0.01)
    sent += rig.run(1.5)
    rig.node.guard.enabled = False
    sent += rig.run(0.6)
    assert sent[-1] is None
    assert largest_step(sent) < 0.021


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"armed": False}, "disarmed"),
        ({"offboard": False}, "not in offboard mode"),
        ({"landed": True}, "on the ground"),
    ],
)
def test_a_gate_stops_feedforward_and_adaptation_at_once(rig, change, reason):
    assert set(rig.run(2, **change)) == {None}
    assert rig.node.guard.reason == rig.node.estimate.reason == reason


def test_estimating_outside_offboard_still_feeds_nothing_forward():
    rig = Rig(estimate_outside_offboard=True)
    assert set(rig.run(4, offboard=False)) == {None}
    assert rig.node.estimate.valid


def test_a_silent_mode_topic_gates(rig):
    assert rig.run(3.2, silent={"mode"})[-1] is None
    assert rig.node.guard.reason == "no recent flight mode"


@pytest.mark.parametrize("has_land_detector", [True, False])
def test_spooling_up_on_the_ground_is_not_flight(has_land_detector):
    rig = Rig()
    rig.run(1, thrust=(0, 0, -0.001), landed=has_land_detector)
    assert set(rig.run(10, thrust=(0, 0, -0.9 * HOVER_THRUST))) == {None}
    rig.run(1, velocity=(0, 0, -0.5))
    assert rig.run(5)[-1] == approx(CANCEL, abs=1e-3)


def test_touchdown_is_noticed_before_any_land_detector(rig):
    rig.run(2, velocity=(0, 0, 0.4))
    assert set(rig.run(0.3)) == {None}
    assert set(rig.run(5, thrust=(0, 0, -0.12))) == {None}


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"silent": {"odometry"}}, "stale odometry"),
        ({"silent": {"thrust"}}, "stale thrust command"),
        ({"velocity": NAN3}, "invalid velocity"),
        ({"velocity": (math.inf, 0, 0)}, "invalid velocity"),
        ({"thrust": NAN3}, "invalid thrust command"),
    ],
)
def test_bad_input_fades_and_recovers(rig, fault, reason):
    sent = rig.run(0.01) + rig.run(0.8, **fault)
    assert (sent[-1], rig.node.guard.reason) == (None, reason)
    sent += rig.run(4)
    assert sent[-1] == approx(CANCEL, abs=1e-3)
    assert largest_step(sent) < 0.021


@pytest.mark.parametrize(
    "event", ["flagged reset", "unflagged reset", "clock forward", "clock back"]
)
def test_a_reset_or_clock_jump_fades_without_a_spike(rig, event):
    rig.clock_offset = {"clock forward": 2.25, "clock back": -0.3}.get(event, 0.0)
    after = {
        "flagged reset": {"velocity": (0.4, 0, 0), "reset_counter": 1},
        "unflagged reset": {"velocity": (2.0, 0, 0)},
    }.get(event, {})
    sent = rig.run(4, **after)
    assert None in sent
    assert max(abs(row[0]) for row in sent if row) < 1.001
    assert sent[-1] == approx(CANCEL, abs=1e-3)


@pytest.mark.parametrize(
    ("advance", "reason"),
    [
        (lambda *_: None, "observability rank lost"),
        (lambda *_: NAN3, "estimate diverged"),
    ],
)
def test_a_failing_estimator_fades_and_setpoints_still_flow(rig, advance, reason):
    rig.node.read_out.estimator._advance = advance
    sent = rig.run(0.01)
    assert rig.node.guard.reason == reason
    sent += rig.run(1)
    assert (len(sent), sent[-1]) == (101, None)


def test_size_and_slew_are_limited_per_axis():
    sent = Rig(max_acceleration=(0.3, 0.0, 4), max_slew=(20, 20, 0.1)).run(6)
    assert sent[-1][:2] == approx([-0.3, 0.0])
    assert np.abs(np.diff([row[2] for row in sent if row])).max() == approx(0.001)
    with pytest.raises(SettingsError, match="max_slew"):
        GuardLimits(max_slew=(1, math.nan, 1))


def test_a_dead_planner_gets_one_clean_setpoint_and_then_silence(rig):
    sent = rig.run(0.3, silent={"planner"})
    assert sent[-1] is None
    assert None not in sent[:-1]
    assert rig.run(3, silent={"planner"}) == []


@pytest.mark.parametrize(
    ("setpoint", "expected"),
    [
        (Setpoint((0, 0, -2), NAN3, NAN3), CANCEL),
        (Setpoint(NAN3, NAN3, (1.0, 1.0, 0.25)), [1 + CANCEL[0], 1 + CANCEL[1], 0.25]),
        (Setpoint((math.nan, math.nan, -2), NAN3, NAN3), [math.nan, math.nan, CANCEL[2]]),
        (Setpoint((0, 0, -2), NAN3, (1.0, math.nan, math.nan)), [1.0, math.nan, CANCEL[2]]),
    ],
    ids=["position only", "acceleration only", "height only", "half a pair"],
)
def test_nan_keeps_its_meaning(rig, setpoint, expected):
    assert rig.run(0.01, setpoint)[-1] == approx(expected, abs=1e-3, nan_ok=True)


def test_the_d_term_is_cancelled_horizontally():
    sent = Rig(velocity_d_gain=0.2).run(5, HOLD._replace(acceleration=(1.0, 1.0, 1.0)))
    assert sent[-1] == approx(np.add(CANCEL, (1.2, 1.2, 1.0)), abs=1e-3)


def test_a_guard_on_its_own_stays_off_after_large_swings():
    guard = Guard(enabled=True)
    for t in np.arange(0, 20, 0.01):
        swing = (1.5 * math.sin(6 * t) * (t < 10), 0.0, 0.0)
        guard.update(t, Estimate(swing, (swing[0] + 0.5, 0.0, 0.0), True))
    assert guard.reason.startswith("oscillation")
    assert not any(guard.output)
    guard.enabled = True
    assert guard.update(20.0, Estimate(swing, (0.5, 0.0, 0.0), True))[0] < 0


def test_an_unstable_observer_is_backed_off_until_it_is_calm():
    compensator = compensating(Rival("eso", Tuning(7.0, 2)), Vehicle("px4", 0.65))
    outcome = fly(SCENARIOS["circle_payload"], 0, compensator)
    assert compensator.guard.reason.startswith("oscillation")
    assert 0 < compensator.guard.weights[0] < 0.7
    assert outcome.tracking_mae_m < fly(SCENARIOS["circle_payload"], 0).tracking_mae_m


def test_an_autopilot_that_is_still_booting_is_no_warning(rig):
    rig.run(0.5, armed=False, velocity=NAN3)
    assert rig.node.status == (OK, "waiting for the autopilot: invalid velocity")
    rig.run(30, armed=False, velocity=NAN3)
    assert rig.node.status == (WARN, "invalid velocity")


def test_no_axis_is_not_called_compensating(rig):
    rig.run(0.1, Setpoint(NAN3, NAN3, NAN3))
    assert "no axis" in rig.node.guard.reason
    switched_off = Rig(max_acceleration=(0, 0, 0))
    switched_off.run(4)
    assert "no axis" in switched_off.node.guard.reason


def test_a_second_of_false_ground_contact_does_not_end_the_flight(rig):
    assert set(rig.run(1, landed=True)) == {None}
    assert rig.run(5)[-1] == approx(CANCEL, abs=1e-3)


def test_a_real_landing_needs_a_real_take_off(rig):
    rig.run(1, landed=True, thrust=(0, 0, -0.1))
    assert set(rig.run(5)) == {None}


def test_thrust_at_2_hz_is_too_slow(rig):
    for _ in range(12):
        rig.run(0.01)
        sent = rig.run(0.49, silent={"thrust"})
    assert set(sent) == {None}
    assert "too slow" in rig.node.guard.reason


@pytest.mark.parametrize("clock_offset", [0.0, 500.0], ids=["the host's clock", "another"])
def test_odometry_that_keeps_coming_but_late_is_not_used(clock_offset):
    rig = Rig()
    rig.clock_offset = clock_offset
    rig.run(8)
    for _ in range(10):  # a queue builds up
        rig.run(0.02, silent={"odometry", "thrust"})
        rig.clock_offset -= 0.02
        rig.run(0.05)
    assert rig.run(2)[-1] is None
    assert "late" in rig.node.guard.reason
    rig.clock_offset = clock_offset
    assert rig.run(4)[-1] == approx(CANCEL, abs=1e-3)


def test_a_simulator_that_runs_slow_is_not_late():
    rig = Rig()
    rig.clock_offset = 500.0
    for _ in range(1500):
        rig.clock_offset -= 0.003
        rig.run(0.01)
        assert "late" not in rig.node.guard.reason
    assert rig.run(0.01)[-1] == approx(CANCEL, abs=1e-3)


@pytest.mark.parametrize("timeout_s", [0.03, 0.1, 0.15, 0.5])
def test_the_watchdog_sees_stale_odometry_in_time_whenever_it_stops(timeout_s):
    for last_odometry in np.arange(1, 1.3, 0.007):
        now = 0.0
        while (age_s := max(now - last_odometry, 0.0)) <= timeout_s:
            now += health.next_look_s(age_s, timeout_s)
        assert age_s <= timeout_s + 0.05 + 1e-9
    assert health.next_look_s(0.01, 0.15) > health.next_look_s(0.2, 0.15)


def test_a_changing_figure_does_not_flood_the_log():
    logged, nearer = (Status(OK, f"strayed {m} m") for m in (1.13, 0.9))
    assert [health.is_worth_logging(nearer, logged, s) for s in (0.15, 2.1)] == [False, True]
    assert not health.is_worth_logging(logged, logged, 60.0)
    for other in (Status(OK, "probe running"), logged._replace(level=WARN)):
        assert health.is_worth_logging(other, logged, 0.0)


def test_one_gap_is_not_a_slow_topic_and_a_slow_one_recovers():
    cadence, verdicts = Cadence(0.1), []
    for t in np.cumsum([0.01] * 10 + [0.3] + [0.01] * 10 + [0.2] * 5 + [0.01] * 10):
        cadence.advance(t)
        verdicts.append(cadence.is_slow)
    assert np.flatnonzero(verdicts).tolist() == [24, 25, 26, 27, 28]
