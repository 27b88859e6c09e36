"""coupled-dob train"""

import sys
from argparse import Namespace
from dataclasses import replace

from coupled_dob.cli.arguments import log_options
from coupled_dob.cli.output import print_json, shows_progress, warn
from coupled_dob.errors import LogError
from coupled_dob.evaluation.assessment import DO_NOT_FLY, assess_training
from coupled_dob.evaluation.description import describe_vehicle
from coupled_dob.evaluation.prediction import predict
from coupled_dob.files import check_writable
from coupled_dob.logs.reader import read_flight
from coupled_dob.model.file import save_model
from coupled_dob.model.fit.trainer import train
from coupled_dob.model.pair import arrays_path, refuse_shared_arrays
from coupled_dob.model.parts import Model
from coupled_dob.training.settings import Settings


def run(arguments: Namespace) -> int:
    settings = Settings.load(arguments.config) if arguments.config else Settings()
    if arguments.hover_thrust is not None:
        settings = replace(settings, hover_thrust=arguments.hover_thrust)
    if arguments.mass is not None:
        settings = replace(settings, mass_kg=arguments.mass)
    if arguments.px4_parameters:
        settings = replace(settings, px4_parameters=str(arguments.px4_parameters))
    inputs = [*arguments.logs, *filter(None, [arguments.config, arguments.px4_parameters])]
    for output in (arguments.output, arrays_path(arguments.output)):
        check_writable(output, *inputs)
    refuse_shared_arrays(arguments.output)
    if len({log.resolve() for log in arguments.logs}) < len(arguments.logs):
        raise LogError(
            "a log is named twice, which would flatter the held-out score; name each once"
        )
    flights = []
    for log in arguments.logs:
        flights.append(read_flight(log, log_options(arguments)))
        warn(flights[-1].warnings, flights[-1].name)
    model = train(flights, settings, progress=shows_progress() or _log_stage)
    longest = max(flights, key=lambda flight: flight.usable_s)
    prediction = predict(model, longest)
    model.notes["expected"] = prediction.summary()
    assessment = assess_training(model, longest, prediction)
    verdict, concerns = assessment.verdict, [text for _, text in assessment.concerns()]
    save_model(model, arguments.output)
    warn(model.notes["warnings"])
    if arguments.json:
        print_json(
            {
                "model": str(arguments.output),
                "hover_thrust": model.vehicle.hover_thrust,
                "verdict": verdict,
                "concerns": concerns,
                **model.notes,
            }
        )
    else:
        print_summary(model)
        for line in prediction.lines():
            print(line)
        print(f"wrote {arguments.output} and {arrays_path(arguments.output)}")
        print(f"verdict: {verdict}", *(f"  {text}" for text in concerns), sep="\n")
    if verdict == DO_NOT_FLY:
        warn([f"{verdict.lower()}. {concerns[0]}"])
    return 0


def _log_stage(stage: str) -> None:
    print(stage, file=sys.stderr, flush=True)


def print_summary(model: Model) -> None:
    held_out, vehicle = model.notes["held_out"], model.vehicle
    seconds = sum(log["usable_s"] for log in model.notes["provenance"]["logs"])
    has_thrust = any(log["has_thrust"] for log in model.notes["provenance"]["logs"])
    print(
        f"{seconds:.0f} s of flight, {vehicle.controller} controller, hover thrust"
        f" {vehicle.hover_thrust:.3f}"
        + ("" if has_thrust else " (no thrust was logged, so it is not fitted)")
    )
    if not (vehicle.can.tilts_by_gravity or model.notes["settings"]["hover_thrust"]):
        print("  (fitted; if the controller assumes another weight, give that as --hover-thrust)")
    for line in describe_vehicle(model):
        print(line)
    print(
        f"held-out forecast error {held_out['forecast_error']:.3f} m/s^2 (best tuned NDO or ESO"
        f" {held_out['tuned_classical']:.3f}, NDO at 0.6 rad/s {held_out['ndo_at_0.6_rad_s']:.3f})"
    )
