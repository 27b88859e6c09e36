"""Designs the feedforward in the setpoint's terms, for one vehicle and its own controller."""

from dataclasses import replace
from typing import Any

from coupled_dob.features.feature_map import FeatureMap
from coupled_dob.feedforward.fit.closed_loop import Believed, ClosedLoop
from coupled_dob.feedforward.fit.command_loop import CommandLoop
from coupled_dob.feedforward.fit.poles import IDLE, Aim, tune
from coupled_dob.feedforward.fit.theta import Physics, fit_plan
from coupled_dob.feedforward.trained import FeedforwardModel, GroupDesign, Reading
from coupled_dob.identification.controller import IDENTIFIED
from coupled_dob.identification.knowledge import MEASURED, PROBED_DOUBT, Knowledge, margins_to_keep
from coupled_dob.identification.known import Known
from coupled_dob.logs.flight import fit_hover_thrust
from coupled_dob.training.settings import Settings
from coupled_dob.vehicle.cascade import GROUPS, HORIZONTAL, VERTICAL, AxisGains, CascadeGains
from coupled_dob.vehicle.outside_force import Mounting

_UNKNOWN_PERIOD_S = 0.0333  # where no companion computer made the log: as slow as MAVROS streams
_SLOWEST_PERIOD_S = 0.1
_SLOWEST_INTEGRATOR = 0.06  # 1/s
LOAD_SHIFT_M = 0.03  # of the centre of gravity, after calibration


def own_lift(known: Known) -> float:
    """The hover's thrust over the assumed one, where a probe shows the user's own controller.

    It is 0 for any other logs.
    """
    horizontal = known.identified.groups[HORIZONTAL]
    is_probed = any(flight.guidance and flight.guidance.was_probed for flight in known.flights)
    is_shown = is_probed and horizontal.is_guided and not horizontal.sees_attitude
    if not is_shown or known.vehicle.can.takes_setpoints:
        return 0.0
    return fit_hover_thrust(known.flights) / known.vehicle.hover_thrust


def closed_loop(known: Known, group: str, knowledge: Knowledge | None = None) -> ClosedLoop:
    """On the vehicles that the logs leave plausible, or on those of `knowledge`."""
    identified, logged = known.identified, known.identified.groups[group]
    periods = [flight.period_s for flight in known.flights if flight.guidance]
    period_s = min(round(max(periods, default=_UNKNOWN_PERIOD_S), 4), _SLOWEST_PERIOD_S)
    gains, knowledge = identified.gains.of(group), knowledge or logged
    if lift := own_lift(known):
        logged, knowledge = (replace(each, lift=lift) for each in (logged, knowledge))
        gains = gains._replace(velocity_d=logged.likely.values["velocity_d"])
        gains = _without_doubtful_integrator(gains)
    believed = Believed(
        gains, logged.dynamics, known.link_delay_s, period_s, logged.likely.mounting
    )
    if lift:
        return CommandLoop(knowledge.plausible, believed, known.noise[group])
    shifts = (LOAD_SHIFT_M, -LOAD_SHIFT_M) if known.noise[group].force else ()
    shifted = [logged.likely._replace(axis=axis).shifted(m) for m in shifts for axis in (1, -1)]
    return ClosedLoop(knowledge.plausible, believed, known.noise[group], shifted)


def _aim(loop: ClosedLoop, group: str, settings: Settings) -> Aim:
    margins = margins_to_keep(settings.min_margin, loop.own().margins)
    return Aim(margins, group == HORIZONTAL, settings.bandwidth, settings.max_body_rate)


def _without_doubtful_integrator(gains: AxisGains) -> AxisGains:
    """A probe cannot tell a very slow one from none, and a false one would hold an offset."""
    stiffness = gains.velocity_p * gains.position_p + gains.velocity_i
    if gains.position_p * gains.velocity_i > _SLOWEST_INTEGRATOR * stiffness:
        return gains
    return gains._replace(position_p=stiffness / gains.velocity_p, velocity_i=0.0)


def design_feedforward(
    known: Known, features: FeatureMap, settings: Settings
) -> tuple[FeedforwardModel, dict[str, Any]]:
    """The model, and notes on it."""
    identified, designs, gains, tuned = known.identified, {}, {}, {}
    notes: dict[str, dict[str, Any]] = {}
    for group, knowledge in identified.groups.items():
        loop = closed_loop(known, group)
        aim = _aim(loop, group, settings)._replace(shaper=identified.gains.parameters)
        is_served = group in known.vehicle.can.groups
        tracking, gusts = tuned[group] = tune(loop, aim, tracking=True) if is_served else IDLE
        plain = (tune(loop, aim, tracking=False) if is_served else IDLE).feedback
        verdict = loop.judge(tracking, gusts)
        uncertainty = knowledge.uncertainty(identified.gains.of(group), known.link_delay_s)
        reading, gains[group], likely = Reading(), loop.believed.gains, knowledge.likely.values
        if isinstance(loop, CommandLoop):
            inner = likely["velocity_d"] if group == HORIZONTAL else 0.0
            reading = Reading(likely["thrust_scale"], likely["stamp_s"], loop.lead, inner)
        designs[group] = GroupDesign(
            loop.believed.dynamics, tracking, plain, verdict.command_noise, uncertainty, reading
        )
        notes[group] = {
            "gains_source": identified.sources[group],
            "noise": known.noise[group]._asdict() | {"force": [*known.noise[group].force]},
            "px4_alone": loop.own().notes(),
            "tracking": verdict.notes(),
            "plain": loop.judge(plain, also_without_feedback=True).notes(),
            "probe_cut": 0.0,
        }
        if is_served and knowledge.doubt > PROBED_DOUBT:
            probed = closed_loop(known, group, knowledge.as_if_probed())
            retuned = tune(
                probed, _aim(probed, group, settings)._replace(shaper=aim.shaper), tracking=True
            )
            better, now = (probed.judge(*each).error_m for each in (retuned, tuned[group]))
            notes[group]["probe_cut"] = max(1 - better / now, 0.0)
    horizontal, vertical = designs[HORIZONTAL], designs[VERTICAL]
    physics = Physics(
        (horizontal.dynamics, horizontal.dynamics, vertical.dynamics),
        known.vehicle.can.tilts_by_gravity,
    )
    lift = own_lift(known)
    cascade = CascadeGains(gains[HORIZONTAL], gains[VERTICAL], *identified.gains[2:])
    sample = [] if known.is_dull or lift else known.sample
    plan = fit_plan(physics, cascade, features, sample, settings)
    for group in GROUPS:
        notes[group]["ridge"] = plan.ridges[group]
    mounting = (
        identified.groups[HORIZONTAL].likely.mounting
        if known.noise[HORIZONTAL].force
        else Mounting()
    )
    model = FeedforwardModel(
        cascade,
        known.link_delay_s,
        loop.believed.period_s,
        horizontal,
        vertical,
        *plan[:3],
        lift,
        tuned[HORIZONTAL].gusts,
        mounting,
    )
    source = identified.figures[HORIZONTAL]["link_delay_s"].source
    return model, {"link_delay_source": IDENTIFIED if source == MEASURED else source, **notes}
