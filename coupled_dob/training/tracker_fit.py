"""Designs the feedforward in the setpoint's terms, for one vehicle and its own controller."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from coupled_dob.core.cascade import GROUPS, HORIZONTAL, VERTICAL, CascadeGains
from coupled_dob.core.dynamics import Dynamics
from coupled_dob.core.features import FeatureMap
from coupled_dob.core.nominal import Vehicle
from coupled_dob.core.tracker import GroupDesign, TrackerModel
from coupled_dob.logs.flight import Flight
from coupled_dob.training.cascade_fit import CascadeFit, guided_stretches
from coupled_dob.training.dynamics_fit import USUAL, fit_dynamics, position_slip
from coupled_dob.training.identify import Response
from coupled_dob.training.pieces import Piece
from coupled_dob.training.plan_fit import Physics, fit_plan
from coupled_dob.training.settings import Settings
from coupled_dob.training.spectra import stretches
from coupled_dob.training.tracker_loop import Noise, TrackerLoop
from coupled_dob.training.tracker_tuning import tune

_UNKNOWN_PERIOD_S = 0.02  # of the odometry on board, where no companion computer made the log
_SLOWEST_PERIOD_S = 0.1


@dataclass(frozen=True)
class TrackerData:
    """`margins` is what each group of axes must keep, which grows with the doubt about it."""

    flights: list[Flight]
    vehicle: Vehicle
    cascade: CascadeFit
    responses: dict[str, Response]
    margins: dict[str, float]
    is_dull: bool


def fit_tracker(
    data: TrackerData, features: FeatureMap, sample: list[Piece], settings: Settings
) -> tuple[TrackerModel, dict[str, Any]]:
    """The model, and notes on it."""
    gains, delay_s = data.cascade.gains, data.cascade.link_delay_s
    link_delay_s = settings.link_delay_s if delay_s is None else delay_s
    periods = [flight.period_s for flight in data.flights if flight.guidance]
    period_s = min(round(max(periods, default=_UNKNOWN_PERIOD_S), 4), _SLOWEST_PERIOD_S)
    designs = {}
    notes: dict[str, dict[str, Any]] = {}
    for group in GROUPS:
        dynamics, noise = _dynamics(data, group, link_delay_s), _noise(data, group)
        loop = TrackerLoop(gains.of(group), dynamics, noise, link_delay_s, period_s)
        tracking, plain = (
            tune(
                loop,
                data.margins[group],
                tracking=tracking,
                is_level=group == HORIZONTAL,
                bandwidth=settings.bandwidth,
            )
            for tracking in (True, False)
        )
        designs[group] = GroupDesign(dynamics, tracking, plain, loop.judge(tracking).command_noise)
        notes[group] = {
            "gains_source": data.cascade.sources[group],
            "noise": noise._asdict(),
            "px4_alone": loop.own()._asdict(),
            "tracking": loop.judge(tracking)._asdict(),
            "plain": loop.judge(plain, also_without_feedback=True)._asdict(),
        }
    level, upright = designs[HORIZONTAL], designs[VERTICAL]
    physics = Physics(
        (level.dynamics, level.dynamics, upright.dynamics), data.vehicle.controller == "px4"
    )
    plan = fit_plan(physics, gains, features, [] if data.is_dull else sample, settings)
    for group in GROUPS:
        notes[group]["ridge"] = plan.ridges[group]
    model = TrackerModel(gains, link_delay_s, period_s, level, upright, *plan[:3])
    return model, {"link_delay_source": "assumed" if delay_s is None else "identified", **notes}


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
    parts = [g.stretch for g in guided] or stretches(
        [f for f in flights if f.has_thrust], _all_rows
    )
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


def _dynamics(data: TrackerData, group: str, link_delay_s: float) -> Dynamics:
    if data.is_dull:
        return USUAL[group]
    rough = data.responses[group]
    known = data.flights, data.vehicle, data.cascade.gains, link_delay_s, group, USUAL[group]
    return identify_dynamics(*known, rough.trust) or rough.dynamics


def _noise(data: TrackerData, group: str) -> Noise:
    response = data.responses[group]
    slips = position_slip(stretches(data.flights, _all_rows), GROUPS[group])
    return Noise(response.velocity_noise, response.acceleration_noise**2 / (2 * np.pi), slips)


def _all_rows(flight: Flight) -> np.ndarray:
    return np.ones(len(flight.t), bool)
