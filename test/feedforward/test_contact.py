"""Which motions pass for a wall or a floor."""

import math

import numpy as np
import pytest

from coupled_dob.arrays import ZERO
from coupled_dob.feedforward.contact import Contact
from coupled_dob.vehicle.cascade import CascadeGains

FREE, SIDEWAYS, ALL = (False, False, False), (True, True, False), (True, True, True)
NORTH, EAST, DOWN = np.eye(3)
STEP_S = 0.02


def felt(seconds, place, plan, effort=lambda t: ZERO, contact=None):
    """Each of the three is a function of time."""
    contact = contact or Contact(CascadeGains())
    for t in np.arange(0, seconds, STEP_S):
        here, wanted = np.array(place(t), float), np.array(plan(t), float)
        velocity, pace = (here - place(t - STEP_S)) / STEP_S, (wanted - plan(t - STEP_S)) / STEP_S
        contact.step(
            STEP_S, here, velocity, (wanted, pace), complex(*(here - wanted)[:2]), effort(t)
        )
    return contact


@pytest.mark.parametrize(("way", "rests"), [(NORTH, SIDEWAYS), (DOWN, ALL), (-DOWN, ALL)])
@pytest.mark.parametrize(("short_m", "rise", "within_s"), [(0.15, 5.0, 0.7), (0.01, 0.4, 3.0)])
def test_effort_that_rises_in_vain_is_a_hold(way, rests, short_m, rise, within_s):
    contact = felt(within_s, lambda t: ZERO, lambda t: short_m * way, lambda t: rise * t * way)
    assert (contact.is_held, contact.rests) == (True, rests)


def test_a_hold_is_no_longer_sure_once_the_vehicle_flies_on():
    contact = felt(4.0, lambda t: ZERO, lambda t: -0.2 * DOWN, lambda t: -t * DOWN)
    assert contact.is_sure
    felt(0.1, lambda t: t * NORTH, lambda t: t * NORTH - 0.2 * DOWN, contact=contact)
    assert contact.is_held
    assert not contact.is_sure


@pytest.mark.parametrize("way", [NORTH, DOWN])
@pytest.mark.parametrize("at_s", [0.3, 1.0, 1.3, 2.1])
def test_a_sudden_load_is_no_hold_though_a_small_error_stays(way, at_s):
    def effort(t):
        return -3 * math.expm1(-max(t - at_s, 0) / 0.15) * way

    assert felt(6.0, lambda t: ZERO, lambda t: 0.015 * way, effort).rests == FREE


@pytest.mark.parametrize("way", [NORTH, DOWN])
def test_offsetting_a_biased_velocity_estimate_is_no_hold(way):
    """The estimate says 0.15 m/s, the pull asks for about 0.03, and δ makes up the rest."""
    contact = Contact(CascadeGains())
    for _ in range(2000):
        contact.step(STEP_S, ZERO, 0.15 * way, (0.03 * way, ZERO), 0j, ZERO, 0.12 * way)
        assert contact.rests == FREE


def test_a_collision_needs_no_effort_to_show():
    assert felt(2.05, lambda t: 0.5 * min(t, 2) * EAST, lambda t: 0.5 * t * EAST).is_held


@pytest.mark.parametrize("way", [EAST, DOWN])
def test_a_planned_stop_is_neither(way):
    def path(t):
        return 0.5 * min(t, 2) * way

    assert felt(2.1, path, path).rests == FREE


def test_a_stopped_descent_rests_north_and_east_until_it_goes_on():
    def place(t):
        return 0.1 * (min(t, 2) + max(t - 2.3, 0)) * DOWN

    stopped, moving = (felt(seconds, place, lambda t: 0.1 * t * DOWN) for seconds in (2.05, 2.6))
    assert (stopped.rests, stopped.is_held, moving.rests) == (SIDEWAYS, False, FREE)


def test_only_what_stopped_a_descent_is_pressed_on():
    def effort(t):
        return 5 * max(t - 2, 0) * DOWN

    landed = felt(3.0, lambda t: 0.1 * min(t, 2) * DOWN, lambda t: 0.1 * t * DOWN, effort)
    hovering = felt(3.0, lambda t: ZERO, lambda t: 0.1 * DOWN, effort)
    assert landed.is_held and hovering.is_held
    assert (landed.floor.is_pressing, hovering.floor.is_pressing) == (True, False)


@pytest.mark.parametrize(("aside_m", "is_held"), [(0.03, True), (0.3, False)])
def test_being_blown_aside_ends_a_hold(aside_m, is_held):
    def plan(t):
        return 0.15 * NORTH

    contact = felt(0.5, lambda t: ZERO, plan, lambda t: 5 * t * NORTH)
    assert felt(0.1, lambda t: aside_m * EAST, plan, contact=contact).is_held == is_held
