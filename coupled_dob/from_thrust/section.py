"""The read-outs' part of a model file."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from coupled_dob.arrays import Array
from coupled_dob.decomposition.gains import RiccatiTuning
from coupled_dob.from_thrust.readout import READOUTS, GainSpec, Readout
from coupled_dob.vehicle.cascade import GROUPS


def pack_readouts(
    gain: GainSpec, readouts: Sequence[Readout], has_estimate: bool
) -> dict[str, Any]:
    """Their YAML sections. Θ is the array `theta`."""
    named = zip(READOUTS[has_estimate:], readouts, strict=False)
    tunings = {name: {g: asdict(getattr(readout, g)) for g in GROUPS} for name, readout in named}
    return {"gain": asdict(gain), "readouts": tunings}


def unpack_readouts(flown: dict[str, Any], thetas: Array) -> tuple[GainSpec, tuple[Readout, ...]]:
    readouts = tuple(
        Readout(theta, **{g: RiccatiTuning(**t) for g, t in flown["readouts"][name].items()})
        for name, theta in zip(READOUTS["forecast" in flown :], thetas, strict=False)
    )
    return GainSpec(**flown["gain"]), readouts
