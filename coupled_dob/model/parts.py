"""A trained model."""

from dataclasses import dataclass, field
from typing import Any

from coupled_dob.decomposition.chebyshev import Basis
from coupled_dob.estimate.learned import EstimateModel
from coupled_dob.features.feature_map import FeatureMap
from coupled_dob.feedforward.trained import FeedforwardModel
from coupled_dob.from_thrust.readout import GainSpec, Readout
from coupled_dob.vehicle.air import AirMeter
from coupled_dob.vehicle.cascade import HORIZONTAL
from coupled_dob.vehicle.drag import KnownDrag
from coupled_dob.vehicle.nominal import Vehicle
from coupled_dob.vehicle.outside_force import Mounting

_STIFF = (
    "an earlier release tuned this model more stiffly than its logs bear out, and it may oscillate;"
    " retrain it, best with calibrate.launch.py"
)
_FROM_THRUST = (
    "this version 1 model takes its feedforward from thrust, and can overshoot a waypoint further"
    " than PX4 alone; retrain it, best with calibrate.launch.py"
)


@dataclass(frozen=True)
class Model:
    """The feedforward, the estimate, and the feedforward from thrust, on one encoder.

    The last of `readouts` is the feedforward from thrust. Without an estimate, as in format version
    1 and in the paper's fit, the first stands in for one. `tracker` and `forecast` are named as the
    model file's sections are. `notes` is read but not flown: settings, provenance and scores.
    """

    vehicle: Vehicle
    features: FeatureMap
    basis: Basis
    gain: GainSpec
    readouts: tuple[Readout, ...]
    notes: dict[str, Any] = field(default_factory=dict)
    tracker: FeedforwardModel | None = None
    forecast: EstimateModel | None = None
    drag: KnownDrag | None = None

    @property
    def feedforward(self) -> FeedforwardModel | None:
        return self.tracker

    @property
    def estimate(self) -> EstimateModel | None:
        return self.forecast

    def air_meter(self) -> AirMeter:
        return AirMeter(self.tracker.mounting if self.tracker else Mounting(), self.drag)

    @property
    def warnings(self) -> list[str]:
        """Training's own, and one for a feedforward of an older kind."""
        warnings = list(self.notes.get("warnings", []))
        if self.tracker and "response" not in self.notes.get("identified", {}).get(HORIZONTAL, {}):
            warnings.append(_STIFF)  # its margin rests on six fixed plants
        elif not self.tracker and self.has_margin and not self.forecast:
            warnings.append(_FROM_THRUST)
        return warnings

    @property
    def has_margin(self) -> bool:
        """False for the paper's fit, whose one read-out was never checked for stability."""
        return len(self.readouts) > 1 or self.estimate is not None
