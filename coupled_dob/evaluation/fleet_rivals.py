"""The fleet's rivals: tuned for each vehicle within the model's margin, and flown unguarded."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from coupled_dob.evaluation.retuned_px4 import retune
from coupled_dob.evaluation.rival_margins import fastest_admitted
from coupled_dob.feedforward.fit.design import closed_loop
from coupled_dob.from_thrust.fit.thrust_loop import thrust_loop
from coupled_dob.identification.known import Known
from coupled_dob.model.parts import Model
from coupled_dob.onboard.build import assemble
from coupled_dob.onboard.oscillation import OscillationWatch
from coupled_dob.onboard.parameters import ObserverParameters
from coupled_dob.rivals.fit.tuning import TunedRival
from coupled_dob.rivals.observers import Tuning
from coupled_dob.sim.autopilot import Telemetry
from coupled_dob.sim.fly import Outcome, Simulation
from coupled_dob.sim.scenario import Scenario
from coupled_dob.training.forecast_error import mean_norm
from coupled_dob.training.settings import Settings
from coupled_dob.vehicle.cascade import GROUPS, STIFFEST, AxisGains, CascadeGains, Setpoint

Contender = TypeVar("Contender", TunedRival, CascadeGains)

_SHARES_OF_FASTEST = (1.0, 0.7, 0.45)
_UNLIMITED = (1000.0,) * 3


class _NoWatch(OscillationWatch):
    """It never backs off, so the guard only ramps in, and is zero on the ground."""

    def update(self, *_: object) -> None:
        pass


class _Undamped(Simulation):
    """The planner cancels PX4's D term, as the node does for the learned feedforward."""

    def relay(
        self, now: float, telemetry: Telemetry | None, planned: Setpoint | None
    ) -> Setpoint | None:
        if planned:
            pairs = zip(planned.acceleration, self.scenario.gains.per_axis, strict=True)
            planned = planned._replace(acceleration=[a * (1 + g.velocity_d) for a, g in pairs])
        return super().relay(now, telemetry, planned)


def fly_rival(task: Scenario, seed: int, rival: TunedRival | CascadeGains, model: Model) -> Outcome:
    if isinstance(rival, CascadeGains):
        return _Undamped(replace(task, gains=rival), seed).run()
    unlimited = ObserverParameters(
        compensate=True, max_acceleration=_UNLIMITED, max_slew=_UNLIMITED
    )
    node = assemble(unlimited, rival.build(), model.vehicle, senses_contact=False)
    node.oscillation = _NoWatch(_UNLIMITED)
    return _Undamped(task, seed, node).run()


def observer_candidates(method: str, known: Known) -> list[TunedRival]:
    """No limit on noise holds them back, only the margin."""
    margin, loops = Settings().min_margin, {g: thrust_loop(known, g) for g in GROUPS}
    candidates = []
    for order in (1, 2):
        for loop in loops.values():
            loop.max_noise = np.inf
        fastest = [fastest_admitted(method, order, loops[g], margin, [], GROUPS[g]) for g in GROUPS]
        candidates += [
            TunedRival(method, *(Tuning(round(share * w, 2), order) for w in fastest))
            for share in _SHARES_OF_FASTEST
        ]
    return candidates


def gain_candidates(known: Known, own: CascadeGains) -> list[CascadeGains]:
    """The best gains on paper, with and without more D, then part of the way there, and none."""
    margin, by_group = Settings().min_margin, []
    for group in GROUPS:
        loop = closed_loop(known, group)
        usual, stiffest = own.of(group), STIFFEST.of(group)
        limits = stiffest, stiffest._replace(velocity_d=usual.velocity_d)
        aims = [np.array(retune(loop, usual, limit, margin)) for limit in limits]
        blends = [usual + share * (aim - usual) for aim in aims for share in (1.0, 0.65)]
        by_group.append([usual, *(AxisGains(*blend.round(2).tolist()) for blend in blends)])
    return [CascadeGains(*pair) for pair in zip(*by_group, strict=True)]


def best_in_flight(
    candidates: Sequence[Contender], tasks: Sequence[Scenario], seed: int, model: Model
) -> Contender:
    """The horizontal and the vertical tuning are chosen apart."""

    def errors(rival: Contender, task: Scenario) -> list[float]:
        flown = fly_rival(task, seed, rival, model)
        return [mean_norm(flown.errors[:, axes]) for axes in GROUPS.values()]

    scores = np.log([[errors(rival, task) for task in tasks] for rival in candidates]).mean(axis=1)
    horizontal, vertical = (candidates[index] for index in scores.argmin(axis=0))
    return horizontal._replace(vertical=vertical.vertical)
