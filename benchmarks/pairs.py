"""Forecast error on pairs of recorded flights: train on one, judge on the other.

Usage: python benchmarks/pairs.py FLIGHTS [SETTINGS.yaml]
"""

from __future__ import annotations

import statistics
import sys
from pathlib import Path

from coupled_dob.core.forecast import mean_norm
from coupled_dob.core.rivals import PAPER_NDO, Rival
from coupled_dob.evaluation.replay import replay
from coupled_dob.logs.reader import read_flight
from coupled_dob.training.classical import TUNINGS, best_classical, rival_errors
from coupled_dob.training.pieces import cut_pieces
from coupled_dob.training.settings import Settings
from coupled_dob.training.trainer import train

PAIRS = {
    "octocopter": (["ulog/octo_v1.14_a.ulg"], "ulog/octo_v1.14_b.ulg"),
    "x8": (["csv/x8_slow_a.csv", "csv/x8_slow_b.csv"], "csv/x8_fast.csv"),
    "sitl_1.13": (["ulog/sitl_v1.13_a.ulg"], "ulog/sitl_v1.13_b.ulg"),
    "sih": (["bags/sih_random_payload"], "bags/sih_circle_payload_wind"),
}


def judge_pair(folder: Path, name: str, settings: Settings | None = None) -> dict[str, float]:
    """Forecast errors (m/s^2). The rivals are tuned on the training logs, as the model is."""
    training, judged = PAIRS[name]
    flights = [read_flight(folder / log) for log in training]
    model = train(flights, settings)
    pieces = cut_pieces(flights, model.vehicle)
    one_tuning = min(
        ((method, tuning) for method in ("ndo", "eso") for tuning in TUNINGS),
        key=lambda rival: mean_norm(rival_errors(*rival, pieces)),
    )
    methods = {
        "learned": model,
        "ndo_0.6": Rival("ndo", PAPER_NDO),
        "tuned": Rival(*one_tuning),
        "tuned_per_axis": best_classical(pieces)[0].build(),
    }
    flight = read_flight(folder / judged)
    replays = {key: replay(flight, method, model.vehicle) for key, method in methods.items()}
    errors = {key: result.forecast_error for key, result in replays.items()}
    return {**errors, "learned_feedforward": replays["learned"].feedforward_forecast_error}


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    settings = Settings.load(sys.argv[2]) if len(sys.argv) > 2 else None
    results = {name: judge_pair(Path(sys.argv[1]), name, settings) for name in PAIRS}
    for name, errors in results.items():
        cells = (f"{key} {e:.3f} ({errors['learned'] / e:.2f})" for key, e in errors.items())
        print(f"{name:11}", "  ".join(cells))
    for rival in ("ndo_0.6", "tuned", "tuned_per_axis"):
        ratio = statistics.geometric_mean(e["learned"] / e[rival] for e in results.values())
        print(f"geometric mean of learned / {rival}: {ratio:.3f}")


if __name__ == "__main__":
    main()
