"""Keeps the node from tilting the vehicle much further than the controller alone would.

No vehicle can follow the first instant of a brisk path. To lead it, and then to catch up, would
take half as much tilt again as the path has. Vectors are commands (m/s^2), north + j east.
"""

from coupled_dob.arrays import is_given

_MORE = 1.2  # m/s^2, or 7 degrees from upright
_MEMORY_S = 10.0  # of the peak, so that the ceiling outlasts a lap


class TiltCeiling:
    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._feedback = self._feedback_alone = 0j
        self._peak = 0.0

    def step(
        self, dt: float, command: complex, planned: complex, push: complex, ours: complex
    ) -> None:
        """The acting command holds `planned` and `push`. Without the node it would lack `ours`."""
        if is_given(abs(command)):
            self._feedback, self._feedback_alone = (
                command - planned - push,
                command - planned - ours,
            )
            self._peak = max(abs(command - ours), self._peak * (1 - dt / _MEMORY_S))

    def excess(self, planned: complex, push: complex) -> complex:
        """What to take from a push beside this acceleration. The controller keeps its own."""
        own, alone = self._feedback + planned, self._feedback_alone + planned
        most, size = max(max(self._peak, abs(alone)) + _MORE, abs(own)), abs(own + push)
        return (own + push) * (1 - most / size) if size > most else 0j
