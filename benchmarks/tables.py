"""Remakes the simulator's tables in docs/results.md, in under an hour on two cores.

    python benchmarks/tables.py FOLDER

Each bench leaves its JSON in FOLDER, and is not flown again while that is there. A table replaces
the one under its `<!-- name -->` line. The sentences around it are yours to check.
"""

import json
import math
import re
import subprocess
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

PAGE = Path(__file__).resolve().parents[1] / "docs/results.md"
BENCHES = {
    "fleet": "--fleet --first-vehicle 924 --vehicles 6",
    "search": "--search 300 --first-draw 190000",
    "ardupilot_fleet": "--controller ardupilot --fleet --first-vehicle 1000 --vehicles 6",
    "ardupilot_search": "--controller ardupilot --search 300 --first-draw 200000",
}

Cells = Mapping[str, Mapping[str, Any]]

_TABLE = re.compile(r"^<!-- (\w+) -->\n(?:\|.*\n)*", re.MULTILINE)
_METHODS = {
    "baseline": "PX4 alone",
    "eso": "ESO",
    "ndo": "NDO",
    "best_observer": "The better of those",
    "retuned_px4": "Retuned PX4",
}
_OURS = {"learned": "Learned, with thrust", "learned_stock": "Learned, stock firmware"}
_EVENT_FIGURES = {
    "error_cm": "error, cm",
    "ringing_deg": "wobble, degrees",
    "overshoot_cm": "overshoot, cm",
    "settling_s": "time to settle, s",
    "fastest_cm_s": "top speed, cm/s",
    "tilt_deg": "peak tilt asked, degrees",
    "lasting_tilt_deg": "the same after the impact",
    "peak_cm": "peak height error, cm",
    "height_lost_cm": "height lost, cm",
}


def markdown(head: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    head = list(head)
    first, *others = ("| " + " | ".join(row) + " |\n" for row in (head, *rows))
    return "".join([first, "|---" * len(head) + "|\n", *others])


def grid(
    corner: str, cells: Cells, columns: Mapping[str, str], scale: float = 1.0, digits: int = 2
) -> str:
    """A row for each of `cells`. `columns` has a heading for each key that is shown."""
    rows = (
        [_named(name), *(f"{scale * row[key]:.{digits}f}" for key in columns)]
        for name, row in cells.items()
    )
    return markdown([corner, *columns.values()], rows)


def _named(name: str) -> str:
    """Identifiers are set as code."""
    return re.sub(r"\w+_\w+", r"`\g<0>`", name)


def _transposed(cells: Cells) -> Cells:
    return {key: {name: row[key] for name, row in cells.items()} for key in [*cells.values()][0]}


def _handover(fleet: Mapping[str, Any]) -> str:
    return grid("Event", fleet["peak_m"], {"median": "Median", "worst": "Worst"}, 100, 1)


def _events(fleet: Mapping[str, Any], autopilot: str, least_loss: float = -math.inf) -> str:
    events = {
        f"{event}: {_EVENT_FIGURES[figure]}": row
        for name, row in _transposed(fleet["events"]).items()
        for event, _, figure in [name.rpartition(", ")]
        if figure in _EVENT_FIGURES and row["most_worse"] > least_loss
    }
    alone = f"{autopilot} alone"
    columns = {"px4_alone": alone, "learned": "With the node", "most_worse": "Largest loss"}
    return grid("Event", events, columns, digits=1)


def fleet_tables(fleet: Mapping[str, Any]) -> dict[str, str]:
    ratios = {_OURS[name]: row for name, row in fleet["ratios"].items()}
    ratios["The same, counting GPS drift"] = fleet["true_position_ratios"]["learned_stock"]
    rivals = {key: title for key, title in _METHODS.items() if key != "best_observer"}
    return {
        "fleet": grid("Task", fleet["tracking_mae_m"], rivals | _OURS, 100, 1),
        "ratios": grid(
            "Error over that of", ratios, {k: v for k, v in _METHODS.items() if k != "ndo"}
        ),
        "handover": _handover(fleet),
        "margin": grid(
            "Trained on",
            fleet["by_log"],
            {
                "least_margin": "Least",
                "median_margin": "Median",
                "most_overstated": "Stated less measured, at most",
                "error_cm": "Error, cm",
            },
        ),
        "steadiness": grid(
            "Model",
            fleet["steadiness"],
            {
                "error": "Error in gusts",
                "body_rate": "Body rate in gusts",
                "calm_tilt_rate": "Commanded tilt rate in calm air",
            },
        ),
        "wind": grid(
            "Wind, and the training logs",
            fleet["wind"],
            {
                "mean_error": "Mean error",
                "worst_error": "Worst vehicle's",
                "sigma": "Stated sigma",
                "within_2_sigma": "Share of the time within two sigma",
            },
        ),
        "events": _events(fleet, "PX4"),
        "planners": grid(
            "Task, and what the planner sends",
            fleet["planner_mae_m"],
            {
                "px4_alone": "PX4 alone",
                "follow_path": "`follow_path`",
                "trajectory": "The node, given the whole trajectory",
            },
            100,
            1,
        ),
        "learning": grid(
            "Task",
            fleet["ablation_mae_m"],
            {
                "whole": "Whole",
                "varsigma_held": "ς held",
                "theta_zero": "Θ = 0, and no ς",
                "no_tracking_error": "`tracking_error:=false`",
            },
            100,
        ),
    }


def guided_fleet_tables(fleet: Mapping[str, Any]) -> dict[str, str]:
    methods = {
        "baseline": "ArduPilot alone",
        "doubled_gains": "Gains doubled",
        "learned": "Learned",
    }
    margins = {f"{name} margin": row for name, row in _transposed(fleet["margins"]).items()}
    return {
        "ardupilot_fleet": grid("Task", fleet["tracking_mae_m"], methods, 100, 1),
        "ardupilot_margin": grid("Of the vehicles", margins, methods | {"stated": "Stated"}),
        "ardupilot_handover": _handover(fleet),
        "ardupilot_events": _events(fleet, "ArduPilot", least_loss=2.0),
    }


def guided_search_tables(search: Mapping[str, Any]) -> dict[str, str]:
    return {"ardupilot_search": search_tables(search, "ArduPilot")["search"]}


def search_tables(search: Mapping[str, Any], autopilot: str = "PX4") -> dict[str, str]:
    worse, ratio = f"Worse than {autopilot} alone", f"Error over {autopilot}'s"
    counts = map(len, (search["trials"], search["worse"], search["false_cause"]))
    return {
        "search": markdown(
            ("Flights", worse, "Named a false cause", ratio),
            [(*map(str, counts), f"{search['error_ratio']:.2f}")],
        ),
        "worse": markdown(
            ("Draw", "Conditions", "How it was worse"),
            (
                (str(trial["seed"]), _named(trial["conditions"]), "; ".join(trial["faults"]))
                for trial in search["trials"]
                if trial["faults"]
            ),
        ),
    }


def filled(page: str, tables: Mapping[str, str]) -> str:
    if unmatched := {*_TABLE.findall(page)} ^ {*tables}:
        raise ValueError(f"the page and the benches disagree on {', '.join(sorted(unmatched))}")
    return _TABLE.sub(lambda match: f"<!-- {match[1]} -->\n{tables[match[1]]}", page)


def flown(name: str, folder: Path) -> Any:
    kept = folder / f"{name}.json"
    if not kept.exists():
        command = [sys.executable, "-m", "coupled_dob", "bench", "--json", *BENCHES[name].split()]
        kept.write_bytes(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    return json.loads(kept.read_text())


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    folder, tables = Path(sys.argv[1]), {}
    folder.mkdir(parents=True, exist_ok=True)
    makers = fleet_tables, search_tables, guided_fleet_tables, guided_search_tables
    for name, make in zip(BENCHES, makers, strict=True):
        tables |= make(flown(name, folder))
    PAGE.write_text(filled(PAGE.read_text(), tables))


if __name__ == "__main__":
    main()
