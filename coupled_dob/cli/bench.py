"""coupled-dob bench"""

from argparse import Namespace

from coupled_dob.cli.output import print_json, print_table, shows_progress
from coupled_dob.errors import SettingsError
from coupled_dob.evaluation.ardupilot_fleet import run_guided_fleet
from coupled_dob.evaluation.bench import PlantFactory, run_bench
from coupled_dob.evaluation.fleet import run_fleet
from coupled_dob.evaluation.own_bench import run_own_bench
from coupled_dob.evaluation.search import run_search
from coupled_dob.vehicle.controller import ARDUPILOT, CONTROLLERS

_TABLES = {
    "tracking_mae_m": "Mean position error, cm",
    "stress_mae_m": "The same model in circle_payload_wind made harder, cm",
    "ablation_mae_m": "Ablation, cm",
}
_FLEET_TABLES = {
    "tracking_mae_m": ("Mean position error, cm", 100),
    "ratios": ("Error over each rival's", 1),
    "true_position_ratios": ("The same, with GPS drift counted as error", 1),
    "margins": ("Horizontal margins, measured by injection", 1),
    "by_log": ("Each kind of log, on stock firmware; margins are measured by injection", 1),
    "peak_m": ("Peak error in a steady 10 m/s with payload, cm", 100),
    "events": ("Events: medians, and the most by which any vehicle was worse off", 1),
    "planner_mae_m": ("A 20 Hz planner: distance from the path as late as fits best, cm", 100),
    "ablation_mae_m": ("Ablation, cm", 100),
    "steadiness": ("A hover in gusts and a calm one, over PX4 alone", 1),
    "wind": ("The wind, m/s", 1),
}


def run(arguments: Namespace) -> int:
    if arguments.search:
        return _run_search(arguments)
    if arguments.controller == "se3":
        return _run_own(arguments)
    if arguments.fleet:
        return _run_fleet(arguments)
    if arguments.controller == ARDUPILOT:
        raise SettingsError("ArduPilot flies the fleet and the search; add --fleet or --search N")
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


def _run_search(arguments: Namespace) -> int:
    if arguments.fleet or arguments.controller == "se3" or arguments.plant != "builtin":
        raise SettingsError("the search draws its own flights; leave out --fleet, --plant and se3")
    seeds = range(arguments.first_draw, arguments.first_draw + arguments.search)
    results = run_search(seeds, controller=arguments.controller, progress=shows_progress())
    if arguments.json:
        print_json(results)
        return 0
    title = CONTROLLERS[arguments.controller].title
    under = f" --controller {ARDUPILOT}" * (arguments.controller == ARDUPILOT)
    for trial in results["trials"]:
        named = [f"false cause: {cause}" for cause in trial["learned"]["false_causes"]]
        if found := trial["faults"] + named:
            again = f"coupled-dob bench --search 1 --first-draw {trial['seed']}{under}"
            print(again, trial["conditions"], *found, sep="\n  ")
    print(
        f"Of {len(seeds)} flights, {len(results['worse'])} were worse than {title} alone, and"
        f" {len(results['false_cause'])} named a false cause. The error was"
        f" {results['error_ratio']:.2f} of {title}'s, as a geometric mean."
    )
    return 0


def _run_own(arguments: Namespace) -> int:
    if arguments.fleet:
        raise SettingsError("the fleet flies under an autopilot; leave out --controller or --fleet")
    from coupled_dob.sim.own.se3 import VEHICLES

    results = run_own_bench(VEHICLES, seeds=arguments.seeds, progress=shows_progress())
    if arguments.json:
        print_json(results)
        return 0
    for name, vehicle in results["vehicles"].items():
        print(
            f"\n{name}: the five-line observer is best at {vehicle['five_line_rad_s']:g} rad/s;"
            f" the model states a margin of {vehicle['stated_margin']:.2f}"
        )
        print_table("Mean position error, cm", vehicle["tracking_mae_m"], 100)
        print_table("Noise in the command, m/s^2", vehicle["command_noise"], 1)
        print_table("Margins are measured by pushing", vehicle["safety"], 1)
    print_table("Error over the five-line observer's", results["over_five_line"], 1)
    return 0


def _run_fleet(arguments: Namespace) -> int:
    if arguments.plant != "builtin":
        raise SettingsError("the fleet is the built-in simulator's; leave out --plant")
    seeds = range(arguments.first_vehicle, arguments.first_vehicle + arguments.vehicles)
    run_on = run_guided_fleet if arguments.controller == ARDUPILOT else run_fleet
    results = run_on(seeds, extras=not arguments.quick, progress=shows_progress())
    if arguments.json:
        print_json(results)
        return 0
    for key, (title, scale) in _FLEET_TABLES.items():
        if key in results:
            print_table(title, results[key], scale)
    for key, title in (
        ("guard_events", "Guard actions with the right model"),
        ("worse_than_baseline", f"Worse than allowed, of {results['flights_judged']} flights"),
    ):
        print(f"\n{title}:", *results[key] or ["none"], sep="\n  ")
    if "least_shifted_margin" in results:
        least = results["least_shifted_margin"]
        print(f"\nLeast margin with the centre of gravity moved by 3 cm: {least:.2f}")
    if cuts := results.get("expected_cuts"):
        print(
            "\nExpected cut within 15 points of the flown one:",
            "{within_15_points} of {cases}".format(**cuts),
        )
    return 0
