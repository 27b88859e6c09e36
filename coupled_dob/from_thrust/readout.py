"""The feedforward from thrust: Θ B(x) ς + e, with a gain on e, its slope and ς."""

from dataclasses import dataclass
from typing import NamedTuple

from coupled_dob.arrays import Array
from coupled_dob.decomposition.gains import Gain, PolePlacement, Riccati, RiccatiTuning

GAINS = ("riccati", "pole_placement")
READOUTS = ("estimate", "feedforward")


class Readout(NamedTuple):
    """One tuning of the observer: Θ (3, terms), and the gain for each group of axes."""

    theta: Array
    horizontal: RiccatiTuning
    vertical: RiccatiTuning


@dataclass(frozen=True)
class GainSpec:
    """t is in units of `time_scale_s`. See Riccati for the rest."""

    kind: str
    adaptation: float
    max_drift: float
    time_scale_s: float

    def build(self, tunings: list[RiccatiTuning], time_degree: int) -> Gain:
        if self.kind == "pole_placement":
            return PolePlacement([t.bandwidth for t in tunings], time_degree, self.time_scale_s)
        return Riccati(tunings, time_degree, self.adaptation, self.max_drift, self.time_scale_s)
