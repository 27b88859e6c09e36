"""What the logs of a compensated flight in gusts are taken to show."""

from dataclasses import replace

import numpy as np
import pytest
from support.guided import COPTER, dataflash_rows, guided_model, guided_node, write_dataflash

from coupled_dob import read_flight
from coupled_dob.evaluation.timeline import FULL, timeline
from coupled_dob.evaluation.twin import Twin
from coupled_dob.logs.guidance import Guidance
from coupled_dob.logs.recording import Stream
from coupled_dob.sim.fly import Simulation, fly
from coupled_dob.sim.record import as_logged

CIRCLE = replace(COPTER, wind=5.0)


@pytest.mark.parametrize("path", ["hover", "circle"])
def test_the_node_s_answer_to_gusts_is_not_taken_for_another_vehicle(path):
    flight = as_logged(fly(replace(CIRCLE, path=path), 0, guided_node()))
    twin = Twin.of(guided_model(), flight)
    assert twin.logged.figures["horizontal"]["gain"].admits(1.0)
    assert not twin.unlike


def test_a_climb_recorded_out_of_step_does_not_hide_a_level_correction():
    t, planned = np.arange(100) / 50, np.zeros((100, 9))
    sent = planned.copy()
    sent[:, 6], sent[3, 8] = 0.2, 0.01
    guidance = Guidance.of(t, Stream(t, sent), Stream(t, planned), t >= 0, is_level=True)
    assert guidance.was_compensated


@pytest.mark.parametrize("compensate", [True, False])
def test_dataflash_shows_an_offset_that_is_a_consistent_motion(tmp_path, compensate):
    rows = dataflash_rows(Simulation(CIRCLE, 0, guided_node(compensate=compensate)))
    flight = read_flight(write_dataflash(tmp_path / "1.BIN", rows))
    is_full = timeline(flight).rows(flight.elapsed_s, FULL)[flight.elapsed_s > 15]
    assert is_full.mean() == pytest.approx(float(compensate), abs=0.03)
