"""Runs an observer over a logged flight, sample by sample, as the node would have."""

import io
from array import array
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.errors import LogError
from coupled_dob.logs.flight import Flight, fit_hover_thrust
from coupled_dob.model.observer import Observer
from coupled_dob.model.parts import Model
from coupled_dob.onboard.read_out import observe
from coupled_dob.training.forecast_error import coming_disturbance, mean_norm
from coupled_dob.vehicle.cascade import CascadeGains
from coupled_dob.vehicle.disturbance import Estimator
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.nominal import Vehicle

CSV_COLUMNS = "t,vx,vy,vz,ux,uy,uz,dx,dy,dz,valid"
WIND_COLUMNS = "wind_x,wind_y,wind_sigma"
_HOVER_MISMATCH = 2.0


@dataclass
class Replay:
    """A row for each of the flight's, in NED and SI. The estimates are zero unless `valid`."""

    flight: Flight
    nominal: Array
    disturbance: Array
    to_cancel: Array
    valid: Array
    reasons: list[str]

    @cached_property
    def target(self) -> Array:
        """The mean disturbance over the next 0.2 s; NaN on rows that are not scored."""
        target = np.full_like(self.disturbance, np.nan)
        for part in self.flight.stretches:
            samples = self.flight.t[part], self.flight.velocity[part], self.nominal[part]
            target[part] = coming_disturbance(*samples)
        return target

    @property
    def errors(self) -> Array:
        """An estimate that is withheld counts as zero, so withholding cannot help the score."""
        return np.asarray(self.disturbance - self.target)

    @property
    def forecast_error(self) -> float:
        return mean_norm(self.errors)

    @property
    def feedforward_forecast_error(self) -> float:
        return mean_norm(self.to_cancel - self.target)

    def to_csv(self, wind: Array | None = None) -> bytes:
        """`wind` has a row for each of the flight's, which may be NaN."""
        table = np.column_stack(
            [self.flight.t, self.flight.velocity, self.nominal, self.disturbance, self.valid]
        )
        is_step = np.isfinite(table).all(axis=1)  # without velocity or thrust there is none
        header, formats, text = CSV_COLUMNS, ["%.6f"] * 10 + ["%d"], io.BytesIO()
        if wind is not None:
            table, header = np.hstack([table, wind]), f"{header},{WIND_COLUMNS}"
            formats += ["%.3f"] * 3
        np.savetxt(text, table[is_step], formats, ",", header=header, comments="")
        return text.getvalue()


def check_model_fits(model: Model, flight: Flight) -> None:
    if model.vehicle.controller != flight.controller:
        raise LogError(
            f"the model is for a {model.vehicle.controller} controller and {flight.name} is from a"
            f" {flight.controller} one; use a matching model, or correct the log with --controller"
        )
    hover = fit_hover_thrust([flight])
    if (
        flight.has_thrust
        and not 1 / _HOVER_MISMATCH < hover / model.vehicle.hover_thrust < _HOVER_MISMATCH
    ):
        raise LogError(
            f"{flight.name} hovers at a thrust of {hover:.3g} and the model at"
            f" {model.vehicle.hover_thrust:.3g}; use this vehicle's model, or check --thrust-scale"
        )


def as_seen_by(model: Model, flight: Flight, vehicle: Vehicle | None = None) -> Flight:
    """The flight with the command that the node would make of it under this model."""
    feedforward = model.feedforward
    gains, delay_s = (
        (feedforward.gains, feedforward.link_delay_s) if feedforward else (CascadeGains(), 0.0)
    )
    flight = flight.under(flight.gains or gains).led_by(model.vehicle.attitude_lag_s)
    return flight.rebuilt(vehicle or model.vehicle, gains, delay_s)


def replay(flight: Flight, method: Model | Estimator, vehicle: Vehicle | None = None) -> Replay:
    """`method` is a model or a rival. A rival without `vehicle` takes the flight's hover thrust."""
    if isinstance(method, Model):
        check_model_fits(method, flight)
        vehicle = vehicle or method.vehicle
        flight, method = as_seen_by(method, flight, vehicle), Observer(method)
    vehicle = vehicle or Vehicle(flight.controller, fit_hover_thrust([flight]))
    method.reset()
    values, reasons = array("d"), []
    for sample, airborne in zip(flight.samples(), flight.airborne.tolist(), strict=True):
        estimate = observe(method, vehicle, sample, "" if airborne else Fact.ON_GROUND.value)
        values.extend(estimate.disturbance)
        values.extend(estimate.to_cancel)
        reasons.append(estimate.reason)
    valid = np.array([not reason for reason in reasons])
    with np.errstate(all="ignore"):
        nominal = flight.nominal(vehicle)
    table = np.array(values).reshape(-1, 6)
    return Replay(flight, nominal, table[:, :3], table[:, 3:], valid, reasons)
