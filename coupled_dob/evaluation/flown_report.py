"""The report's sections on the flight that was flown."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from coupled_dob.evaluation import flown_figures
from coupled_dob.evaluation.flown import AXES, FlownFlight
from coupled_dob.evaluation.logged_wind import logged_wind
from coupled_dob.evaluation.page import image, table, tag
from coupled_dob.logs.flight import LANDING_S, TAKE_OFF_S
from coupled_dob.model.parts import Model

_EPISODES_SHOWN = 60
_SPREAD = "Mean (cm)", "95th percentile (cm)", "Peak (cm)"
_UNTRUE = (
    "This is the estimated position's error. The true one can be several times larger; to see it,"
    " give --truth a motion-capture or RTK topic, or a simulator's ULog."
)
_TRUE = (
    "The true position is moved and turned to fit the estimated one, since their origins differ."
    " So a constant error of the estimator does not show. Nothing on board can cancel the rest."
)


def flown_sections(flown: FlownFlight, model: Model) -> Iterator[str]:
    figures = flown.figures(flown.counts)
    yield tag("h2", "Measured: this flight")
    if figures["mean_error_m"] is None:
        yield tag(
            "p",
            "Beyond take-off and landing, the log holds no position setpoint that was followed,"
            " so it shows no error.",
        )
    else:
        yield from _errors(flown, figures)
    yield image(
        flown_figures.over_time(flown), "The error, the node's state and the body rate against time"
    )
    yield from _timeline(flown)
    if figures["mean_error_m"] is not None:
        yield tag("h2", "Measured: the error on the path")
        yield image(flown_figures.on_the_path(flown), "The path, coloured by the error")
    wind = (
        logged_wind(flown.flight, model)
        if model.drag and flown.flight.attitudes() is not None
        else None
    )
    if wind is not None and np.isfinite(wind).any():
        yield tag("h2", "Estimated: the wind")
        yield tag(
            "p",
            "The air's velocity, from the outside force and the model's drag."
            " The band is two sigma.",
        )
        yield image(flown_figures.wind_over_time(flown, wind), "The wind against time")


def _errors(flown: FlownFlight, figures: dict[str, Any]) -> Iterator[str]:
    rate = figures["body_rate_deg_s"]
    yield tag(
        "p",
        f"The distance from the autopilot's position setpoint, over {figures['seconds']:.0f} s."
        f" Stops count. What is shaded does not: the {TAKE_OFF_S:g} s after take-off, the"
        f" {LANDING_S:g} s before landing, and any time without a setpoint or outside the range"
        " that was given." + ("" if rate is None else f" The body rate was {rate:.1f} °/s RMS."),
    )
    rows = {
        "Estimated position": figures,
        **{f"… {axis}": figures["by_axis"][axis] for axis in AXES},
    }
    if "true" in figures:
        rows |= {"True position": figures["true"], "The estimator's own": figures["estimator"]}
    yield table(("Error of", *_SPREAD), [(name, *_centimetres(row)) for name, row in rows.items()])
    yield tag("p", _TRUE if "true" in figures else _UNTRUE)
    if parts := {name: flown.figures(rows) for name, rows in flown.parts.items()}:
        yield table(
            ("Part", "Time (s)", *_SPREAD, "Body rate (°/s)", "Speed (m/s)"),
            [
                (
                    *(name, f"{part['seconds']:.0f}", *_centimetres(part)),
                    *(_shown(part["body_rate_deg_s"]), _shown(part["mean_speed_m_s"])),
                )
                for name, part in parts.items()
            ],
        )


def _timeline(flown: FlownFlight) -> Iterator[str]:
    episodes, source = flown.timeline
    remedy = (
        ""
        if flown.flight.node_states
        else " A bag with /diagnostics would tell what it did, and why."
    )
    yield tag(
        "p",
        (f"The timeline rests on {source}." if source else "The log does not show the node.")
        + remedy,
    )
    if episodes:
        yield table(
            ("From (s)", "For (s)", "Feedforward", "What was said" if not remedy else "What shows"),
            [
                (f"{e.start_s:.1f}", f"{e.seconds:.1f}", e.state, e.words)
                for e in episodes[:_EPISODES_SHOWN]
            ],
        )
    if len(episodes) > _EPISODES_SHOWN:
        yield tag("p", f"And {len(episodes) - _EPISODES_SHOWN} more, which --json lists.")


def _centimetres(figures: dict[str, Any]) -> list[str]:
    return [_shown(figures[f"{name}_error_m"], 100) for name in ("mean", "p95", "peak")]


def _shown(value: float | None, scale: float = 1.0) -> str:
    return "unknown" if value is None else f"{scale * value:.1f}"
