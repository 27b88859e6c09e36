"""Forecast error on pairs of flights: train on one, judge on the other.

Usage: python benchmarks/pairs.py FLIGHTS [SETTINGS.yaml]
The recorded pairs go both ways round. The simulated ones train in still air, and are judged in
wind, at a speed or with a load that training never saw.
"""

from __future__ import annotations

import statistics
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from coupled_dob.evaluation.replay import replay
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.reader import read_flight
from coupled_dob.model.fit.trainer import train
from coupled_dob.model.parts import Model
from coupled_dob.rivals.fit.tuning import TUNINGS, best_classical, rival_errors
from coupled_dob.rivals.observers import PAPER_NDO, Rival
from coupled_dob.sim.fleet import draw_vehicle, tasks, training_task
from coupled_dob.sim.fly import fly
from coupled_dob.sim.record import as_logged
from coupled_dob.training.forecast_error import mean_norm
from coupled_dob.training.pieces import cut_pieces
from coupled_dob.training.settings import Settings

LOGS = {
    "octo_a": ["ulog/octo_v1.14_a.ulg"],
    "octo_b": ["ulog/octo_v1.14_b.ulg"],
    "x8_slow": ["csv/x8_slow_a.csv", "csv/x8_slow_b.csv"],
    "x8_fast": ["csv/x8_fast.csv"],
    "sitl_a": ["ulog/sitl_v1.13_a.ulg"],
    "sitl_b": ["ulog/sitl_v1.13_b.ulg"],
    "sih_still": ["bags/sih_random_payload"],
    "sih_wind": ["bags/sih_circle_payload_wind"],
    **{f"mocap_{path}": [f"csv/nano_mocap_{path}.csv"] for path in ("star", "eight", "lissajous")},
    **{
        f"ekf_{path}": [f"csv/nano_ekf_{path}.csv"]
        for path in ("star", "trefoil", "circle", "eight")
    },
}
DESIGNED_ON = [
    ("octo_a", "octo_b"),
    ("x8_slow", "x8_fast"),
    ("sitl_a", "sitl_b"),
    ("sih_still", "sih_wind"),
]
PAIRS = [
    *DESIGNED_ON,
    *(("mocap_star", f"mocap_{path}") for path in ("eight", "lissajous")),
    *((f"ekf_{a}", f"ekf_{b}") for a in ("star", "trefoil") for b in ("circle", "eight")),
]
SIMULATED_SEEDS = range(3)
UNSEEN = {
    "eight_in_10_m_s": ("figure_eight", {"wind": 10.0, "gustiness": 0.2}),
    "hover_in_12_m_s": ("hover_gusts", {"wind": 12.0}),
    "circle_payload": ("circle_payload", {}),
    "slung_load": ("slung_load", {}),
}
RIVALS = ("ndo_0.6", "tuned", "tuned_per_axis", "varsigma_held", "theta_zero")

Errors = dict[str, float]


class Trained:
    """A model, its ablations, and rivals that are tuned on the same logs."""

    def __init__(self, flights: list[Flight], settings: Settings | None = None) -> None:
        self.model = model = train(flights, settings)
        pieces = cut_pieces(flights, model.vehicle)
        one_tuning = min(
            ((method, tuning) for method in ("ndo", "eso") for tuning in TUNINGS),
            key=lambda rival: mean_norm(rival_errors(*rival, pieces)),
        )
        self.methods: dict[str, Model | Rival] = {
            "learned": model,
            "ndo_0.6": Rival("ndo", PAPER_NDO),
            "tuned": Rival(*one_tuning),
            "tuned_per_axis": best_classical(pieces)[0].build(),
            "varsigma_held": model,
            "theta_zero": model,
        }
        if model.estimate:
            held = replace(model.estimate, spread=0 * model.estimate.spread)
            self.methods["varsigma_held"] = replace(model, forecast=held)
            self.methods["theta_zero"] = replace(
                model, forecast=replace(held, theta=0 * held.theta)
            )

    def judge(self, flights: list[Flight]) -> Errors:
        """Forecast errors, in m/s^2."""
        weights = [flight.usable_s for flight in flights]
        return {
            name: sum(
                weight * replay(flight, method, self.model.vehicle).forecast_error
                for flight, weight in zip(flights, weights, strict=True)
            )
            / sum(weights)
            for name, method in self.methods.items()
        }


def recorded(
    folder: Path, pairs: list[tuple[str, str]], settings: Settings | None = None
) -> Iterator[tuple[str, Errors]]:
    flights = {
        name: [read_flight(folder / log) for log in LOGS[name]] for pair in pairs for name in pair
    }
    trained: dict[str, Trained] = {}
    for first, second in pairs:
        if first not in trained:
            trained[first] = Trained(flights[first], settings)
        yield f"{first} to {second}", trained[first].judge(flights[second])


def simulated(settings: Settings | None) -> Iterator[tuple[str, Errors]]:
    for seed in SIMULATED_SEEDS:
        vehicle = draw_vehicle(seed)
        trained = Trained(
            [as_logged(fly(replace(training_task(vehicle), wind=0.0), 1000))], settings
        )
        for name, (task, changes) in UNSEEN.items():
            flown = fly(replace(tasks(vehicle)[task], **changes), seed)
            yield f"vehicle {seed}, {name}", trained.judge([as_logged(flown)])


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    settings = Settings.load(sys.argv[2]) if len(sys.argv) > 2 else None
    both_ways = PAIRS + [(second, first) for first, second in PAIRS]
    for title, results in (
        ("recorded", recorded(Path(sys.argv[1]), both_ways, settings)),
        ("simulated", simulated(settings)),
    ):
        print(f"{title:31} m/s^2, and over each of", *RIVALS)
        ratios = []
        for name, errors in results:
            ratios.append([errors["learned"] / errors[rival] for rival in RIVALS])
            print(
                f"{name:31} {errors['learned']:.3f}", *(f"{r:7.3f}" for r in ratios[-1]), flush=True
            )
        for name, summary in (("geometric mean", statistics.geometric_mean), ("worst", max)):
            print(
                f"{name:37}", *(f"{summary(column):7.3f}" for column in zip(*ratios, strict=True))
            )


if __name__ == "__main__":
    main()
