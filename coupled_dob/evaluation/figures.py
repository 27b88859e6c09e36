"""The pictures, each as PNG bytes."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from coupled_dob.arrays import Array
from coupled_dob.evaluation import paper
from coupled_dob.evaluation.replay import Replay
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.fly import Outcome

OURS, OTHER, TRUTH = "#0072B2", "#D55E00", "#333333"
_COLOURS = {
    "baseline": "#777777",
    "ndo": OTHER,
    "eso": "#009E73",
    "l1": "#E69F00",
    "evolver": "#CC79A7",
    "learned": OURS,
}
MOST_POINTS = 20_000


def canvas(width: float, height: float, *grid: int, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), constrained_layout=True)
    return figure, figure.subplots(*grid, **options)


def png(figure: Figure) -> bytes:
    for axes in figure.axes:
        axes.spines["top"].set_visible(False)
        axes.spines["right"].set_visible(False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120)
    return image.getvalue()


def flight_comparison(baseline: Outcome, learned: Outcome) -> bytes:
    figure, (above, errors) = canvas(11, 4.6, 1, 2, gridspec_kw={"width_ratios": [1, 1.5]})
    for outcome, name, colour in ((baseline, "without", OTHER), (learned, "with", OURS)):
        size = 100 * np.linalg.norm(outcome.errors, axis=1)
        above.plot(outcome.position[:, 1], outcome.position[:, 0], color=colour)
        errors.plot(
            STEP_S * np.arange(len(size)),
            size,
            color=colour,
            label=f"{name} compensation: mean {size.mean():.1f} cm",
        )
    above.plot(learned.wanted[:700, 1], learned.wanted[:700, 0], ":", color=TRUTH, label="setpoint")
    above.set(title="Path from above", xlabel="east (m)", ylabel="north (m)", aspect="equal")
    errors.set(
        title="Position error, with 35 % payload in gusts up to 5 m/s",
        xlabel="time (s)",
        ylabel="cm",
    )
    errors.set_ylim(0, 1.2 * errors.get_ylim()[1])
    above.locator_params(nbins=5)
    above.legend(loc="center", frameon=False)
    errors.legend(loc="upper right", frameon=False)
    return png(figure)


def learning_errors(errors: Mapping[str, Array]) -> bytes:
    figure, panels = canvas(13, 3.8, 1, len(errors))
    for panel, (name, table) in zip(panels, errors.items(), strict=True):
        image = panel.imshow(table, norm=LogNorm(), origin="lower", aspect="auto")
        panel.set_xticks(range(len(paper.DEGREES)), paper.DEGREES)
        panel.set_yticks(range(len(paper.NOISE_VARIANCES)), paper.NOISE_VARIANCES)
        panel.set(title=name, xlabel="p", ylabel="noise variance")
        figure.colorbar(image, ax=panel, label="test MAE")
    return png(figure)


def second_order(study: paper.SecondOrderStudy) -> bytes:
    figure, ((tracking, estimation), (bars, poles)) = canvas(12, 7, 2, 2)
    for method, run in study.runs.items():
        t = paper.STEP_S * np.arange(len(run.tracking_error))
        for panel, error in ((tracking, run.tracking_error), (estimation, run.estimation_error)):
            per_second = np.abs(error).reshape(-1, 100).mean(axis=1)
            panel.semilogy(t[50::100], per_second, color=_COLOURS[method], label=method)
        bars.bar_label(
            bars.bar(method, run.tracking_mae, color=_COLOURS[method], log=True), fmt="%.3g"
        )
    tracking.set(title="Tracking error, mean over each second", xlabel="time (s)")
    estimation.set(title="Estimation error, mean over each second", xlabel="time (s)")
    estimation.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    bars.set(title="Tracking MAE")
    poles.plot(
        np.linspace(0, paper.DURATION_S, len(study.eigenvalues)),
        study.eigenvalues.real,
        color=OURS,
    )
    poles.set(title="Real parts of the observer's eigenvalues", xlabel="time (s)", ylim=(-0.5, 0))
    return png(figure)


def estimate_against_measured(result: Replay) -> bytes:
    figure, panels = canvas(11, 6.5, 3, 1, sharex=True)
    rows = np.flatnonzero(np.isfinite(result.target[:, 0]))
    shown = slice(rows[0], rows[-1] + 1, max((rows[-1] - rows[0]) // MOST_POINTS, 1))
    t, target = result.flight.elapsed_s[shown], result.target[shown]
    estimate = np.where(np.isfinite(target), result.disturbance[shown], np.nan)
    for axis, (panel, name) in enumerate(zip(panels, ("north", "east", "down"), strict=True)):
        panel.plot(
            t, target[:, axis], color="#999999", linewidth=1.6, label="measured over the next 0.2 s"
        )
        panel.plot(t, estimate[:, axis], color=OURS, linewidth=0.8, label="estimate")
        panel.set_ylabel(f"{name} (m/s²)")
    panels[0].legend(ncol=2, frameon=False, loc="lower right", bbox_to_anchor=(1, 1))
    panels[-1].set_xlabel("time in the log (s)")
    return png(figure)


def distributions(samples: Mapping[str, Array], label: str) -> bytes:
    """Cumulative, with ours first."""
    figure, panel = canvas(11, 3.2, 1, 1)
    shares = np.linspace(0, 99, 200)
    for (name, values), colour in zip(samples.items(), (OURS, OTHER), strict=True):
        panel.plot(np.nanpercentile(values, shares), shares, color=colour, label=name)
    panel.set(xlabel=label, ylabel="% of the time below", xlim=0, ylim=(0, 100))
    panel.legend(frameon=False, loc="lower right")
    panel.grid(alpha=0.3)
    return png(figure)


def responses(trained: Mapping[str, Any], logged: Mapping[str, Any]) -> bytes:
    """Each has, by group of axes, what Knowledge.band gives. A model may have kept none."""
    figure, panels = canvas(11, 5.5, 2, 2, sharex=True)
    for (gain, phase), group in zip(panels.T, logged, strict=True):
        for band, name, colour in (
            (logged[group], "this log", OTHER),
            (trained[group], "training", OURS),
        ):
            for panel, part, scale in (
                ((gain, "gain", 1.0), (phase, "phase", 180 / np.pi)) if band else ()
            ):
                middle, low, high = (
                    scale * np.array(band[part + end]) for end in ("", "_low", "_high")
                )
                panel.semilogx(band["frequency"], middle, color=colour, label=name)
                panel.fill_between(
                    band["frequency"], low, high, color=colour, alpha=0.22, linewidth=0
                )
                panel.grid(alpha=0.3)
        gain.set(
            title=f"{group.capitalize()} acceleration for each unit of command",
            ylabel="gain",
            ylim=0,
        )
        phase.set(xlabel="frequency (rad/s)", ylabel="phase (degrees)")
        phase.set_xticks((1, 2, 5, 10, 20), ("1", "2", "5", "10", "20"))
    panels[0, 0].legend(frameon=False, loc="lower left", title="shaded: still plausible")
    return png(figure)
