"""A log that ends in a crash keeps the flight before it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support.logs import csv_table, csv_text, write_ulog

from coupled_dob import LogError, read_flight
from coupled_dob.sim.record import write_bag
from coupled_dob.vehicle.frames import rotate

CRASH_S = 30.0
WRECKS = {  # the attitude that it lies in, its thrust, and how its velocity estimate drifts
    "upside down": ((0.0, 1.0, 0.0, 0.0), 0.7, 0.0),
    "on its side, with the estimate adrift": ((0.7071, 0.7071, 0.0, 0.0), 0.6, 0.8),
    "upright at full thrust": ((1.0, 0.0, 0.0, 0.0), 0.97, 0.0),
    "upright at hover thrust": ((1.0, 0.0, 0.0, 0.0), 0.67, 0.0),
}


def crashed(outcome, wreck):
    """It dives for 1 s, and then lies there for longer than it flew, never flagged as landed."""
    (attitude, thrust, drift), messages = WRECKS[wreck], outcome.messages[: round(100 * CRASH_S)]
    last, setpoint = messages[-1]
    for step in range(1, 3000):
        since, odometry = step / 100, last.odometry._replace(t=last.odometry.t + step / 100)
        if since < 1:
            velocity = np.add(odometry.velocity, (0, 0, 2.5 * since))
            state = odometry._replace(velocity=velocity), [0.75 * x for x in last.thrust]
        else:
            velocity = drift * np.sin([since - 1, 0.7 * (since - 1), 0.0])
            pushing = np.multiply(thrust, rotate(attitude, (0, 0, -1)))
            state = odometry._replace(velocity=velocity, attitude=attitude), pushing
        messages.append((last._replace(odometry=state[0], thrust=state[1]), setpoint))
    return replace(outcome, messages=messages, sent=[setpoint for _, setpoint in messages])


@pytest.mark.parametrize("kind", ["ulog", "bag", "stock bag", "csv"])
@pytest.mark.parametrize("wreck", WRECKS)
def test_the_flight_before_the_impact_is_kept(outcome, flight, tmp_path, kind, wreck):
    log, path = crashed(outcome, wreck), tmp_path / "log"
    if kind == "ulog":
        path = write_ulog(tmp_path / "log.ulg", log)
    elif kind == "csv":
        (path := tmp_path / "log.csv").write_text(csv_text(csv_table(log)))
    else:
        write_bag(replace(log, scenario=replace(log.scenario, exports_thrust=kind == "bag")), path)
    read = read_flight(path)
    assert CRASH_S - 1 < read.t[read.airborne][-1] < CRASH_S + 1
    assert read.usable_s > 22
    assert any("crashed" in warning for warning in read.warnings)


def test_a_ulog_is_given_no_advice_meant_for_a_csv(outcome, tmp_path):
    overturned = [(t._replace(thrust=np.negative(t.thrust)), s) for t, s in outcome.messages]
    with pytest.raises(LogError) as refusal:
        read_flight(write_ulog(tmp_path / "log.ulg", replace(outcome, messages=overturned)))
    assert not re.search("--(column|frame|thrust-scale|velocity)", str(refusal.value))


def test_no_recorded_flight_is_taken_for_a_crash(recordings):
    for folder in ("ulog", "csv", "bags"):
        for path in (recordings / folder).iterdir():
            assert not any("crashed" in warning for warning in read_flight(path).warnings), path
