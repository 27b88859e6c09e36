"""The table that turns facts into what is allowed."""

from itertools import combinations

from coupled_dob.onboard.authority import TABLE, Alert, Mode, decide, most_urgent
from coupled_dob.vehicle.facts import Fact


def test_each_fact_has_one_row():
    assert sorted(rule.fact.name for rule in TABLE) == sorted(fact.name for fact in Fact)


def test_one_more_fact_never_allows_more():
    left = (0.6, 0.6, 1.0)
    for pair in combinations(Fact, 2):
        both = decide(dict.fromkeys(pair, ""), left)
        for one in (decide({fact: "", Fact.OSCILLATION: ""}, left) for fact in pair):
            if one.mode is not Mode.BACK_OFF:
                assert all(a <= b for a, b in zip(both.ceilings, one.ceilings, strict=True)), pair
        for one in (decide({fact: ""}) for fact in pair):
            assert both.is_cut >= one.is_cut and both.may_follow <= one.may_follow, pair
            assert bool(both.probe_obstacle) >= bool(one.probe_obstacle), pair


def test_the_follower_hands_back_when_the_guard_backs_off():
    allowed = decide({Fact.OSCILLATION: ""}, (0.6, 0.6, 1.0))
    assert (allowed.ceilings, allowed.may_follow) == ([0.6, 0.6, 1.0], False)


def test_an_error_is_reported_though_another_fact_gives_the_mode():
    facts = {Fact.DISARMED: "", Fact.NO_THRUST: "", Fact.SLOW_ODOMETRY: ""}
    assert decide(facts).reason == "disarmed"
    assert most_urgent(facts) == (Alert.ERROR, Fact.NO_THRUST, "no thrust command")
