"""What the node remembers of a planner, and of PX4's landing."""

import pytest
from support.hover import HOVER_THRUST, hovering

from coupled_dob import Setpoint, make_compensator
from coupled_dob.logs.px4_parameters import cascade_gains
from coupled_dob.onboard.planner_input import PlannerInput
from coupled_dob.vehicle.controller import Correction, Handover, Px4Controller
from coupled_dob.vehicle.planner import Kind

ZERO = (0.0, 0.0, 0.0)


def test_a_planner_s_kind_is_forgotten_while_the_pilot_flies():
    node, kinds = make_compensator(method="none", hover_thrust=HOVER_THRUST), []
    for step in range(600):
        t = 0.01 * step
        node.on_mode(t, True, not 2 < t < 4)
        node.on_odometry(t, hovering(t).odometry)
        node.on_setpoint(t, Setpoint((min(t, 3.9), 0.0, -2.0), ZERO, ZERO))
        kinds.append((node.situation.plan.planner.kind, node.situation.plan.planner.would_gain))
    assert (kinds[190], kinds[-1]) == ((Kind.POSITIONS, True), (Kind.TRAJECTORY, False))


@pytest.mark.parametrize(("crawl", "threshold"), [(0.3, 0.275), (0.15, 0.1375), (1.0, 0.275)])
@pytest.mark.parametrize("push", [-3.0, 3.0])
def test_no_descent_is_taken_across_the_land_detector_s_threshold(crawl, threshold, push):
    gains = cascade_gains({"MPC_XY_P": 0.95, "MPC_LAND_CRWL": crawl})
    assert gains.limits.landing == threshold
    controller, asked = Px4Controller(gains), (1.2 if push < 0 else 0.0) * threshold
    handover = Handover((0, 0, push), (1, 1, 1), (4, 4, 4), (1, 1, 1), (False,) * 3)
    correction = Correction((True,) * 3, (0, 0, push), ZERO, handover)
    for step in range(300):
        sink = controller.corrected(0.01 * step, Setpoint(ZERO, (0, 0, asked), ZERO), correction)[
            1
        ][2]
        assert (sink > threshold) == (asked > threshold)
    assert sink != asked


@pytest.mark.parametrize("planner_first", [False, True])
def test_a_resend_after_a_reset_moves_the_setpoint_once(planner_first):
    plan = PlannerInput()
    for t, north in ((0.0, 1.0), (0.1, 1.0 + 2.0 * planner_first)):
        plan.take(t, Setpoint((north, 0.0, -2.0), ZERO, ZERO))
    plan.shift((2.0, 0.0, 0.0))
    assert list(plan.given.position) == [3.0, 0.0, -2.0]
