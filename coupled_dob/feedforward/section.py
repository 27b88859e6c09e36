"""The feedforward's part of a model file, which format version 2 added."""

import math
from typing import Any

from coupled_dob.ardupilot.parameters import Parameters
from coupled_dob.arrays import Array
from coupled_dob.decomposition.shapes import check_shapes, checked_basis
from coupled_dob.features.feature_map import FeatureMap
from coupled_dob.feedforward.error_observer import FeedbackTuning
from coupled_dob.feedforward.gusts import NO_GUSTS, GustTuning
from coupled_dob.feedforward.plan_features import OTHER_AXES_TERMS, OWN_TERMS, PlanFeatures
from coupled_dob.feedforward.trained import FeedforwardModel, GroupDesign, Reading
from coupled_dob.vehicle.cascade import GROUPS, AxisGains, CascadeGains, Limits
from coupled_dob.vehicle.dynamics import Dynamics, Uncertainty
from coupled_dob.vehicle.outside_force import Mounting

FEEDFORWARD_ARRAYS = ("plan_theta", "plan_spread", "plan_exponents", "plan_scale")


def pack_feedforward(feedforward: FeedforwardModel) -> tuple[dict[str, Any], dict[str, Array]]:
    """Its YAML section and its arrays."""
    limits = feedforward.gains.limits
    section: dict[str, Any] = {
        "link_delay_s": feedforward.link_delay_s,
        "period_s": feedforward.period_s,
        "limits": limits and limits._asdict(),
    }
    for group in GROUPS:
        parts = {"gains": feedforward.gains.of(group), **getattr(feedforward, group)._asdict()}
        noise, parts["reach"] = parts.pop("noise"), parts.pop("uncertainty")
        if not feedforward.lift:
            del parts["reading"]
        section[group] = {**{name: part._asdict() for name, part in parts.items()}, "noise": noise}
    if feedforward.lift:
        section["lift"] = feedforward.lift
    if feedforward.gains.parameters:
        section["ardupilot"] = feedforward.gains.parameters.named()
    for name, absent in (("gusts", NO_GUSTS), ("mounting", Mounting())):
        if (part := getattr(feedforward, name)) != absent:
            section[name] = part._asdict()
    features = feedforward.features
    values = feedforward.theta, feedforward.spread, features.basis.exponents, features.scale
    return section, dict(zip(FEEDFORWARD_ARRAYS, values, strict=True))


def unpack_feedforward(
    section: dict[str, Any], arrays: dict[str, Array], shared: FeatureMap
) -> FeedforwardModel:
    """Raises ValueError, TypeError or LookupError for one that was written wrong."""
    theta, spread, exponents, scale = [arrays[name] for name in FEEDFORWARD_ARRAYS]
    width = shared.encoder.linear.shape[2] + OWN_TERMS + OTHER_AXES_TERMS
    terms = len(exponents)
    shapes = (3, terms), (3, terms, terms), (terms, width), (3, width)
    check_shapes(arrays, FEEDFORWARD_ARRAYS, shapes)
    limits = section["limits"] and Limits(**section["limits"])
    gains = [AxisGains(**section[group]["gains"]) for group in GROUPS]
    horizontal, vertical = designs = [
        GroupDesign(
            Dynamics(**section[group]["dynamics"]),
            FeedbackTuning(**section[group]["tracking"]),
            FeedbackTuning(**section[group]["plain"]),
            section[group]["noise"],
            Uncertainty(**section[group].get("reach", {})),
            Reading(**section[group].get("reading", {})),
        )
        for group in GROUPS
    ]
    positive = [section["period_s"], scale.min(), *(limits or ()), *(g.velocity_p for g in gains)]
    positive += [x for d in designs for x in (*d.dynamics[:2], *d.tracking[:3], *d.plain[:3])]
    positive += [design.reading.scale for design in designs]
    gusts, mounting = (
        GustTuning(**section.get("gusts", {})),
        Mounting(**section.get("mounting", {})),
    )
    positive += [gusts.bandwidth, gusts.damping, gusts.floor]
    not_negative = [
        gusts.gain,
        gusts.lead_s,
        gusts.shortened_m,
        section.get("lift", 0.0),
        *(x for design in designs for x in design.reading[2:]),
        section["link_delay_s"],
        *gains[0],
        *gains[1],
        *horizontal.dynamics,
        *vertical.dynamics,
        *horizontal.uncertainty,
        *vertical.uncertainty,
    ]
    finite = [x for design in designs for x in (*design.tracking, *design.plain, design.noise)]
    finite += [design.reading.late_s for design in designs] + [*mounting]
    if not (
        min(positive) > 0 <= min(not_negative)
        and math.isfinite(sum(positive + not_negative + finite))
    ):
        raise ValueError("a setting of the feedforward is out of range")
    features = PlanFeatures(shared.spacing_s, shared.encoder, scale, checked_basis(exponents))
    timing = section["link_delay_s"], section["period_s"]
    parameters = Parameters.of(section["ardupilot"]) if "ardupilot" in section else None
    return FeedforwardModel(
        CascadeGains(gains[0], gains[1], limits, parameters),
        timing[0],
        timing[1],
        horizontal,
        vertical,
        features,
        theta,
        spread,
        section.get("lift", 0.0),
        gusts,
        mounting,
    )
