"""What a simulated flight came to, by the estimate and by the simulator's own log. No ROS."""

from pathlib import Path

import numpy as np
from scipy.signal import correlate

from coupled_dob.arrays import Array, Vector, resample
from coupled_dob.errors import CoupledDobError
from coupled_dob.logs import dataflash
from coupled_dob.logs.recording import POSITION, interpolate
from coupled_dob.ros.sitl.gazebo import x500_load
from coupled_dob.sim.path_error import best_delay

_STEP_S = 0.01
_TRUTH, _COMMAND = "vehicle_local_position_groundtruth", "vehicle_attitude_setpoint"
_LEAST_FORCE_N, _LEAST_SHARE = 0.5, 0.5


class Score:
    """`is_late` is for a planner whose path is flown late, which is then judged as late."""

    def __init__(self, is_late: bool) -> None:
        self._is_late = is_late
        self._rows: list[tuple[float, ...]] = []
        self._forces: list[Vector] = []

    def add(self, t: float, position: Vector, wanted: Vector, force: Vector) -> None:
        """`t` is PX4's time. `force` is what Gazebo was asked to apply (NED, N)."""
        self._rows.append((t, *position, *wanted))
        self._forces.append(force)

    def lines(self, ulog: Path | None) -> list[str]:
        """Raises where the log shows that Gazebo's force did not act."""
        if len(self._rows) < 2:
            return []
        rows = np.array(self._rows)
        t = np.arange(rows[0, 0], rows[-1, 0], _STEP_S)
        estimated, wanted = np.hsplit(resample(t, rows[:, 0], rows[:, 1:]), 2)
        lines = [self._line("estimated", estimated, wanted)] if self._is_late else []
        if ulog and ulog.suffix == ".BIN":
            return [*lines, self._line("true", _true_position(ulog, estimated), wanted)]
        logged = _read(ulog, t) if ulog else {}
        if _TRUTH in logged:  # the two have their own origins
            true = logged[_TRUTH] - (logged[_TRUTH] - estimated).mean(axis=0)
            lines.append(self._line("true", true, wanted))
        elif ulog:
            lines.append("PX4's log has no true position")
        asked = np.mean(self._forces, axis=0)
        return lines + ([_confirm(asked, logged.get(_COMMAND))] if asked.any() else [])

    def _line(self, which: str, position: Array, wanted: Array) -> str:
        if not self._is_late:
            error_m = np.linalg.norm(position - wanted, axis=1).mean()
            return f"error of the {which} position: {error_m:.4f} m"
        error_m, delay_s = best_delay(position, wanted, _STEP_S)
        return (
            f"error of the {which} position: {error_m:.4f} m, from the path {delay_s:.2f} s later"
        )


def _true_position(log: Path, estimated: Array) -> Array:
    """ArduPilot logs on its own clock, so its log is lined up by the estimate that both hold."""
    states, truth = dataflash.read_states(log)
    t = np.arange(states.arrival[0], states.arrival[-1], _STEP_S)
    logged = interpolate(t, states.arrival, states.rows[:, POSITION])
    if len(logged) < len(estimated):
        raise CoupledDobError("ArduPilot's log is shorter than the flight; check the disk")
    size = np.convolve(np.sum(logged**2, axis=1), np.ones(len(estimated)), "valid")
    first = int(np.argmin(size - 2 * correlate(logged, estimated, "valid")[:, 0]))
    rows = slice(first, first + len(estimated))
    missed = resample(t[rows], *truth) - logged[rows]
    return np.asarray(estimated + missed - missed.mean(axis=0))  # the two have their own origins


def _confirm(asked: Array, commands: Array | None) -> str:
    if commands is None:
        raise CoupledDobError("PX4's log has no thrust, so wind and payload are unconfirmed")
    felt = x500_load(commands[:, :4], commands[:, 4])
    for part in (slice(0, 2), slice(2, 3)):
        size = np.linalg.norm(asked[part])
        if size > _LEAST_FORCE_N and felt[part] @ asked[part] < _LEAST_SHARE * size**2:
            raise CoupledDobError(
                f"Gazebo was asked for {_newtons(asked)}, and the vehicle felt {_newtons(felt)};"
                " this flight's error does not count"
            )
    return f"the vehicle felt {_newtons(felt)}, of {_newtons(asked)} asked"


def _newtons(force: Array) -> str:
    return f"{np.hypot(force[0], force[1]):.1f} N sideways and {force[2]:.1f} N down"


def _read(ulog: Path, t: Array) -> dict[str, Array]:
    from pyulog import ULog  # slow to import, and needed only at the end

    fields = {_TRUTH: list("xyz"), _COMMAND: [*(f"q_d[{i}]" for i in range(4)), "thrust_body[2]"]}
    return {
        topic.name: resample(
            t,
            topic.data.get("timestamp_sample", topic.data["timestamp"]) * 1e-6,
            np.column_stack([topic.data[name] for name in fields[topic.name]]).astype(float),
        )
        for topic in ULog(str(ulog), list(fields)).data_list
    }
