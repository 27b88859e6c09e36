"""The kind of controller and the hover thrust that a set of logs share."""

from coupled_dob.errors import LogError
from coupled_dob.logs.flight import Flight, fit_hover_thrust
from coupled_dob.training.settings import Settings
from coupled_dob.vehicle.nominal import ASSUMED_HOVER_THRUST, Vehicle


def fit_vehicle(flights: list[Flight], settings: Settings) -> Vehicle:
    for flight in flights:
        if flight.problem:
            raise LogError(f"{flight.name}: {flight.problem}")
    if len({flight.controller for flight in flights}) != 1:
        raise LogError(
            "the logs come from different kinds of controller; train on one kind, or set"
            " --controller"
        )
    flights, controller = [flight for flight in flights if flight.has_thrust], flights[0].controller
    if not flights:
        return Vehicle(controller, settings.hover_thrust or ASSUMED_HOVER_THRUST, settings.mass_kg)
    each = [fit_hover_thrust([flight]) for flight in flights]
    if not 0 < max(each) < 2 * min(each):
        raise LogError(
            f"the logs hover at thrusts from {min(each):.3g} to {max(each):.3g}; train on one"
            " vehicle, with thrust in one unit"
        )
    hover = settings.hover_thrust or fit_hover_thrust(flights)
    if not 0.4 < hover / each[0] < 2.5:
        raise LogError(
            f"hover_thrust is {hover:g} but the logs hover at {each[0]:.3g}; check its unit"
        )
    return Vehicle(controller, hover, settings.mass_kg)
