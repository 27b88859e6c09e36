"""Keeps the node from tilting the vehicle much further than the controller alone would.

No vehicle can follow the first instant of a brisk path. To lead it, and then to catch up, would
take half as much tilt again as the path has. Given positions alone, the controller even rounds such
a path off. Vectors are commands (m/s^2), north + j east.
"""

import math

from coupled_dob.arrays import is_given
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.timing import Hysteresis

_MORE = 1.2  # m/s^2 from upright, and as many degrees at any tilt: 7
_MEMORY_S = 10.0  # of the peak, so that the ceiling outlasts a lap
_OF_LEAN_LIMIT = 0.9  # the rest is for what the controller has asked since the last sample
_LOAD_S = 2.5  # what is slower than this is drag and wind
_CATCHING_UP_S, _CLEAR_S = 1.0, 0.5


class TiltCeiling:
    """`lean_limit` is one at which the controller holds its own path back, as ArduPilot does."""

    def __init__(self) -> None:
        self.lean_limit = math.inf
        self.clear()

    def clear(self) -> None:
        self._feedback = self._feedback_alone = self._detour = self._load = 0j
        self._peak, self.cut_from_detour = 0.0, 0j
        self._holding_back = Hysteresis(on_s=_CATCHING_UP_S, off_s=_CLEAR_S)

    @property
    def is_holding_back(self) -> bool:
        """Whether a detour lastingly needs more. Feedback would then swing the vehicle wide."""
        return self._holding_back.is_on

    def step(
        self,
        dt: float,
        command: complex,
        planned: complex,
        push: complex,
        detour: complex,
        ours: complex,
    ) -> None:
        """The acting command holds `planned` and `push`, and owes `detour` to `follow_path`.

        Without the node it would lack `ours`.
        """
        self._detour = detour
        self._holding_back.update(dt, bool(self.cut_from_detour))
        if is_given(abs(command)):
            unplanned = command - planned
            self._feedback, self._feedback_alone = unplanned - push, unplanned - ours
            self._load += (unplanned - self._load) * dt / (dt + _LOAD_S)
            self._peak = max(abs(command - ours), self._peak * (1 - dt / _MEMORY_S))

    def excess(self, planned: complex, push: complex, lasting: float) -> complex:
        """What to take from a push beside this acceleration. The controller keeps its own.

        It trails a path that is followed, but will come to ask for the `lasting` share too.
        """
        own, alone = self._feedback + planned, self._feedback_alone + planned
        coming = abs(lasting * planned + self._load) if self._detour else 0.0
        peak = max(self._peak, abs(alone), coming)
        most = min(peak + _MORE * (1 + (peak / GRAVITY) ** 2), _OF_LEAN_LIMIT * self.lean_limit)
        most = max(most, abs(own - self._detour))
        size = abs(own + push)
        cut = (own + push) * (1 - most / size) if size > most else 0j
        self.cut_from_detour = cut if self._detour else 0j
        return cut
