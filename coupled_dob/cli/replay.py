"""coupled-dob replay"""

from argparse import Namespace

from coupled_dob.cli.arguments import log_options
from coupled_dob.cli.output import print_json, warn
from coupled_dob.errors import SettingsError
from coupled_dob.evaluation.assessment import assess, flown_under
from coupled_dob.evaluation.comparison import compare
from coupled_dob.evaluation.logged_wind import logged_wind
from coupled_dob.evaluation.replay import as_seen_by, check_model_fits, replay
from coupled_dob.files import check_writable, write_atomically
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.reader import read_flight
from coupled_dob.model.file import load_model
from coupled_dob.model.pair import arrays_path
from coupled_dob.model.parts import Model
from coupled_dob.rivals.observers import PAPER_NDO, Rival, Tuning


def run(arguments: Namespace) -> int:
    model = _model(arguments)
    is_rival = arguments.method != "learned"
    method = (
        Rival(arguments.method, Tuning(arguments.bandwidth, arguments.order)) if is_rival else model
    )
    assert method is not None
    flight = read_flight(arguments.log, log_options(arguments))
    baseline = (
        read_flight(arguments.baseline, log_options(arguments)) if arguments.baseline else None
    )
    for log in filter(None, (flight, baseline)):
        warn(log.warnings, log.name)
    tracking = _tracking(flight, baseline)
    if model:
        check_model_fits(model, flight)
        flight = as_seen_by(model, flight)
    span_s = arguments.start, arguments.end
    flown = flown_under(model, flight, *span_s)
    vehicle = model.vehicle if model else None
    result = replay(flight, method, vehicle)
    summary = {
        "method": arguments.method,
        "forecast_error": result.forecast_error,
        "feedforward_forecast_error": result.feedforward_forecast_error,
        "ndo_at_0.6_rad_s": replay(flight, Rival("ndo", PAPER_NDO), vehicle).forecast_error,
        "usable_s": flight.usable_s,
        "steps": len(flight.t),
        "valid_steps": int(result.valid.sum()),
        "flown": flown.summary(),
        **tracking,
    }
    if arguments.csv:
        wind = logged_wind(flight, model) if model and arguments.with_wind else None
        write_atomically({arguments.csv: result.to_csv(wind)})
    if arguments.report:
        from coupled_dob.evaluation.report import render

        assert model is not None
        assessment = assess(result, model, baseline, span_s)
        write_atomically(
            {arguments.report: render(assessment, arguments.model.name).encode(errors="replace")}
        )
        summary["verdict"] = assessment.verdict
        summary["concerns"] = [text for _, text in assessment.concerns()]
        summary["expected"] = assessment.prediction.summary()
    if arguments.json:
        print_json(summary)
        return 0
    for line in (*flown.lines(), *(() if arguments.report else flown.lapses())):
        print(line)
    print(
        f"forecast error {result.forecast_error:.4f} m/s^2 over {flight.usable_s:.1f} s (NDO"
        f" at 0.6 rad/s: {summary['ndo_at_0.6_rad_s']:.4f})"
    )
    if baseline:
        print(
            f"tracking error {tracking['tracking_mae_m']:.3f} m (baseline:"
            f" {tracking['baseline_tracking_mae_m']:.3f})"
        )
    if arguments.report:
        verdict = f"{summary['verdict']}: see {arguments.report}"
        concerns = (f"  {text}" for _, text in assessment.concerns())
        print(*assessment.prediction.lines(), verdict, *concerns, sep="\n")
    return 0


def _model(arguments: Namespace) -> Model | None:
    """Checks the options and the outputs first, so that no long replay ends in vain."""
    if arguments.method == "learned" and not arguments.model:
        raise SettingsError(
            "no model is given; add --model model.yaml, or a rival such as --method eso"
        )
    if arguments.report and arguments.method != "learned":
        raise SettingsError("the report judges a model against all rivals; leave out --method")
    if arguments.with_wind and not (arguments.csv and arguments.model):
        raise SettingsError("--with-wind adds a model's wind to a CSV; give --csv and --model")
    inputs = [path for path in (arguments.log, arguments.baseline, arguments.model) if path]
    inputs += [arrays_path(arguments.model)] if arguments.model else []
    for output in filter(None, (arguments.csv, arguments.report)):
        check_writable(output, *inputs)
        inputs.append(output)
    return load_model(arguments.model) if arguments.model else None


def _tracking(flight: Flight, baseline: Flight | None) -> dict[str, float]:
    if not baseline:
        return {}
    comparison = compare(flight, baseline)
    if not comparison.is_same_path:
        warn(["the two flights did not fly the same path, so their errors say little"])
    return {
        "tracking_mae_m": float(comparison.compensated.mean()),
        "baseline_tracking_mae_m": float(comparison.baseline.mean()),
        "compared_s": comparison.seconds,
    }
