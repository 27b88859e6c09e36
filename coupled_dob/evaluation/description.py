"""What a model knows of its vehicle, in words."""

from coupled_dob.evaluation.prediction import flies_on_setpoints
from coupled_dob.identification.controller import ASSUMED, GIVEN, IDENTIFIED, LOGGED
from coupled_dob.model.parts import Model
from coupled_dob.vehicle.cascade import GROUPS

_SOURCES = {
    GIVEN: "from the parameter file",
    LOGGED: "from the ULog's parameters",
    IDENTIFIED: "identified from the flight",
    ASSUMED: "PX4's defaults, assumed",
}


def describe_controller(model: Model) -> list[str]:
    """The dynamics and the margin of the feedforward that flies, then its gains and its link."""
    feedforward, notes, lines = model.feedforward, model.notes, []
    for group in GROUPS:
        found = notes["identified"][group]
        lag_s, drag = found["lag_s"] + found["delay_s"], found["drag"]
        margin = notes["fit"].get("feedforward", {}).get(group, {}).get("margin")
        if feedforward and flies_on_setpoints(model):
            dynamics = getattr(feedforward, group).dynamics
            lag_s, drag = dynamics.lumped[0], dynamics.drag
            margin = notes["tracker"][group]["tracking"]["margin"]
        lines.append(
            f"{group}: lag {lag_s:.2f} s, drag {drag:.2f} 1/s, stability margin"
            f" {f'{margin:.2f}' if margin else 'not checked'}"
        )
    if feedforward:
        for group in GROUPS:
            kp, kv, ki, kd = feedforward.gains.of(group)
            source = _SOURCES[notes["tracker"][group]["gains_source"]]
            lines.append(
                f"{group} gains: position {kp:g}, velocity P {kv:g} I {ki:g} D {kd:g} ({source})"
            )
        source = notes["tracker"]["link_delay_source"]
        lines.append(f"link: {1000 * feedforward.link_delay_s:.0f} ms there and back ({source})")
    return lines
