"""The wind of a logged flight, as the node would have given it."""

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.errors import LogError, ModelError
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.recording import in_chunks
from coupled_dob.model.parts import Model
from coupled_dob.vehicle.air import WIND_STEP_S
from coupled_dob.vehicle.sync import Odometry


def logged_wind(flight: Flight, model: Model) -> Array:
    """A row for each of the flight's: north, east and sigma (m/s), or NaN."""
    if not model.drag:
        raise ModelError("this model holds no drag curve, so it gives no wind; train it again")
    if (attitudes := flight.attitudes()) is None:
        raise LogError(f"{flight.name} has neither attitude nor thrust, so it shows no wind")
    air, table = model.air_meter(), np.full((len(flight.t), 3), np.nan)
    for part in flight.moving_stretches:
        air.interrupt()
        rows, read_at = [], -np.inf
        for row in in_chunks(flight.t[part], flight.velocity[part], attitudes[part]):
            air.step(Odometry(*row))
            if row[0] - read_at >= WIND_STEP_S:
                read_at, wind = row[0], air.wind
            rows.append((wind.velocity.real, wind.velocity.imag, wind.sigma))
        table[part] = rows
    return table
