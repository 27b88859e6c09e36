"""All that is known of a vehicle before anything is fitted to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from coupled_dob.errors import LogError
from coupled_dob.identification.attitude_lag import attitude_lag_s, with_identified_lag
from coupled_dob.identification.controller import Identified, identify
from coupled_dob.identification.hover import fit_vehicle
from coupled_dob.identification.knowledge import MEASURED
from coupled_dob.identification.noise import Noise, estimate_noise, force_noise
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.parameter_file import read_gains
from coupled_dob.training.pieces import Piece, cut_pieces, held_out_sample
from coupled_dob.training.settings import Settings
from coupled_dob.training.sufficiency import excitation_warning, training_problem
from coupled_dob.vehicle.cascade import GROUPS, HORIZONTAL
from coupled_dob.vehicle.nominal import Vehicle

_SAMPLE_S = 360.0


@dataclass(frozen=True)
class Known:
    """`flights` have the command that the node would make of them. `sample` is part of `pieces`."""

    flights: list[Flight]
    vehicle: Vehicle
    identified: Identified
    link_delay_s: float  # there and back: measured, or else assumed
    pieces: list[Piece]
    sample: list[Piece]
    noise: dict[str, Noise]
    is_dull: bool

    def notes(self, group: str) -> dict[str, Any]:
        knowledge, noise = self.identified.groups[group], self.noise[group]
        dynamics = knowledge.dynamics
        return {
            "gain": dynamics.gain,
            "lag_s": dynamics.lag_s * (not knowledge.sees_attitude),
            "delay_s": dynamics.delay_s,
            "drag": dynamics.drag,
            "unseen_lag_s": dynamics.lag_s * knowledge.sees_attitude,
            "velocity_noise": noise.jitter,
            "acceleration_noise": math.sqrt(2 * math.pi * noise.walk),
            "unexplained": knowledge.unexplained,
            "figures": {name: f._asdict() for name, f in self.identified.figures[group].items()},
            "response": knowledge.band(),
        }


def admit(flights: list[Flight], settings: Settings) -> tuple[Vehicle, list[Piece]]:
    """The one judge of whether flights can train. Raises LogError where they cannot."""
    vehicle = fit_vehicle(flights, settings)
    pieces = cut_pieces(flights, vehicle)
    if problem := training_problem(flights, pieces):
        raise LogError(problem)
    return vehicle, pieces


def study(
    flights: list[Flight], settings: Settings, announce: Callable[[str], None] = lambda _: None
) -> Known:
    """Raises LogError where the flights cannot train."""
    vehicle, _ = admit(flights, settings)
    given = read_gains(settings.px4_parameters) if settings.px4_parameters else None
    if given and bool(given.parameters) != vehicle.can.shapes_setpoints:
        raise LogError(
            f"{settings.px4_parameters} holds another autopilot's parameters than the logs'"
            f" ({vehicle.can.title}); give this vehicle's"
        )
    if vehicle.can.shapes_setpoints:
        if not (given or all(flight.gains for flight in flights)):
            raise LogError(
                "the logs lack ArduPilot's parameters; add --parameters FILE, or record"
                " /diagnostics while the node runs"
            )
        flights = [flight.under(given) for flight in flights]
    announce("identifying the vehicle")
    vehicle = replace(vehicle, attitude_lag_s=attitude_lag_s(flights, vehicle, settings))
    identified = identify(flights, vehicle, given, settings.link_delay_s)
    vehicle = with_identified_lag(vehicle, identified.groups[HORIZONTAL], flights)
    delay_s = settings.link_delay_s if identified.link_delay_s is None else identified.link_delay_s
    flights = [
        f.led_by(vehicle.attitude_lag_s).rebuilt(vehicle, identified.gains, delay_s)
        for f in flights
    ]
    pieces = cut_pieces(flights, vehicle)
    sample = held_out_sample(pieces, _SAMPLE_S)
    noise = {group: estimate_noise(flights, sample, group) for group in GROUPS}
    if identified.figures[HORIZONTAL]["arm_m"].source == MEASURED:
        likely = identified.groups[HORIZONTAL].likely
        force = force_noise(flights, likely.mounting, likely.drag)
        noise[HORIZONTAL] = noise[HORIZONTAL]._replace(force=force)
    return Known(
        flights,
        vehicle,
        identified,
        delay_s,
        pieces,
        sample,
        noise,
        bool(excitation_warning(pieces)),
    )
