"""coupled-dob bench"""

from __future__ import annotations

from argparse import Namespace

from coupled_dob.cli.output import print_json, print_table, shows_progress
from coupled_dob.evaluation.bench import PlantFactory, run_bench

_TABLES = {
    "tracking_mae_m": "Mean position error, cm",
    "stress_mae_m": "The same model in circle_payload_wind made harder, cm",
    "ablation_mae_m": "Ablation, cm",
}


def run(arguments: Namespace) -> int:
    plant: PlantFactory = None
    if arguments.plant == "rotorpy":
        from coupled_dob.sim.rotorpy_plant import RotorPyPlant

        plant = RotorPyPlant
    results = run_bench(
        seeds=arguments.seeds,
        rivals=arguments.rivals,
        extras=not arguments.quick,
        plant=plant,
        progress=shows_progress(),
    )
    if arguments.json:
        print_json(results)
        return 0
    for key, title in _TABLES.items():
        if key in results:
            print_table(title, results[key], scale=100)
    print()
    for method, tuning in results["rival_tuning"].items():
        print(f"{method}: {tuning}")
    for scenario, row in {
        **results["guard_events"],
        **results.get("stress_guard_events", {}),
    }.items():
        for method, events in row.items():
            if events:
                print(f"guard, {method} in {scenario}: {', '.join(events)}")
    return 0
