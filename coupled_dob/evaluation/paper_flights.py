"""The paper's three flights: its own observer, trained on a circle with the load."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from coupled_dob.logs.options import LogOptions
from coupled_dob.logs.reader import read_flight
from coupled_dob.model.fit.trainer import train
from coupled_dob.model.parts import Model
from coupled_dob.onboard.build import make_compensator
from coupled_dob.sim.fly import fly
from coupled_dob.sim.record import write_bag
from coupled_dob.sim.scenario import SCENARIOS, Scenario
from coupled_dob.training.settings import PAPER
from coupled_dob.vehicle.cascade import CascadeGains

PAPER_CUTS = {"hover_wind": 0.443, "circle_payload": 0.2, "circle_payload_wind": 0.35}
_USUAL = CascadeGains()
CONTROLLERS = {
    "with_integrator": _USUAL,
    "no_integrator": CascadeGains(
        _USUAL.horizontal._replace(velocity_i=0.0), _USUAL.vertical._replace(velocity_i=0.0)
    ),
}

_TRAINING_S, _TRAINING_SEED = 25.0, 1000  # the paper trains on 2500 samples


def flight_cuts(gains: CascadeGains, seeds: int) -> dict[str, dict[str, float]]:
    """For each scenario, the share of the error that is cut: in the paper, here, and without Θ."""
    scenarios = {
        name: replace(SCENARIOS[name], controller="force_vector", gains=gains)
        for name in PAPER_CUTS
    }
    model = _trained(replace(scenarios["circle_payload"], duration_s=_TRAINING_S))
    cuts = {}
    for name, scenario in scenarios.items():
        alone, ours, bare = (_error_m(scenario, m, seeds) for m in (None, model, _unlearned(model)))
        cuts[name] = {
            "paper": PAPER_CUTS[name],
            "ours": 1 - ours / alone,
            "without_theta": 1 - bare / alone,
        }
    return cuts


def _trained(scenario: Scenario) -> Model:
    with tempfile.TemporaryDirectory() as folder:
        write_bag(fly(scenario, _TRAINING_SEED), Path(folder, "circle"))
        flight = read_flight(Path(folder, "circle"), LogOptions(controller="force_vector"))
    return train([flight], replace(PAPER, hover_thrust=scenario.configured_hover))


def _unlearned(model: Model) -> Model:
    """Only the constant that keeps the rank is left, which makes it a plain polynomial observer."""
    (readout,) = model.readouts
    theta, highest = np.zeros_like(readout.theta), -len(model.basis.exponents)
    theta[:, highest] = readout.theta[:, highest]
    return replace(model, readouts=(readout._replace(theta=theta),))


def _error_m(scenario: Scenario, model: Model | None, seeds: int) -> float:
    errors = []
    for seed in range(seeds):
        node = (
            make_compensator(model=model, interface="odometry", compensate=True) if model else None
        )
        errors.append(fly(scenario, seed, node).tracking_mae_m)
    return float(np.mean(errors))
