"""The horizontal force of the air on the vehicle, for each unit of its mass:

    force = bias - diag(forward, sideways) (1 + growth |a|) a,    a = velocity - wind

Vectors are complex numbers: forward + j right here, turned by the heading from north + j east.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

_BEYOND = 0.15  # sigma, as a share of the airspeed beyond that of training


class Drag(NamedTuple):
    forward: float  # 1/s
    sideways: float  # 1/s
    growth: float  # s/m
    forward_bias: float  # m/s^2: what an error in the attitude's level passes for
    sideways_bias: float

    def force(self, airspeed: Any) -> Any:
        """Of one airspeed, or of an array."""
        grown = (1 + self.growth * abs(airspeed)) * airspeed
        forward = self.forward_bias - self.forward * grown.real
        return forward + 1j * (self.sideways_bias - self.sideways * grown.imag)

    def airspeed(self, force: complex) -> complex:
        grown = complex(
            (self.forward_bias - force.real) / self.forward,
            (self.sideways_bias - force.imag) / self.sideways,
        )
        return 2 * grown / (1 + math.sqrt(1 + 4 * self.growth * abs(grown)))


class KnownDrag(NamedTuple):
    """Each pair of `doubts` lies one sigma either side of `likely`, in a direction of its own."""

    likely: Drag
    doubts: tuple[tuple[Drag, Drag], ...]
    flown: float  # m/s: the highest airspeed of training

    def errors(self, airspeed: complex) -> Iterator[complex]:
        """One sigma of each cause of error in reading it. Of a pair's sides, the larger counts."""
        force = self.likely.force(airspeed)
        for pair in self.doubts:
            yield max((each.airspeed(force) - airspeed for each in pair), key=abs)
        if abs(airspeed) > self.flown:
            yield _BEYOND * (1 - self.flown / abs(airspeed)) * airspeed

    def section(self) -> dict[str, Any]:
        """For a model file."""
        return {"likely": self.likely._asdict(), "doubts": self.doubts, "flown": self.flown}

    @classmethod
    def of(cls, section: dict[str, Any]) -> "KnownDrag":
        """Raises ValueError, TypeError or LookupError for one that was written wrong."""
        doubts = tuple((Drag(*one), Drag(*other)) for one, other in section["doubts"])
        known = cls(Drag(**section["likely"]), doubts, section["flown"])
        for drag in (known.likely, *sum(doubts, ())):
            if not (
                min(drag[:2]) > 0 <= min(drag.growth, known.flown) and math.isfinite(sum(drag))
            ):
                raise ValueError("the drag is out of range")
        return known
