"""Time from stamps that bunch, and from a clock that steps."""

import numpy as np
import pytest

from coupled_dob.onboard.link_monitor import LinkMonitor
from coupled_dob.vehicle.sync import Odometry, Synchroniser


def timed(sampled, stamps, speed=2.0, noise_m=0.001):
    inputs, noise = Synchroniser(needs_thrust=False), np.random.default_rng(0).normal
    samples = (
        Odometry(stamp, (speed, 0.0, 0.0), position=(speed * t + noise(0, noise_m), 0.0, -2.0))
        for t, stamp in zip(sampled, stamps, strict=True)
    )
    return np.array([inputs.add_odometry(sample).t for sample in samples])


@pytest.mark.parametrize("bunch_s", [0.016, 0.04])
@pytest.mark.parametrize("speed", [0.5, 8.0])
def test_stamps_of_arrival_are_evened_out(bunch_s, speed):
    sampled = 0.01 * np.arange(1000)
    stamps = bunch_s * np.ceil(sampled / bunch_s) + 1e-3 * sampled % 1e-2
    before, after = ((t - sampled)[500:].std() for t in (stamps, timed(sampled, stamps, speed)))
    assert after < 0.4 * before


def test_true_stamps_pass_unchanged_however_uneven():
    sampled = np.cumsum(np.random.default_rng(1).choice([0.008, 0.012, 0.016, 0.02], 1000))
    assert (timed(sampled, sampled) == sampled).all()


@pytest.mark.parametrize("period_s", [0.01, 1 / 30])
@pytest.mark.parametrize("step_s", [-0.055, -0.4, 0.055, 0.4])
@pytest.mark.parametrize("later_s", [0.0, 0.1])
def test_a_clock_step_is_no_late_link_and_hides_none(period_s, step_s, later_s):
    link, last = LinkMonitor(0.02, 0.05, period_s), -1.0
    for t in np.arange(0, 14, period_s):
        now, stamp = t + 0.02 + later_s * (t > 12), t + step_s * (t > 3)
        link.note_stamp(now, stamp)
        if stamp > last:  # as the synchroniser drops the others
            link.update(now, last := stamp)
    assert link.is_late == bool(later_s)


def test_a_gap_that_keeps_coming_back_is_no_stall_but_a_longer_one_is():
    link, now, stalls = LinkMonitor(0.02, 0.05, 1 / 30), 0.0, []
    for wait_s in [*[0.036] * 12, 0.072] * 8 + [0.15]:  # 30 Hz, let through every 36 ms
        now += wait_s
        link.update(now, now, wait_s)
        stalls.append(link.has_stalled(now, 0.0))
    assert (any(stalls[30:-1]), stalls[-1]) == (False, True)
