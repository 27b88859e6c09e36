"""The setpoints that ArduPilot's cascade followed, from the targets that it was sent."""

from array import array
from itertools import chain

import numpy as np

from coupled_dob.ardupilot.parameters import Parameters
from coupled_dob.ardupilot.shaper import Kind, ShapedPath
from coupled_dob.arrays import UNKNOWN, Array
from coupled_dob.logs.recording import Stream, in_chunks
from coupled_dob.vehicle.cascade import Setpoint

_STEP_S = 0.01


def shaped_setpoints(targets: Stream, states: Stream, parameters: Parameters) -> Stream:
    """In the terms of the package's cascade, each stamped where its hold would start.

    `states` rows are the position, the velocity, and whether the targets were followed.
    """
    path, rows, target = ShapedPath(parameters), array("d"), None
    ticks: Array = np.arange(targets.arrival[0], states.arrival[-1] + 2 * _STEP_S, _STEP_S)
    times = np.concatenate([targets.arrival, ticks])
    given = np.vstack([targets.rows, np.zeros((len(ticks), 9))])
    order = np.argsort(times, kind="stable")
    times, is_tick = times[order], order >= len(targets.rows)
    steps = np.diff(times, prepend=-np.inf), is_tick, given[order], states.at(times, np.nan)
    for dt, ticks_now, row, state in in_chunks(*steps):
        if not ticks_now:
            target = Setpoint(row[:3], row[3:6], row[6:])
        path.follow(dt, target, state[:3], state[3:6], state[6] == 1)
        if ticks_now:
            is_shaped = path.kind is not Kind.OTHER
            rows.extend(chain(*(path.led(path.setpoint()) if is_shaped else [UNKNOWN] * 3)))
    return Stream(ticks - _STEP_S / 2, np.array(rows).reshape(-1, 9))
