"""Designs the feedforward in the setpoint's terms, for one vehicle and its own controller."""

from functools import partial
from typing import Any

from coupled_dob.features.feature_map import FeatureMap
from coupled_dob.feedforward.fit.closed_loop import Believed, ClosedLoop
from coupled_dob.feedforward.fit.poles import tune
from coupled_dob.feedforward.fit.theta import Physics, fit_plan
from coupled_dob.feedforward.trained import FeedforwardModel, GroupDesign
from coupled_dob.identification.controller import IDENTIFIED
from coupled_dob.identification.knowledge import MEASURED, PROBED_DOUBT, Knowledge
from coupled_dob.identification.known import Known
from coupled_dob.training.settings import Settings
from coupled_dob.vehicle.cascade import GROUPS, HORIZONTAL, VERTICAL

_UNKNOWN_PERIOD_S = 0.0333  # where no companion computer made the log: as slow as MAVROS streams
_SLOWEST_PERIOD_S = 0.1


def closed_loop(known: Known, group: str, knowledge: Knowledge | None = None) -> ClosedLoop:
    """On the vehicles that the logs leave plausible, or on those of `knowledge`."""
    identified, logged = known.identified, known.identified.groups[group]
    periods = [flight.period_s for flight in known.flights if flight.guidance]
    period_s = min(round(max(periods, default=_UNKNOWN_PERIOD_S), 4), _SLOWEST_PERIOD_S)
    believed = Believed(identified.gains.of(group), logged.dynamics, known.link_delay_s, period_s)
    return ClosedLoop((knowledge or logged).plausible, believed, known.noise[group])


def design_feedforward(
    known: Known, features: FeatureMap, settings: Settings
) -> tuple[FeedforwardModel, dict[str, Any]]:
    """The model, and notes on it."""
    identified, designs = known.identified, {}
    notes: dict[str, dict[str, Any]] = {}
    for group, knowledge in identified.groups.items():
        loop = closed_loop(known, group)
        tuned = partial(
            tune,
            min_margin=settings.min_margin,
            is_level=group == HORIZONTAL,
            bandwidth=settings.bandwidth,
        )
        tracking, plain = tuned(loop, tracking=True), tuned(loop, tracking=False)
        verdict = loop.judge(tracking)
        uncertainty = knowledge.uncertainty(loop.believed.gains, known.link_delay_s)
        designs[group] = GroupDesign(
            knowledge.dynamics, tracking, plain, verdict.command_noise, uncertainty
        )
        notes[group] = {
            "gains_source": identified.sources[group],
            "noise": known.noise[group]._asdict(),
            "px4_alone": loop.own().notes(),
            "tracking": verdict.notes(),
            "plain": loop.judge(plain, also_without_feedback=True).notes(),
            "probe_cut": 0.0,
        }
        if knowledge.doubt > PROBED_DOUBT:
            probed = closed_loop(known, group, knowledge.as_if_probed())
            better, now = (
                probed.judge(t).error_m for t in (tuned(probed, tracking=True), tracking)
            )
            notes[group]["probe_cut"] = max(1 - better / now, 0.0)
    horizontal, vertical = designs[HORIZONTAL], designs[VERTICAL]
    physics = Physics(
        (horizontal.dynamics, horizontal.dynamics, vertical.dynamics),
        known.vehicle.can.tilts_by_gravity,
    )
    plan = fit_plan(
        physics, identified.gains, features, [] if known.is_dull else known.sample, settings
    )
    for group in GROUPS:
        notes[group]["ridge"] = plan.ridges[group]
    model = FeedforwardModel(
        identified.gains,
        known.link_delay_s,
        loop.believed.period_s,
        horizontal,
        vertical,
        *plan[:3],
    )
    source = identified.figures[HORIZONTAL]["link_delay_s"].source
    return model, {"link_delay_source": IDENTIFIED if source == MEASURED else source, **notes}
