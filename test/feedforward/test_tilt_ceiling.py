"""The bound on the tilt that the node adds."""

from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from coupled_dob.feedforward.tilt_ceiling import TiltCeiling

COMMANDS = st.complex_numbers(max_magnitude=20.0, allow_subnormal=False)


@given(COMMANDS, COMMANDS, COMMANDS, COMMANDS, COMMANDS, COMMANDS)
def test_it_never_makes_a_push_larger(command, planned, acting, ours, new_plan, push):
    ceiling = TiltCeiling()
    ceiling.step(0.01, command, planned, acting, 0j, ours)
    assert abs(push - ceiling.excess(new_plan, push, 0.0)) <= abs(push) + 1e-9


@given(COMMANDS, COMMANDS, COMMANDS, COMMANDS, COMMANDS)
def test_on_a_detour_the_controller_keeps_what_it_asks_for_the_planner(
    command, planned, detour, ours, push
):
    ceiling = TiltCeiling()
    ceiling.step(0.01, command, planned, push, detour, ours)
    left = abs(command - ceiling.excess(planned, push, 0.0))
    assert min(abs(command), abs(command - push - detour)) - 1e-9 <= left <= abs(command) + 1e-9


def test_a_lead_is_cut_on_the_first_dash_and_whole_below_a_peak_that_was_flown():
    ceiling = TiltCeiling()
    assert ceiling.excess(2.0, 3.0, 0.0) == approx(1.75, abs=0.001)
    assert ceiling.excess(2.0, -3.0, 0.0) == 0
    ceiling.step(0.01, 4j, 4j, 0j, 0j, 0j)
    assert ceiling.excess(2.0, 3.0, 0.0) == 0


def test_a_detour_is_cut_unless_it_lasts_and_a_long_cut_rests_the_feedback():
    ceiling, held = TiltCeiling(), []
    for _ in range(120):
        ceiling.step(0.01, 4.0, 4.0, 0j, 4.0, 4.0)
        assert ceiling.excess(4.0, 0j, 1.0) == 0
        assert ceiling.excess(4.0, 0j, 0.0) == approx(2.8)
        held.append(ceiling.is_holding_back)
    assert (held[90], held[-1]) == (False, True)
