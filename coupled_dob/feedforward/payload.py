"""Under a force-vector controller a payload is a gain on every axis, and the lift shows it."""

from coupled_dob.vehicle.dynamics import GRAVITY

_MEMORY_S = 1.5
_LIGHTEST, HEAVIEST = 0.5, 2.0


class Payload:
    """`ratio` is the mass over the one that the controller assumes. It starts at `lift`."""

    def __init__(self, lift: float) -> None:
        self._lift = lift
        self.clear()

    def clear(self) -> None:
        self.ratio = self._lift
        self._asked, self._got = self._lift * GRAVITY, GRAVITY

    def step(self, dt: float, command: float, acceleration: float) -> float:
        """Takes both downwards (m/s^2). Gives the old ratio over the new one."""
        share = dt / (dt + _MEMORY_S)
        self._asked += share * (GRAVITY - command - self._asked)
        self._got += share * (GRAVITY - acceleration - self._got)
        ratio = self._asked / max(self._got, 0.1 * GRAVITY)
        before, self.ratio = self.ratio, min(max(ratio, _LIGHTEST), HEAVIEST)
        return before / self.ratio
