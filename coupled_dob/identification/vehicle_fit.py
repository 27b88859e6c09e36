"""Identifies the vehicle from whichever command a log holds."""

from coupled_dob.identification.airframe import fit_dynamics
from coupled_dob.identification.controller import guided_stretches
from coupled_dob.identification.spectra import stretches
from coupled_dob.logs.flight import Flight
from coupled_dob.vehicle.cascade import GROUPS, CascadeGains
from coupled_dob.vehicle.dynamics import Dynamics
from coupled_dob.vehicle.nominal import Vehicle


def identify_dynamics(
    flights: list[Flight],
    vehicle: Vehicle,
    gains: CascadeGains,
    link_delay_s: float,
    group: str,
    usual: Dynamics,
    trust: float,
    doubt: float = 1.0,
) -> Dynamics | None:
    """None where the logs cannot tell. With setpoints, which no noise reaches, they always can."""
    axes, guided = GROUPS[group], guided_stretches(flights)
    parts = [g.stretch for g in guided] or stretches([f for f in flights if f.has_thrust])
    if not parts or not (guided or trust > 0.5):
        return None
    commands = []
    for index, part in enumerate(parts):
        if part.flight.has_thrust:
            nominal = part.even(part.flight.nominal(vehicle), part.flight.thrust_age_s)
            commands.append(part.spectrum(nominal[:, axes]))
        else:
            commands.append(guided[index].command(gains.of(group), link_delay_s, axes))
    return fit_dynamics(
        parts, commands, [g.excitation(axes) for g in guided] or commands, axes, usual, doubt
    )
