"""coupled-dob demo"""

import shutil
import sys
from argparse import Namespace
from pathlib import Path

from coupled_dob.cli.output import print_json, shows_progress
from coupled_dob.cli.train import print_summary
from coupled_dob.errors import CoupledDobError
from coupled_dob.evaluation.figures import flight_comparison
from coupled_dob.evaluation.replay import replay
from coupled_dob.files import write_atomically
from coupled_dob.logs.reader import read_flight
from coupled_dob.model.file import load_model, save_model
from coupled_dob.model.fit.trainer import train
from coupled_dob.onboard.build import make_compensator
from coupled_dob.rivals.observers import NoEstimate
from coupled_dob.sim.fly import compensating, fly, fly_probe
from coupled_dob.sim.record import write_bag
from coupled_dob.sim.scenario import SCENARIOS, TRAINING

_MARK = ".coupled_dob_demo"


def run(arguments: Namespace) -> int:
    folder = _prepare(arguments.output)

    def say(text: str) -> None:
        print(text, file=sys.stderr if arguments.json else sys.stdout, flush=True)

    say("1. Probing a hovering vehicle with 35 % payload, and recording it")
    write_bag(fly_probe(TRAINING, seed=1), folder / "training")
    say("2. Training on that bag")
    save_model(
        train([read_flight(folder / "training")], progress=shows_progress()), folder / "model.yaml"
    )
    model = load_model(folder / "model.yaml")
    if not arguments.json:
        print_summary(model)
    say("3. Flying a circle with the payload in gusts up to 5 m/s, without and with compensation")
    flights = {}
    for name, compensator in (
        ("baseline", compensating(NoEstimate(), model.vehicle)),
        ("learned", make_compensator(model=model, compensate=True)),
    ):
        flights[name] = fly(SCENARIOS["circle_payload_wind"], 0, compensator)
        write_bag(flights[name], folder / name)
    write_atomically(
        {folder / "demo.png": flight_comparison(flights["baseline"], flights["learned"])}
    )
    errors = {name: flight.tracking_mae_m for name, flight in flights.items()}
    forecast_error = replay(read_flight(folder / "baseline"), model).forecast_error
    if arguments.json:
        print_json(
            {"tracking_mae_m": errors, "forecast_error": forecast_error, "folder": str(folder)}
        )
        return 0
    say(f"forecast error on the unseen flight {forecast_error:.3f} m/s^2")
    say(
        f"tracking error {100 * errors['baseline']:.1f} cm without,"
        f" {100 * errors['learned']:.1f} cm"
        f" with compensation ({1 - errors['learned'] / errors['baseline']:.0%} less)"
    )
    say(f"The picture is {folder / 'demo.png'}; the bags and the model are beside it.")
    return 0


def _prepare(folder: Path) -> Path:
    """Only an earlier demo's files are ever replaced."""
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()) and not (folder / _MARK).exists():
        raise CoupledDobError(f"{folder} holds other files; name a new folder with --output")
    (folder / _MARK).touch()
    for bag in ("training", "baseline", "learned"):
        shutil.rmtree(folder / bag, ignore_errors=True)
    return folder
