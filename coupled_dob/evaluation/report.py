"""An assessment as one self-contained page. All text passes through `_tag`, which escapes it."""

from __future__ import annotations

import base64
import html
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from coupled_dob.evaluation import figures
from coupled_dob.evaluation.assessment import CAUTION, DO_NOT_FLY, FLY, Assessment

_EVENTS_SHOWN = 40
_TONES = {FLY: "good", CAUTION: "wary", DO_NOT_FLY: "bad"}
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 60rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.4rem } h2 { font-size: 1.15rem; margin: 2rem 0 .5rem } img { width: 100% }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .3rem .8rem .3rem 0; border-bottom: 1px solid #ddd }
section { border-left: .4rem solid; padding: .1rem 1rem } section h2 { margin: .7rem 0 0 }
.good { border-color: #1a7f37; background: #eef8f0 }
.wary { border-color: #b07d00; background: #fff8e5 }
.bad { border-color: #c62828; background: #fdeeee }
</style>"""


def _tag(name: str, text: object) -> str:
    return f"<{name}>{html.escape(str(text))}</{name}>"


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(_tag("th", cell) for cell in header)]
    lines += ["".join(_tag("td", cell) for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _image(png: bytes, about: str) -> str:
    data = base64.b64encode(png).decode()
    return f'<img alt="{html.escape(about)}" src="data:image/png;base64,{data}">'


def render(assessment: Assessment, model_name: str) -> str:
    title = f"{model_name} on {assessment.result.flight.name}"
    parts = [_HEAD, _tag("title", title), "</head><body>", _tag("h1", title)]
    for section in (_verdict, _tracking, _scores, _signals, _events):
        parts += section(assessment)
    return "\n".join([*parts, "</body></html>\n"])


def _verdict(assessment: Assessment) -> Iterator[str]:
    flight = assessment.result.flight
    yield f'<section class="{_TONES[assessment.verdict]}">' + _tag("h2", assessment.verdict)
    concerns = [text for _, text in assessment.concerns()] + [
        f"The log: {w}." for w in flight.warnings
    ]
    if concerns:
        yield "<ul>" + "".join(_tag("li", text) for text in concerns) + "</ul>"
    yield _tag(
        "p",
        "A replay cannot close the loop. Fly in shadow mode first, then switch on in a"
        " hover, with room.",
    )
    yield "</section>"
    flown = assessment.model.notes.get("fit", {}).get("feedforward", {})
    margins = ", ".join(f"{fit['margin']:.2f} {group}" for group, fit in flown.items())
    yield _tag("h2", "Summary")
    yield _table(
        ("Measure", "Value"),
        [
            ("Usable flight", f"{flight.usable_s:.1f} s at {1 / flight.period_s:.0f} Hz"),
            ("Forecast error over the best rival's", f"{assessment.ratio:.2f}"),
            (
                "Time outside the training range",
                f"{assessment.outside_share * flight.usable_s:.1f} s"
                f" ({assessment.outside_share:.0%})",
            ),
            ("Stability margin of the feedforward", margins or "not checked"),
            ("Guard events", len(assessment.events)),
        ],
    )


def _tracking(assessment: Assessment) -> Iterator[str]:
    if not assessment.baseline:
        return
    flights = {"with compensation": assessment.result.flight, "without": assessment.baseline}
    errors = {name: 100 * flight.tracking_errors for name, flight in flights.items()}
    yield _tag("h2", "Tracking error")
    yield _tag("p", "From the position setpoint, over all airborne time: the climb counts too.")
    yield _table(
        ("Flight", "Log", "Mean (cm)", "Median (cm)", "95th percentile (cm)"),
        [
            (
                name,
                flights[name].name,
                f"{e.mean():.1f}",
                f"{np.median(e):.1f}",
                f"{np.percentile(e, 95):.1f}",
            )
            for name, e in errors.items()
        ],
    )
    yield _image(
        figures.distributions(errors, "position error (cm)"), "Distribution of the position error"
    )


def _scores(assessment: Assessment) -> Iterator[str]:
    result, (best, best_result) = assessment.result, assessment.rivals[0]
    yield _tag("h2", "Forecast error")
    yield _tag(
        "p",
        "The estimate against the mean disturbance over the next 0.2 s; lower is better. The rivals"
        " are tuned on this very log, with no regard for stability. The feedforward is tuned for"
        " tracking within its margin, so its forecast is expected to be worse than the estimate's.",
    )
    yield _table(
        ("Method", "m/s²", "Tuning"),
        [
            ("learned estimate", f"{result.forecast_error:.3f}", "from training"),
            ("learned feedforward", f"{result.feedforward_forecast_error:.3f}", "from training"),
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
    yield _image(
        figures.distributions(sizes, "forecast error (m/s²)"), "Distribution of the forecast error"
    )


def _signals(assessment: Assessment) -> Iterator[str]:
    yield _tag("h2", "Estimate and measured disturbance")
    yield _image(
        figures.estimate_against_measured(assessment.result),
        "Estimate and measured disturbance per axis",
    )


def _events(assessment: Assessment) -> Iterator[str]:
    events = assessment.events
    yield _tag("h2", "Guard events")
    if not events:
        yield _tag(
            "p",
            "At its default limits the guard would never have faded the feedforward in the air.",
        )
        return
    yield _table(
        ("Time in the log (s)", "The feedforward would fade for"),
        [(f"{t:.1f}", why) for t, why in events[:_EVENTS_SHOWN]],
    )
    if len(events) > _EVENTS_SHOWN:
        yield _tag("p", f"And {len(events) - _EVENTS_SHOWN} more.")
