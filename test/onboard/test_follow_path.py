"""`follow_path`, and planners that send part of a trajectory without it."""

import math

import numpy as np
import pytest
from pytest import approx
from support.flying import flying_node
from support.hover import NAN3
from support.planned import Planned

from coupled_dob import Heading, Setpoint, SettingsError, make_compensator
from coupled_dob.onboard.following import state_feedback
from coupled_dob.onboard.following.follower import PathFollower
from coupled_dob.onboard.status import OK, WARN
from coupled_dob.ros.onboard import health
from coupled_dob.sim.moves import blend
from coupled_dob.sim.path_error import best_delay
from coupled_dob.sim.planners import as_sent
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.planner import Kind, Planner

ZERO = (0.0, 0.0, 0.0)


def node(model, **parameters):
    return flying_node(model, **{"follow_path": True} | parameters)


def circle(t):
    """2 m/s, entered smoothly."""
    return 2 * blend(t, 4.0)[0] * np.array([math.sin(t), math.cos(t), 0.0])


def circling(planner="positions"):
    def stream(t, home, _):
        before, here, after = (circle(t + h) for h in (-1e-3, 0.0, 1e-3))
        whole = Setpoint(home + here, (after - before) / 2e-3, (after - 2 * here + before) / 1e-6)
        return as_sent(whole, planner)

    return stream


def off_the_circle(flight, seconds=12):
    track = flight.until(seconds)
    return best_delay(
        track[400:], np.array([circle(t / 100) for t in range(400, len(track))]), 0.01
    )


def line(speed, seconds):
    return lambda t, home, _: Setpoint(home + (speed * min(t, seconds), 0, 0), NAN3, NAN3)


def speeds(track):
    return np.linalg.norm(np.diff(track, axis=0), axis=1) * 100


@pytest.fixture(scope="module")
def whole_m(model):
    flight = Planned(node(model), circling("trajectory"), wind=5.0)
    error_m, delay_s = off_the_circle(flight)
    assert delay_s < 0.05
    assert flight.compensator.follower.weight == 0
    return error_m


@pytest.mark.parametrize(
    ("planner", "timing", "times_whole"),
    [
        ("positions", {}, 1.5),
        ("positions_and_zeros", {"planner_hz": 100.0}, 1.5),
        ("positions_and_velocities", {"jitter_s": 0.005, "loss": 0.1}, 1.5),
        ("positions", {"planner_hz": 5.0}, 3.0),
    ],
)
def test_a_partial_path_is_flown_as_well_as_a_whole_one(
    model, whole_m, planner, timing, times_whole
):
    flight = Planned(node(model), circling(planner), wind=5.0, **timing)
    error_m, delay_s = off_the_circle(flight)
    assert error_m < times_whole * whole_m
    assert delay_s == approx(0.5, abs=0.04)
    assert flight.reasons == {""}
    assert flight.compensator.status.message.endswith("following the path")


def test_no_delay_is_allowed(model):
    error_m, delay_s = off_the_circle(Planned(node(model, path_delay_s=0), circling()))
    assert (error_m < 0.03, delay_s < 0.05) == (True, True)


def test_velocities_gain_an_acceleration_and_no_position(model):
    flight = Planned(node(model), circling("velocities"))
    assert speeds(flight.until(12))[-300:] == approx(2.0, abs=0.06)
    assert np.isnan(flight.output[-1].position).all()
    assert flight.compensator.follower.objection == ""


def test_shadow_mode_passes_the_planner_on(model):
    flight = Planned(node(model, compensate=False), circling())
    flight.until(4)
    flown = flight.outcome()
    assert all(
        sent is planned for sent, (_, planned) in zip(flown.sent, flown.messages, strict=True)
    )


@pytest.mark.parametrize("speed", [1.0, 3.0, 1e4], ids=["stop", "fast stop", "step"])
def test_stops_and_steps_overshoot_little_more_than_with_px4_alone(model, speed):
    stream = line(speed, 6.0 / speed if speed > 9 else 4.0)
    ours, alone = Planned(node(model), stream), Planned(None, stream)
    assert ours.until(10)[:, 0].max() < alone.until(10)[:, 0].max() + 0.1
    assert ours.reasons == {""}
    if speed > 9:
        for order in (1, 2):  # speed, and tilt
            most = [np.abs(np.diff(f.track, order, axis=0)[:, 0]).max() for f in (ours, alone)]
            assert most[0] < 1.06 * most[1]


def test_a_planner_that_stops_sending_leaves_the_vehicle_at_its_last_setpoint(model):
    def stream(t, home, _):
        return Setpoint(home + (1.5 * t, 0, 0), (1.5, 0, 0), NAN3) if t < 4 else None

    flight = Planned(node(model), stream)
    track = flight.until(6.2)  # PX4 leaves offboard mode a second after the last setpoint
    assert track[-1] == approx((6.0, 0, 0), abs=0.12)
    assert flight.output[-1].velocity == approx(ZERO, abs=0.05)
    assert not flight.compensator.owes_resend(flight.autopilot.t + 1)


@pytest.mark.parametrize("change", ["follow_path", "compensate", "fault"])
def test_it_takes_over_and_hands_back_without_a_jump(model, change):
    flight = Planned(node(model, follow_path=False), line(1.5, 99.0), planner_hz=100.0)
    compensator = flight.compensator
    flight.until(4)
    compensator.follower.enabled = True
    flight.until(9)
    assert compensator.follower.weight == 1
    if change == "fault":
        compensator.on_odometry = lambda now, odometry: None
    else:
        (compensator.guard if change == "compensate" else compensator.follower).enabled = False
    track = flight.until(12)
    sent = np.nan_to_num(np.array(flight.output[400:])[:, :2, 0])
    assert np.abs(np.diff(sent, axis=0)).max() < 0.05  # m and m/s in a step
    assert np.abs(np.diff(speeds(track)[400:])).max() < 0.015  # 1.5 m/s^2
    assert compensator.follower.weight == 0


FEEDBACK = {
    "lead": (lambda t, home, p: Setpoint((p[0] + 1, *home[1:]), NAN3, NAN3), state_feedback.LEADS),
    "share": (
        lambda t, home, p: Setpoint(p + 0.4 * (home + (8, 3, 0) - p), NAN3, NAN3),
        state_feedback.FEEDS_BACK,
    ),
    "velocity": (
        lambda t, home, p: Setpoint(NAN3, 0.8 * (home + (3, 1, 0) - p), NAN3),
        state_feedback.FEEDS_BACK,
    ),
}


@pytest.mark.parametrize("kind", FEEDBACK)
def test_it_stands_down_for_a_planner_that_feeds_the_state_back(model, kind):
    stream, reason = FEEDBACK[kind]
    flight = Planned(
        node(model), stream, planner="velocities" if kind == "velocity" else "positions"
    )
    flight.until(0)
    assert flight.compensator.follower.objection == ""
    assert speeds(flight.until(6)).max() < 1.8 * speeds(Planned(None, stream).until(6)).max()
    assert flight.compensator.status == (
        WARN,
        f"follow_path has stood down: {reason}",
    )
    assert flight.compensator.follower.weight == 0


def objections(place, flown, seconds):
    watch = state_feedback.StateFeedbackWatch(0.5)
    return {
        watch.judge(t, Setpoint((place(t), 0.0, 0.0), NAN3, NAN3), (flown(t), 0.0, 0.0))
        for t in np.arange(0, seconds, 0.05)
    } - {""}


@pytest.mark.parametrize(
    ("acceleration", "seconds", "found"),
    [(0.3, 2, {state_feedback.LEADS}), (-0.3, 2, set()), (-0.3, 3.5, {state_feedback.LEADS})],
)
def test_a_steady_lead_must_last_longer_while_the_path_slows(acceleration, seconds, found):
    def flown(t):
        return 1.2 * t + acceleration * t * t / 2

    assert objections(lambda t: flown(t) + 0.3, flown, seconds) == found


def test_a_path_that_sets_off_is_not_taken_for_feedback():
    def place(t):
        return max(t - 1, 0) ** 4

    assert objections(place, lambda t: place(t - 0.3), 3) == set()


def test_a_lag_that_a_gust_keeps_steady_at_speed_is_not_taken_for_a_lead():
    def flown(t):
        return 14 * t + 0.1 * t * t

    assert objections(lambda t: flown(t) + 7.0, flown, 4) == set()


def test_a_gust_that_blows_the_vehicle_aside_as_a_climb_ends_is_not_taken_for_a_lead():
    watch, found = state_feedback.StateFeedbackWatch(0.5), set()
    for t in np.arange(0, 4, 0.05):
        up, lag = t - t * t / 8, 0.3 - 0.075 * t
        aside = math.sqrt(0.3**2 - lag**2)
        found.add(watch.judge(t, Setpoint((0.0, 0.0, -up), NAN3, NAN3), (aside, 0.0, lag - up)))
    assert state_feedback.LEADS not in found


def follow(place, seconds, is_wanted=lambda t: True, period_s=0.02, flown=None):
    """Rows of the weight, the delay, and the position, velocity and acceleration that are sent."""
    follower, rows = PathFollower(enabled=True), []
    for t in np.arange(0, seconds, period_s):
        given = Setpoint((place(t), 0.0, 0.0), NAN3, NAN3)
        follower.position = (flown(t), 0.0, 0.0) if flown else NAN3
        follower.take(t, given, Heading(0.0, 0.0))
        follower.advance(t, is_wanted(t))
        sent = follower.setpoint(t, given)
        rows.append((follower.weight, follower.late_s, *(vector[0] for vector in sent)))
    return np.array(rows).T


def weights_along(*path, **how):
    return follow(*path, **how)[0]


def setting_off(t):
    """From 3 s, to 1.5 m/s."""
    return 1.5 * (max(t - 3, 0) - math.tanh(max(t - 3, 0)))


@pytest.mark.parametrize("period_s", [0.01, 0.05, 0.1])
@pytest.mark.parametrize(
    "place",
    [
        lambda t: 0.25 * round(setting_off(t) / 0.25),
        lambda t: setting_off(t) - 0.2 * (t > 4) * (1 - t % 1),
    ],
    ids=["grid", "steps back"],
)
def test_a_coarse_path_is_flown_smoothly_a_second_late(place, period_s):
    weights, delays, _, velocity, acceleration = follow(place, 14, period_s=period_s)
    settled = slice(round(10 / period_s), None)
    assert (weights[round(2 / period_s) :] == 1).all()
    assert delays[settled] == approx(1.0, abs=0.01)
    assert velocity[settled] == approx(1.5, abs=0.08)
    assert np.abs(acceleration[settled]).max() < 0.5


def test_the_usual_delay_returns_only_when_a_coarse_path_has_ended_and_stands_still():
    def place(t):
        return 0.25 * round(setting_off(t) / 0.25) if t < 8 else setting_off(min(t, 25))

    delays = follow(place, 31)[1]
    assert (delays[1240], delays[-1]) == approx((1.0, 0.5), abs=0.001)


@pytest.mark.parametrize(
    "place",
    [
        lambda t: 0.3 * (t > 4),
        lambda t: 1.0 * (t > 4),
        lambda t: setting_off(t) - 0.3 * (t > 8),
        lambda t: 2 * blend(t - 3, 1.7)[0],
    ],
    ids=["small waypoint", "waypoint", "one new plan", "brisk dash"],
)
def test_neither_one_jump_nor_a_smooth_stop_lengthens_the_delay(place):
    assert (follow(place, 12, period_s=0.05)[1] == 0.5).all()


@pytest.mark.parametrize("speed", [1.0, 2.0, 5.0])
def test_a_dead_stop_is_begun_early_and_never_passed(speed):
    _, delays, position, _, acceleration = follow(lambda t: speed * min(t, 8), 13)
    assert position.max() < 8 * speed + 0.002
    assert -acceleration[350:].min() < 1.8 * speed  # the usual kernel would take 2.1
    assert delays[-1] == approx(0.5, abs=0.001)


@pytest.mark.parametrize(("speed", "seconds"), [(1.0, 1.5), (7.0, 2.8), (14.0, 4.0)])
def test_the_faster_the_path_the_longer_it_takes_to_hand_back(speed, seconds):
    weights = weights_along(lambda t: speed * t, 13, lambda t: t < 8)[400:]
    assert 0.02 * np.count_nonzero(weights) == approx(seconds, abs=0.05)


def test_a_path_that_turns_rough_time_and_again_is_left_to_px4():
    def place(t):
        """Of every 8 s it steps far back twice, and is then smooth for 7."""
        return 2 * t - 1.2 * (t // 8 + max(t - 1, 0) // 8)

    is_followed = weights_along(place, 40) == 1
    assert np.count_nonzero(np.diff(is_followed.astype(int)) < 0) == 1


def test_a_slow_planner_that_comes_smoothly_to_rest_is_not_taken_for_a_rough_one():
    weights = weights_along(lambda t: 2.3 * blend(t - 3, 2.05)[0], 9, period_s=0.2)
    assert (weights[12:] == 1).all()


def test_a_path_that_the_vehicle_cannot_keep_up_with_is_left_to_px4_until_it_has_stood_still():
    def place(t):
        return 8 * np.clip(t - 3, 0, 6)

    def limited(t):
        return min(place(t - 0.5), 5 * max(t - 3.5, 0))

    weights = weights_along(place, 16, flown=limited)
    assert (weights[100:200] == 1).all()
    assert not weights[325:550].any()
    assert weights[-1] == 1
    stalled = weights_along(place, 16, flown=lambda t: place(t - t % 0.4 - 0.5))
    assert (stalled[100:] == 1).all()


def test_yaw_keeps_step_with_the_position():
    follower = PathFollower(enabled=True)
    for step in range(1000):
        now = step / 100
        if step % 5 == 0:
            given = Setpoint((now, 0.0, 0.0), NAN3, NAN3)
            follower.take(now, given, Heading(math.remainder(now, math.tau), 1.0))
        follower.advance(now, True)
        north = follower.setpoint(now, given).position[0]
        if now > 4:
            yaw, rate = follower.heading(now)
            assert (math.remainder(yaw - north, math.tau), rate) == approx((0, 1), abs=0.002)
    assert north == approx(now - 0.5, abs=0.002)


def test_gusts_are_cancelled_on_a_fast_path_without_it(model):
    def flown(compensator, wind):
        flight = Planned(compensator, circling(), wind=wind)
        return flight.until(14)[500:]

    plain = node(model, follow_path=False)
    ours = flown(plain, 6.0) - flown(node(model, follow_path=False), 0.0)
    assert np.abs(ours).mean() < 0.3 * np.abs(flown(None, 6.0) - flown(None, 0.0)).mean()
    assert "follow_path would" in plain.status.message
    assert health.details(plain)["planner"] == "positions"


def test_the_state_says_when_the_feedback_stands_still(model):
    flight = Planned(node(model, follow_path=False), line(1e4, 0.003))
    flight.until(1)
    assert flight.compensator.status == (OK, Fact.AT_LIMIT.value)


@pytest.mark.parametrize(
    ("setpoint", "kind", "would_gain"),
    [
        (lambda t: ((t, 0, 0), (1, 0, 0), ZERO), Kind.TRAJECTORY, False),
        (lambda t: ((1, 0, 0), ZERO, ZERO), Kind.TRAJECTORY, False),
        (lambda t: ((t, 0, 0), ZERO, ZERO), Kind.POSITIONS, True),
        (lambda t: ((5 * (t > 1), 0, 0), NAN3, NAN3), Kind.POSITIONS, False),
        (lambda t: ((t * t, 0, 0), (2 * t, 0, 0), ZERO), Kind.POSITIONS_AND_VELOCITIES, True),
        (lambda t: (NAN3, (1, 0, 0), NAN3), Kind.VELOCITIES, True),
        (lambda t: ((math.nan, math.nan, 0), NAN3, (1, 0, math.nan)), Kind.ACCELERATIONS, False),
    ],
)
def test_zeros_are_missing_only_where_they_are_belied(setpoint, kind, would_gain):
    planner = Planner()
    for t in np.arange(0, 2, 0.05):
        planner.take(t, Setpoint(*setpoint(t)))
    assert (planner.kind, planner.would_gain) == (kind, would_gain)


def test_it_needs_the_setpoints():
    with pytest.raises(SettingsError, match="follow_path needs the setpoints"):
        make_compensator(method="eso", hover_thrust=0.5, follow_path=True, forward_setpoints=False)
