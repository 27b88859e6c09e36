"""The table of flight phases."""

import itertools

import pytest

from coupled_dob.vehicle.flight_phase import FlightPhase, Phase
from coupled_dob.vehicle.sync import Sample

IDLE, HOVER = 0.06, 0.5
CLIMB = (2.0, -0.5, HOVER, False)


@pytest.mark.parametrize(
    ("legs", "phase"),
    [  # each leg is (seconds, sink, thrust, whether the autopilot says grounded)
        ([(0.5, 0.0, HOVER, False)], Phase.UNKNOWN),
        ([(1.5, 0.0, HOVER, False)], Phase.FLYING),
        ([(0.1, 0.0, HOVER, True), (5.0, 0.0, HOVER, False)], Phase.LANDED),
        ([(1.0, 0.0, IDLE, False), CLIMB], Phase.FLYING),
        ([CLIMB, (1.0, 0.5, HOVER, False), (0.5, 0.0, HOVER, False)], Phase.TOUCHING),
        ([CLIMB, (1.0, 0.5, HOVER, False), (9.0, 0.0, HOVER, False)], Phase.TOUCHING),
        ([CLIMB, (1.0, 0.5, HOVER, False), (2.0, 0.0, HOVER, False), CLIMB], Phase.FLYING),
        ([CLIMB, (1.0, 0.5, HOVER, False), (0.5, 0.0, IDLE, False)], Phase.LANDED),
        ([CLIMB, (1.0, 0.0, HOVER, True)], Phase.REPORTED),
        ([CLIMB, (1.0, 0.0, HOVER, True), (1.5, 0.0, HOVER, False)], Phase.FLYING),
        ([CLIMB, (2.5, 0.0, HOVER, True), (1.5, 0.0, HOVER, False)], Phase.LANDED),
    ],
)
def test_where_each_flight_ends(legs, phase):
    flight, clock = FlightPhase(HOVER), itertools.count()
    for seconds, sink, thrust, grounded in legs:
        for _ in range(round(100 * seconds)):
            sample = Sample(next(clock) / 100, (0, 0, sink), (0, 0, -thrust), 0.0, None)
            is_flying = flight.update(sample, grounded)
    assert (flight.phase, is_flying) == (phase, phase is Phase.FLYING)


@pytest.mark.parametrize(
    "legs",
    [  # each leg is (seconds, sink, rebuilt thrust, asked sink)
        [(0.5, -1.0, HOVER, 0.0), (1.0, 0.0, 0.2, 0.2)],
        [(0.5, -1.0, HOVER, 0.0), (1.0, 0.0, HOVER, 0.4)],
        [(0.5, -1.0, HOVER, 0.0), (0.4, 0.35, HOVER, 0.2), (0.5, 0.0, HOVER, 0.0)],
    ],
    ids=["seems to idle", "seems to press", "swings back and stops"],
)
def test_the_top_of_an_overshoot_is_no_floor(legs):
    flight, clock = FlightPhase(HOVER), itertools.count()
    for seconds, sink, thrust, asked in [(2.0, -0.5, HOVER, 0.0), (9.0, 0.0, HOVER, 0.0), *legs]:
        for _ in range(round(100 * seconds)):
            sample = Sample(next(clock) / 100, (0, 0, sink), (0, 0, -thrust), 0.0, None)
            flight.update(sample, False, asked)
    assert flight.phase is Phase.FLYING
