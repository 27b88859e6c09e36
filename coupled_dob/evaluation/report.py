"""An assessment as one self-contained page: what was measured, and then what is simulated."""

from collections.abc import Iterator, Mapping

import numpy as np

from coupled_dob.evaluation import figures
from coupled_dob.evaluation.assessment import CAUTION, DO_NOT_FLY, FLY, Assessment
from coupled_dob.evaluation.description import gains_in_words, in_words, trained_figures
from coupled_dob.evaluation.flown_report import flown_sections
from coupled_dob.evaluation.page import HEAD, image, table, tag
from coupled_dob.evaluation.twin import GUST_M_S
from coupled_dob.identification.knowledge import Figure
from coupled_dob.vehicle.cascade import GROUPS, HORIZONTAL
from coupled_dob.vehicle.controller import CONTROLLERS

_EVENTS_SHOWN = 40
_TONES = {FLY: "good", CAUTION: "wary", DO_NOT_FLY: "bad"}


def render(assessment: Assessment, model_name: str) -> str:
    title = f"{model_name} on {assessment.result.flight.name}"
    parts = [HEAD, tag("title", title), "</head><body>", tag("h1", title)]
    parts += [*_verdict(assessment), *flown_sections(assessment.flown, assessment.model)]
    for section in (_tracking, _expectation, _vehicle, _scores, _signals, _events):
        parts += section(assessment)
    return "\n".join([*parts, "</body></html>\n"])


def _verdict(assessment: Assessment) -> Iterator[str]:
    flight = assessment.result.flight
    yield f'<section class="{_TONES[assessment.verdict]}">' + tag("h2", assessment.verdict)
    concerns = [text for _, text in assessment.concerns()] + [
        f"The log: {w}." for w in flight.warnings
    ]
    if concerns:
        yield "<ul>" + "".join(tag("li", text) for text in concerns) + "</ul>"
    yield tag(
        "p",
        "The verdict rests on this flight, and on a linear simulation of its vehicle. With a new"
        " model, fly in shadow mode first, and then switch on in a hover.",
    )
    yield "</section>"


def _expectation(assessment: Assessment) -> Iterator[str]:
    prediction, flight = assessment.prediction, assessment.result.flight
    peak, clipped = assessment.size
    yield tag("h2", "Simulated: the expected position error")
    yield tag(
        "p",
        "The model flown on the vehicle that this log shows, under its own gains. The hover meets"
        f" gusts up to {GUST_M_S:g} m/s, and the logged path meets the log's own disturbances.",
    )
    yield table(
        ("Flight", "Without (cm)", "With (cm)", "Cut", "Body rate without (°/s)", "With (°/s)"),
        [
            (
                name,
                f"{100 * task.without_m:.1f}",
                f"{100 * task.flown.error_m:.1f}",
                f"{task.cut:.0%}",
                *(f"{rate:.1f}" for rate in task.body_rates),
            )
            for name, task in prediction.tasks.items()
        ],
    )
    if prediction.tasks:
        yield tag("p", f"T{prediction.about_planner[1:]}.")
    noise = max((task.noise for task in prediction.tasks.values()), default=0.0)
    yield tag("h2", "Simulated: the feedforward on this vehicle")
    yield table(
        ("Measure", "Value"),
        [
            ("Stability margin", ", ".join(f"{m:.2f} {g}" for g, m in prediction.margins.items())),
            ("Largest size", f"{peak:.1f} m/s²"),
            ("Time at the guard's limit", f"{clipped:.0%}"),
            ("Noise above 2 Hz", f"{noise:.2f} m/s² RMS"),
            ("Usable flight", f"{flight.usable_s:.1f} s at {1 / flight.period_s:.0f} Hz"),
        ],
    )


def _vehicle(assessment: Assessment) -> Iterator[str]:
    model, twin = assessment.model, assessment.prediction.twin
    yield tag("h2", "The vehicle")
    yield tag(
        "p",
        "The margin is the least over all the vehicles that training left plausible. Where this log"
        " shows another vehicle, on which the margin is less, that one is given.",
    )
    for group in CONTROLLERS[model.vehicle.controller].groups:
        if group in twin.unlike and trained_figures(model, group):
            yield tag("p", f"This log's {group} motion or link is not that of training.")
    columns = [
        _figure_rows({group: trained_figures(model, group) for group in GROUPS}),
        _figure_rows(twin.logged.figures),
    ]
    for group in GROUPS:  # this log was only asked whether it contradicts the model's
        values = "position {:g}, velocity P {:g} I {:g} D {:g}".format(*twin.gains.of(group))
        columns[1][f"{group.capitalize()} gains"] = f"taken as {values}"
    yield table(
        ("Figure", "In training", "In this log"),
        [(name, columns[0].get(name, "not kept"), here) for name, here in columns[1].items()],
    )
    trained = {g: model.notes.get("identified", {}).get(g, {}).get("response") for g in GROUPS}
    logged = {group: shown.band() for group, shown in twin.logged.groups.items()}
    yield image(figures.responses(trained, logged), "The vehicle's response, with its uncertainty")


def _figure_rows(groups: Mapping[str, Mapping[str, Figure]]) -> dict[str, str]:
    rows = {}
    for group, shown in groups.items():
        if shown:
            for label, name, unit in (
                ("lag", "lag_s", " s"),
                ("gain", "gain", ""),
                ("drag", "drag", " 1/s"),
            ):
                rows[f"{group.capitalize()} {label}"] = in_words(shown[name], unit)
            rows[f"{group.capitalize()} gains"] = gains_in_words(shown)
    if level := groups[HORIZONTAL]:
        rows["Link, there and back"] = in_words(level["link_delay_s"], " ms", "{:.0f}", 1000)
    return rows


def _tracking(assessment: Assessment) -> Iterator[str]:
    comparison, baseline = assessment.comparison, assessment.baseline
    if not (comparison and baseline):
        return
    errors = {
        "with compensation": 100 * comparison.compensated,
        "without": 100 * comparison.baseline,
    }
    yield tag("h2", "Measured against the baseline")
    part = (
        f"the {comparison.seconds:.0f} s of path that both flew"
        if comparison.is_same_path
        else "two different paths"
    )
    yield tag("p", f"From the position setpoint, over {part}. Take-off and landing do not count.")
    yield table(
        ("Flight", "Log", "Mean (cm)", "Median (cm)", "95th percentile (cm)"),
        [
            (
                name,
                log.name,
                f"{e.mean():.1f}",
                f"{np.median(e):.1f}",
                f"{np.percentile(e, 95):.1f}",
            )
            for (name, e), log in zip(
                errors.items(), (assessment.result.flight, baseline), strict=True
            )
        ],
    )
    yield image(
        figures.distributions(errors, "position error (cm)"), "Distribution of the position error"
    )


def _scores(assessment: Assessment) -> Iterator[str]:
    result, (best, best_result) = assessment.result, assessment.rivals[0]
    yield tag("h2", "Forecast error")
    yield tag(
        "p",
        "The estimate against the mean disturbance over the next 0.2 s; lower is better. The rivals"
        " are tuned on this very log. The estimate is not flown, so it has no part in the verdict.",
    )
    yield table(
        ("Method", "m/s²", "Tuning"),
        [
            ("learned estimate", f"{result.forecast_error:.3f}", "from training"),
            *(
                (rival.method, f"{r.forecast_error:.3f}", rival.describe())
                for rival, r in assessment.rivals
            ),
        ],
    )
    sizes = {
        name: np.linalg.norm(replayed.errors, axis=1)
        for name, replayed in (
            ("learned estimate", result),
            (f"best rival ({best.method})", best_result),
        )
    }
    yield image(
        figures.distributions(sizes, "forecast error (m/s²)"), "Distribution of the forecast error"
    )


def _signals(assessment: Assessment) -> Iterator[str]:
    yield tag("h2", "Estimate and measured disturbance")
    yield image(
        figures.estimate_against_measured(assessment.result),
        "Estimate and measured disturbance per axis",
    )


def _events(assessment: Assessment) -> Iterator[str]:
    events = assessment.events
    yield tag("h2", "Faults in the log")
    if not events:
        yield tag("p", "None would have faded the feedforward in the air.")
        return
    yield table(
        ("Time in the log (s)", "The feedforward would fade for"),
        [(f"{t:.1f}", why) for t, why in events[:_EVENTS_SHOWN]],
    )
    if len(events) > _EVENTS_SHOWN:
        yield tag("p", f"And {len(events) - _EVENTS_SHOWN} more.")
