"""The timers of the flight path."""

import math

import numpy as np

from coupled_dob.vehicle.timing import Decimator, Hysteresis, Stopwatch


def test_a_hysteresis_needs_an_unbroken_run_either_way():
    timer, conditions = Hysteresis(on_s=0.25, off_s=0.15), np.array([1, 1, 0, 1, 1, 1, 0, 1, 0, 0])
    assert [timer.update(0.1, c) for c in conditions > 0] == [0, 0, 0, 0, 0, 1, 1, 1, 1, 0]


def test_a_decimator_loses_no_time():
    steps = Decimator(0.6)
    assert [steps.tick(0.25) for _ in range(6)] == [0, 0, 0.75, 0, 0, 0.75]


def test_a_stopwatch_is_infinite_until_started():
    watch = Stopwatch()
    assert (watch.restart(3.0), watch.elapsed(5.0)) == (math.inf, 2.0)
