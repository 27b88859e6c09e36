"""Designs the feedforward in the setpoint's terms, for one vehicle and its own controller."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from coupled_dob.features.feature_map import FeatureMap
from coupled_dob.feedforward.fit.closed_loop import ClosedLoop, Noise
from coupled_dob.feedforward.fit.poles import tune
from coupled_dob.feedforward.fit.theta import Physics, fit_plan
from coupled_dob.feedforward.trained import FeedforwardModel, GroupDesign
from coupled_dob.identification.airframe import USUAL, position_slip
from coupled_dob.identification.controller import ControllerFit
from coupled_dob.identification.rough_response import Response
from coupled_dob.identification.spectra import stretches
from coupled_dob.identification.vehicle_fit import identify_dynamics
from coupled_dob.logs.flight import Flight
from coupled_dob.training.pieces import Piece
from coupled_dob.training.settings import Settings
from coupled_dob.vehicle.cascade import GROUPS, HORIZONTAL, VERTICAL
from coupled_dob.vehicle.dynamics import Dynamics
from coupled_dob.vehicle.nominal import Vehicle

_UNKNOWN_PERIOD_S = 0.02  # of the odometry on board, where no companion computer made the log
_SLOWEST_PERIOD_S = 0.1


@dataclass(frozen=True)
class DesignData:
    """`margins` is what each group of axes must keep, which grows with the doubt about it."""

    flights: list[Flight]
    vehicle: Vehicle
    cascade: ControllerFit
    responses: dict[str, Response]
    margins: dict[str, float]
    is_dull: bool


def design_feedforward(
    data: DesignData, features: FeatureMap, sample: list[Piece], settings: Settings
) -> tuple[FeedforwardModel, dict[str, Any]]:
    """The model, and notes on it."""
    gains, delay_s = data.cascade.gains, data.cascade.link_delay_s
    link_delay_s = settings.link_delay_s if delay_s is None else delay_s
    periods = [flight.period_s for flight in data.flights if flight.guidance]
    period_s = min(round(max(periods, default=_UNKNOWN_PERIOD_S), 4), _SLOWEST_PERIOD_S)
    designs = {}
    notes: dict[str, dict[str, Any]] = {}
    for group in GROUPS:
        dynamics, noise = _dynamics(data, group, link_delay_s), _noise(data, group)
        loop = ClosedLoop(gains.of(group), dynamics, noise, link_delay_s, period_s)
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
    model = FeedforwardModel(gains, link_delay_s, period_s, level, upright, *plan[:3])
    return model, {"link_delay_source": "assumed" if delay_s is None else "identified", **notes}


def _dynamics(data: DesignData, group: str, link_delay_s: float) -> Dynamics:
    if data.is_dull:
        return USUAL[group]
    rough = data.responses[group]
    known = data.flights, data.vehicle, data.cascade.gains, link_delay_s, group, USUAL[group]
    return identify_dynamics(*known, rough.trust) or rough.dynamics


def _noise(data: DesignData, group: str) -> Noise:
    response = data.responses[group]
    slips = position_slip(stretches(data.flights), GROUPS[group])
    return Noise(response.velocity_noise, response.acceleration_noise**2 / (2 * np.pi), slips)
