"""Pictures of the flight that was flown, as PNG bytes."""

from typing import Any

import numpy as np
from matplotlib.patches import Patch

from coupled_dob.arrays import Array
from coupled_dob.evaluation.figures import MOST_POINTS, OTHER, OURS, TRUTH, canvas, png
from coupled_dob.evaluation.flown import AXES, FlownFlight
from coupled_dob.evaluation.timeline import FULL, IDLE, INTERRUPTED, REDUCED, SHADOW

_STATES = {
    FULL: "#009E73",
    REDUCED: "#E69F00",
    INTERRUPTED: "#C62828",
    SHADOW: "#56B4E9",
    IDLE: "#DDDDDD",
}
_AXIS_COLOURS = OURS, OTHER, "#009E73"


def over_time(flown: FlownFlight) -> bytes:
    """The error, what the node did, the error by axis, and the body rate."""
    heights = {"height_ratios": [3, 0.45, 2, 1.6]}
    figure, (size, strip, axes, rate) = canvas(11, 7.5, 4, 1, sharex=True, gridspec_kw=heights)
    shown = _in_the_air(flown)
    t, errors, counts = (
        flown.flight.elapsed_s[shown],
        100 * flown.errors[shown],
        flown.counts[shown],
    )
    distances = np.linalg.norm(errors, axis=1)
    if flown.true_position is not None:
        true = 100 * np.linalg.norm(flown.true_position - flown.wanted, axis=1)[shown]
        size.plot(t, true, color=OTHER, linewidth=1, label="true position")
        distances = np.fmax(distances, true)
    size.plot(
        t, np.linalg.norm(errors, axis=1), color=TRUTH, linewidth=1, label="estimated position"
    )
    for axis, (name, colour) in enumerate(zip(AXES, _AXIS_COLOURS, strict=True)):
        axes.plot(t, errors[:, axis], color=colour, linewidth=0.9, label=name)
    rates = np.degrees(flown.body_rate[shown])
    rate.plot(t, rates, color=TRUTH, linewidth=0.6)
    reach = _reach(errors[counts])
    size.set(ylabel="error (cm)", ylim=(0, _reach(distances[counts])))
    axes.set(ylabel="by axis (cm)", ylim=(-reach, reach))
    rate.set(
        ylabel="body rate (°/s)", ylim=(0, _reach(rates[counts])), xlabel="time in the log (s)"
    )
    for panel in (size, axes, rate):
        shade = {"color": "#000000", "alpha": 0.08, "linewidth": 0}
        panel.fill_between(t, 0, 1, ~counts, transform=panel.get_xaxis_transform(), **shade)
    for panel in (size, axes):
        panel.legend(ncol=3, frameon=False, loc="lower right", bbox_to_anchor=(1, 0.97))
    _strip(strip, flown)
    rate.set_xlim(t[0], t[-1])
    return png(figure)


def on_the_path(flown: FlownFlight) -> bytes:
    figure, (above, height) = canvas(11, 4.4, 1, 2)
    rows = np.flatnonzero(flown.counts)
    rows = rows[:: max(len(rows) // MOST_POINTS, 1)]
    (north, east, down), wanted = flown.position[rows].T, flown.wanted[rows].T
    t, errors = flown.flight.elapsed_s[rows], 100 * np.linalg.norm(flown.errors[rows], axis=1)
    above.plot(wanted[1], wanted[0], color="#999999", linewidth=1, zorder=0)
    dots = above.scatter(east, north, 4, errors, vmin=0)
    height.plot(t, -wanted[2], color="#999999", linewidth=1, zorder=0)
    height.scatter(t, -down, 4, errors, vmin=0)
    above.set(title="From above, with the setpoint in grey", xlabel="east (m)", ylabel="north (m)")
    above.set_aspect("equal", "datalim")
    height.set(title="Height", xlabel="time in the log (s)", ylabel="m")
    figure.colorbar(dots, ax=height, label="error (cm)")
    return png(figure)


def wind_over_time(flown: FlownFlight, wind: Array) -> bytes:
    """`wind` is as `logged_wind` gives it."""
    figure, panels = canvas(11, 3.8, 2, 1, sharex=True)
    shown = _in_the_air(flown)
    t, (*parts, sigma) = flown.flight.elapsed_s[shown], wind[shown].T
    for panel, part, name in zip(panels, parts, AXES, strict=False):
        panel.plot(t, part, color=OURS)
        panel.fill_between(
            t, part - 2 * sigma, part + 2 * sigma, color=OURS, alpha=0.2, linewidth=0
        )
        panel.set_ylabel(f"to the {name} (m/s)")
        panel.grid(alpha=0.3)
    panels[-1].set_xlabel("time in the log (s)")
    return png(figure)


def _in_the_air(flown: FlownFlight) -> slice:
    rows = np.flatnonzero(flown.flight.airborne)
    return slice(rows[0], rows[-1] + 1, max((rows[-1] - rows[0]) // MOST_POINTS, 1))


def _reach(values: Array) -> float:
    """Take-off and landing may go off the scale."""
    return 1.3 * float(np.nan_to_num(np.abs(values)).max(initial=1.0))


def _strip(panel: Any, flown: FlownFlight) -> None:
    episodes = flown.timeline.episodes
    for state, colour in _STATES.items():
        spans = [(each.start_s, each.seconds) for each in episodes if each.state == state]
        panel.broken_barh(spans, (0, 1), facecolors=colour)
    keys = [
        Patch(color=c, label=s) for s, c in _STATES.items() if any(e.state == s for e in episodes)
    ]
    keys = keys or [Patch(color="#FFFFFF", label="the log does not tell")]
    panel.legend(handles=keys, ncol=5, frameon=False, loc="lower right", bbox_to_anchor=(1, 0.8))
    panel.set(yticks=[], ylim=(0, 1))
    panel.set_ylabel("feedforward", rotation=0, ha="right", va="center")
