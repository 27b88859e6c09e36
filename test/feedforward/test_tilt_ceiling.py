"""The bound on the tilt that the node adds."""

from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from coupled_dob.feedforward.tilt_ceiling import TiltCeiling

COMMANDS = st.complex_numbers(max_magnitude=20.0, allow_subnormal=False)


@given(COMMANDS, COMMANDS, COMMANDS, COMMANDS, COMMANDS, COMMANDS)
def test_it_never_makes_a_push_larger(command, planned, acting, ours, new_plan, push):
    ceiling = TiltCeiling()
    ceiling.step(0.01, command, planned, acting, ours)
    assert abs(push - ceiling.excess(new_plan, push)) <= abs(push) + 1e-9


def test_a_lead_is_cut_on_the_first_dash_and_whole_below_a_peak_that_was_flown():
    ceiling = TiltCeiling()
    assert ceiling.excess(2.0, 3.0) == approx(1.8)
    assert ceiling.excess(2.0, -3.0) == 0
    ceiling.step(0.01, 4j, 4j, 0j, 0j)
    assert ceiling.excess(2.0, 3.0) == 0
