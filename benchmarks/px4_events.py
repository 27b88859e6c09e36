"""The figures of an event that real PX4 flew, from the ULogs that `record:=NAME` keeps.

    ros2 launch coupled_dob sitl.launch.py path:=EVENT record:=NAME ...
    python benchmarks/px4_events.py EVENT NAME.ulg...

`hover_deg` is the sensor noise in the tilt just before the event, to compare with its ringing.
The guard's actions are not in a ULog; the launch prints them.
"""

import sys

import numpy as np
from pyulog import ULog

from coupled_dob.arrays import Array, resample
from coupled_dob.evaluation.event_figures import Trace, quick_part
from coupled_dob.evaluation.events import EVENTS
from coupled_dob.ros.sitl.parameters import FlightParameters
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.mission import CLIMB_S
from coupled_dob.sim.moves import MOVES, Move

_HOVER_S = 5.0
_NOT_LOGGED = ("guard_s", "changed_s", "lasting_tilt_deg")  # the last needs touchdown's exact time


def read_trace(path: str, move: Move) -> tuple[Trace, float]:
    """The event, and the quick part of the tilt about one axis in the hover before it."""
    log = ULog(path)

    def at(t: Array, topic: str, *names: str) -> Array:
        table = log.get_dataset(topic).data
        columns = np.column_stack([table[name] for name in names]).astype(float)
        return resample(t, table["timestamp"] * 1e-6, columns)

    mode = log.get_dataset("vehicle_control_mode").data
    is_ours = (mode["flag_armed"] == 1) & (mode["flag_control_offboard_enabled"] == 1)
    start = mode["timestamp"][is_ours][0] * 1e-6 + CLIMB_S + FlightParameters().settle_s
    t = start + np.arange(0, move.duration_s, STEP_S)
    hover = at(t[:1] - 1, "trajectory_setpoint", *(f"position[{axis}]" for axis in range(3)))
    tilt = "vehicle_attitude_setpoint", "q_d[1]", "q_d[2]"
    x, y = at(t, *tilt).T
    still = np.degrees(2 * at(start - np.arange(0.5, _HOVER_S, STEP_S)[::-1], *tilt))
    down = at(np.append(t, 0.0), "vehicle_local_position_groundtruth", "z")[:, 0]
    unknown = np.zeros(len(t), bool)
    place = at(t, "vehicle_local_position", *"xyz") - hover
    trace = Trace(
        t - start,
        place,
        place - [move.plan(since).position for since in t - start],
        down[-1] - down[:-1],
        np.degrees(2 * np.arcsin(np.hypot(x, y))),
        *[unknown] * 5,
    )
    return trace, float(quick_part(still).std())


def main() -> None:
    if len(sys.argv) < 3 or sys.argv[1] not in MOVES:
        sys.exit(f"{__doc__}\nEVENT is one of {', '.join(MOVES)}")
    name = sys.argv[1]
    for path in sys.argv[2:]:
        trace, hover_deg = read_trace(path, MOVES[name])
        figures = EVENTS[name].figures(trace)
        if "ringing_deg" in figures:
            figures["hover_deg"] = hover_deg
        print(path, *(f"{k} {v:.2f}" for k, v in figures.items() if k not in _NOT_LOGGED), sep="  ")


if __name__ == "__main__":
    main()
