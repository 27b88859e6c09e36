"""coupled-dob paper"""

from argparse import Namespace

import numpy as np

from coupled_dob.cli.output import print_json, print_table
from coupled_dob.evaluation import figures, paper, paper_flights
from coupled_dob.files import write_atomically


def run(arguments: Namespace) -> int:
    if arguments.flights:
        return _run_flights(arguments)
    folder = arguments.output
    folder.mkdir(parents=True, exist_ok=True)
    learning, study = paper.learning_study(), paper.second_order_study()
    pictures = {
        folder / "learning.png": figures.learning_errors(learning),
        folder / "second_order.png": figures.second_order(study),
    }
    write_atomically(pictures)
    scores = {
        "tracking_mae": {method: flown.tracking_mae for method, flown in study.runs.items()},
        "estimation_mae": {method: flown.estimation_mae for method, flown in study.runs.items()},
    }
    real = study.eigenvalues.real
    if arguments.json:
        print_json(
            {
                "learning": {
                    "noise_variance": paper.NOISE_VARIANCES,
                    "p": paper.DEGREES,
                    "test_mae": {name: errors.tolist() for name, errors in learning.items()},
                },
                "second_order": {
                    "theta": study.theta.tolist(),
                    "theta_error": study.theta_error,
                    **scores,
                    "eigenvalues": {"real_min": real.min(), "real_max": real.max()},
                },
                "figures": [str(path) for path in pictures],
            }
        )
        return 0
    for name, errors in learning.items():
        best = ", ".join(
            f"{row.min():.1e} (p = {paper.DEGREES[row.argmin()]})" for row in errors[[0, -1]]
        )
        print(f"{name}: best test MAE with no noise and with the most: {best}")
    print(f"\nTheta = {np.round(study.theta, 4).tolist()}, off by {study.theta_error:.2e}")
    print(f"eigenvalues' real parts from {real.min():.4f} to {real.max():.4f}")
    print_table("Second-order system, all gains 0.4", scores)
    print(f"\nwrote {' and '.join(map(str, pictures))}")
    return 0


def _run_flights(arguments: Namespace) -> int:
    controllers = paper_flights.CONTROLLERS.items()
    cuts = {name: paper_flights.flight_cuts(gains, seeds=5) for name, gains in controllers}
    if arguments.json:
        print_json({"error_cut": cuts})
        return 0
    for name, table in cuts.items():
        print_table(f"Error cut, %, under a force-vector cascade: {name}", table, 100)
    return 0
