"""What a model knows of its vehicle, in words. Each figure is marked as measured or assumed."""

import math
from collections.abc import Mapping

from coupled_dob.evaluation.prediction import flies_on_setpoints, stated_margin
from coupled_dob.feedforward.fit.design import LOAD_SHIFT_M
from coupled_dob.identification.candidate import GAIN_NAMES
from coupled_dob.identification.controller import GIVEN, LOGGED
from coupled_dob.identification.knowledge import ASSUMED, MEASURED, UNCERTAIN, Figure
from coupled_dob.model.parts import Model
from coupled_dob.vehicle.cascade import GROUPS, HORIZONTAL

_SOURCES = {
    GIVEN: "from the parameter file",
    LOGGED: "from the log's parameters",
    ASSUMED: "PX4's defaults, assumed",
}
_GAINS = "position", "velocity P", "I", "D"
_GAINS_FORM = "position {:g}, velocity P {:g} I {:g} D {:g}"
_WORTH_A_PROBE = 0.1
_USUAL_WIND, _NARROW_WIND = 5.0, 0.25  # m/s, and its sigma as a share of it
_ASSUMED_LINK = (
    "the logs do not show the link's delay, so the margin holds for up to {:.0f} ms there and back;"
    " a bag recorded on the companion computer (calibrate.launch.py) would measure it"
)


def describe_vehicle(model: Model) -> list[str]:
    """The dynamics and the margin of the feedforward that flies, then its gains and its link."""
    lines, figures = (
        [],
        {group: trained_figures(model, group) for group in model.vehicle.can.groups},
    )
    for group, shown in figures.items():
        margin = stated_margin(model, group)
        lines.append(
            f"{group}: lag {in_words(shown['lag_s'], ' s')}, gain {in_words(shown['gain'])}, drag"
            f" {in_words(shown['drag'], ' 1/s')}, stability margin"
            f" {'not checked' if margin is None else f'{max(margin, 0):.2f}'}"
        )
    if model.feedforward:
        if parameters := model.feedforward.gains.parameters:
            gains = _GAINS_FORM.format(*parameters)
            lines += [
                f"horizontal gains: {gains} (ArduPilot's parameters)",
                "vertical: left to ArduPilot",
            ]
        else:
            lines += [f"{group} gains: {gains_in_words(figures[group])}" for group in GROUPS]
        link = in_words(figures[HORIZONTAL]["link_delay_s"], " ms", "{:.0f}", 1000)
        lines += [f"link, there and back: {link}", *margin_doubts(model)]
    return [*lines, *about_outside_force(model), *about_wind(model)]


def about_outside_force(model: Model) -> list[str]:
    if not (model.feedforward and flies_on_setpoints(model)):
        return []
    arm, gusts = trained_figures(model, HORIZONTAL).get("arm_m"), model.feedforward.gusts
    if not (arm and arm.source == MEASURED):
        return ["outside force: not fed forward, since only a probe measures the lever arm"]
    use = "not fed forward, since it would gain too little on this vehicle and state estimate"
    if gusts.gain:
        use = f"fed forward in gusts from {gusts.floor:.2f} m/s^2 RMS"
    shifted = max(model.notes["tracker"][HORIZONTAL]["tracking"].get("shifted_margin", 0.0), 0.0)
    return [
        f"lever arm: {in_words(arm, ' cm', '{:.1f}', 100)}; were it"
        f" {100 * LOAD_SHIFT_M:g} cm more or less, the margin would be {shifted:.2f}",
        f"outside force: {use}",
    ]


def about_wind(model: Model) -> list[str]:
    """Its range in a steady wind from ahead."""
    if not (drag := model.drag):
        return []
    sigma = math.hypot(*map(abs, drag.errors(complex(_USUAL_WIND))))
    lines = [
        f"wind: {_USUAL_WIND:g} m/s is read within {2 * sigma:.1f} m/s (two sigma, with a load"
        f" allowed for); drag was flown up to {drag.flown:.1f} m/s of airspeed"
    ]
    if sigma > _NARROW_WIND * _USUAL_WIND or drag.flown < _USUAL_WIND:
        lines.append(
            "  to narrow that, add a log of flying out and back, as fast as the winds that matter,"
            " and again with the nose turned by 90 degrees"
        )
    return lines


def trained_figures(model: Model, group: str) -> dict[str, Figure]:
    """Empty for a model that was trained before they were kept."""
    kept = model.notes.get("identified", {}).get(group, {}).get("figures", {})
    return {name: Figure(**figure) for name, figure in kept.items()}


def in_words(figure: Figure, unit: str = "", form: str = "{:.2f}", scale: float = 1.0) -> str:
    value, low, high = (form.format(scale * x) for x in figure[:3])
    if figure.source in (MEASURED, UNCERTAIN):
        return f"{value}{unit} ({figure.source}: {low} to {high})"
    return f"{value}{unit} ({figure.source})"


def gains_in_words(figures: Mapping[str, Figure]) -> str:
    gains = [figures[name] for name in GAIN_NAMES]
    if len({gain.source for gain in gains}) == 1 and gains[0].source in _SOURCES:
        values = _GAINS_FORM.format(*(g.value for g in gains))
        return f"{values} ({_SOURCES[gains[0].source]})"
    return ", ".join(f"{word} {in_words(gain)}" for word, gain in zip(_GAINS, gains, strict=True))


def margin_doubts(model: Model) -> list[str]:
    """What only a bag of the probe would settle."""
    doubts, link = [probe_advice(model)], trained_figures(model, HORIZONTAL).get("link_delay_s")
    if link and link.source == ASSUMED and model.feedforward and flies_on_setpoints(model):
        longest_s = (
            model.feedforward.link_delay_s + model.feedforward.horizontal.uncertainty.link_delay_s
        )
        doubts.append(_ASSUMED_LINK.format(1000 * longest_s))
    return [doubt for doubt in doubts if doubt]


def probe_advice(model: Model) -> str:
    """By the linear model, in the gusts that the feedforward is tuned for."""
    notes = model.notes.get("tracker") or {}
    cuts = {group: notes.get(group, {}).get("probe_cut", 0.0) for group in GROUPS}
    worthwhile = [f"{cut:.0%} {group}ly" for group, cut in cuts.items() if cut > _WORTH_A_PROBE]
    if not worthwhile or not flies_on_setpoints(model):
        return ""
    return (
        "the logs leave the quick motions in doubt, so this model is gentle;"
        " a probe (calibrate.launch.py) should cut its error in gusts by about "
        + " and ".join(worthwhile)
    )
