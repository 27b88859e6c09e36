"""Identifies a vehicle, its controller's gains and its link, with the doubt about each.

Gains that are given come first, then a ULog's, then those that the logs show, then PX4's defaults.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coupled_dob.identification.candidate import GAIN_NAMES, UNKNOWN_ARM, Candidate, unknowns
from coupled_dob.identification.equations import Evidence
from coupled_dob.identification.guided import guided_rows
from coupled_dob.identification.knowledge import ASSUMED, MEASURED, UNCERTAIN, Figure, Knowledge
from coupled_dob.identification.posterior import Equation, Posterior, Unknown, fit
from coupled_dob.identification.spectra import Stretch, stretches
from coupled_dob.logs.flight import Flight
from coupled_dob.vehicle.cascade import GROUPS, HORIZONTAL, VERTICAL, AxisGains, CascadeGains
from coupled_dob.vehicle.dynamics import Dynamics
from coupled_dob.vehicle.nominal import Vehicle

GIVEN, LOGGED, IDENTIFIED = "given", "logged", "identified"
GAIN_WORDS = dict(
    zip(
        GAIN_NAMES, ("position gain", "velocity gain", "integral gain", "damping gain"), strict=True
    )
)

_NEAR = 0.15  # a fitted gain within this share of PX4's default is taken for it
_NEGLIGIBLE = 0.05  # of any gain, in its own unit
_DISAGREEMENT = 1.2  # beyond a figure's range
_SAME_FIT = (30.0, 0.1)  # two fits whose χ² differ by less than this, or this share, are as good
_LAWLESS = 0.3
_OTHER_SETPOINTS = (
    "the logged setpoints do not explain the commanded thrust, so they were not used; record those"
    " that PX4 gets, as well as the planner's"
)
_PROBE_NOT_ADDED = (
    "the probe does not explain the commanded thrust, so it was not used; check that the controller"
    " adds coupled_dob/feedforward once, and that its reference stood still"
)
_ABSURD = 4.0  # spreads from usual: no pilot sets such a gain
_LEAST_TILT_LAG_S = 0.09  # a u that may lead the motion by less is taken for a measured attitude
_SEEN_ARM_M = 0.012  # its spread
_KNOWN_LAG = 0.12  # the spread of the attitude lag, where MC_ROLL_P is known


class Identified(NamedTuple):
    """`link_delay_s` is None where the logs cannot show it. The dicts are by group of axes."""

    gains: CascadeGains
    link_delay_s: float | None
    sources: dict[str, str]
    warnings: list[str]
    groups: dict[str, Knowledge]
    figures: dict[str, dict[str, Figure]]


def identify(
    flights: list[Flight],
    vehicle: Vehicle,
    given: CascadeGains | None,
    usual_delay_s: float,
) -> Identified:
    logged = [flight.gains for flight in flights if flight.gains]
    known = given or (logged[-1] if logged else None)
    warnings, sources, gains = [], {}, {}
    groups: dict[str, Knowledge] = {}
    figures: dict[str, dict[str, Figure]] = {}
    if not given and len(set(logged)) > 1:
        warnings.append("the logs were flown with different gains, and the last log's are used")
    parts, link = _parts(flights), None
    for group in GROUPS:
        usual = unknowns(group, vehicle.controller, usual_delay_s, any(g for _, g in parts))
        if group == HORIZONTAL and vehicle.attitude_lag_s:
            usual["lag_s"] = Unknown(vehicle.attitude_lag_s, _KNOWN_LAG)
        if known and known.parameters:  # read from the autopilot, and so beyond doubt
            usual |= _exact(known.of(group)) | {"leak": Unknown(0.0, 0.0, False)}
        if link:
            usual["link_delay_s"] = Unknown(link.value, (link.high - link.low) / 4, False)
        horizontal = groups[HORIZONTAL].dynamics if group == VERTICAL else None
        found, wrong = _fit_group(
            parts, group, vehicle, usual, known and known.of(group), horizontal
        )
        if group == HORIZONTAL and found.lawless > _LAWLESS:
            warnings.append(_OTHER_SETPOINTS if vehicle.can.takes_setpoints else _PROBE_NOT_ADDED)
            parts = [(part, is_guided and not part.flight.has_thrust) for part, is_guided in parts]
            found, wrong = _fit_group(
                parts, group, vehicle, usual, known and known.of(group), horizontal
            )
        groups[group], figures[group] = found, dict(found.figures)
        delay = _unless_usual(found.figures["link_delay_s"], usual_delay_s)
        link = link or (delay if delay.source != ASSUMED else None)
        if known:
            gains[group], sources[group] = known.of(group), GIVEN if given else LOGGED
            for name, value in known.of(group)._asdict().items():
                figures[group][name] = Figure(value, value, value, sources[group])
        else:
            if vehicle.can.has_px4_parameters or not found.is_guided:
                figures[group] |= _believed(found.figures, CascadeGains().of(group))
            gains[group] = AxisGains(*(figures[group][name].value for name in GAIN_NAMES))
            is_seen = figures[group]["velocity_p"].source == MEASURED
            sources[group] = IDENTIFIED if is_seen else figures[group]["velocity_p"].source
        warnings += [
            f"the logs show a {group} {GAIN_WORDS[name]} of {found.figures[name].value:.2g},"
            f" not the parameters' {getattr(gains[group], name):.2g}; check that they are this"
            " vehicle's"
            for name in wrong
        ]
    for each in figures.values():
        each["link_delay_s"] = link or _unless_usual(each["link_delay_s"], usual_delay_s)
    cascade = CascadeGains(gains[HORIZONTAL], gains[VERTICAL], *(known[2:] if known else ()))
    return Identified(cascade, link and round(link.value, 4), sources, warnings, groups, figures)


def _parts(flights: list[Flight]) -> list[tuple[Stretch, bool]]:
    """Each stretch, and whether its setpoints are known."""
    guided = stretches(flights, guided_rows)
    others = [f for f in flights if f.has_thrust and not any(part.flight is f for part in guided)]
    return [(part, True) for part in guided] + [(part, False) for part in stretches(others)]


def _fit_group(
    parts: list[tuple[Stretch, bool]],
    group: str,
    vehicle: Vehicle,
    usual: dict[str, Unknown],
    known: AxisGains | None,
    horizontal: Dynamics | None,
) -> tuple[Knowledge, list[str]]:
    """Also names the known gains that the logs contradict. The vehicle is then as they show it."""
    is_guided = any(guided for _, guided in parts)
    for from_attitude in (False, True):
        evidence = [
            Evidence(part, group, vehicle, guided, from_attitude, horizontal)
            for part, guided in parts
        ]
        equations = [equation for each in evidence for equation in each.equations()]
        has_tilt = group == HORIZONTAL and all(each.has_tilt for each in evidence)
        if has_tilt and is_guided and vehicle.can.takes_setpoints:
            best = _fit_with_arm(equations, usual)
        else:
            best = fit(equations, usual)
        left, whole = (
            sum(float(np.sum(np.abs(x) ** 2)) for x in signals)
            for signals in (
                (e.motion(best.values()) for e in evidence),
                (e.acceleration for e in evidence),
            )
        )
        found = Knowledge(
            group,
            [best],
            any(e.sees_attitude for e in evidence),
            is_guided,
            max((e.lawless(best.values()) for e in evidence), default=0.0),
            math.sqrt((left + 1e-12) / (whole + 1e-12)),
        )
        if group == VERTICAL or has_tilt or found.figures["lag_s"].low > _LEAST_TILT_LAG_S:
            break
    if known and not usual["velocity_p"].spread:
        return found, []
    if is_guided:
        found = replace(found, modes=_with_exchanged(equations, best))
    if known is None:
        return found, []
    wrong = [
        name
        for name, value in known._asdict().items()
        if (figure := found.figures[name]).source != ASSUMED
        and not figure.admits(value, _DISAGREEMENT)
        and abs(figure.value - value) > 2 * _NEGLIGIBLE
    ]
    if wrong:
        return found, wrong
    exact = {**best.unknowns, **_exact(known)}
    return replace(found, modes=[fit(equations, exact, best.values())]), []


def _exact(gains: AxisGains) -> dict[str, Unknown]:
    return {name: Unknown(value, 0.0, False) for name, value in gains._asdict().items()}


def _fit_with_arm(equations: list[Equation], usual: dict[str, Unknown]) -> Posterior:
    """Only quick motions of a measured tilt show a lever arm. Else the bumps stand in for it."""
    best = fit(equations, usual | {"arm_m": UNKNOWN_ARM})
    if best.spread_of("arm_m") < _SEEN_ARM_M:
        return best
    return fit(equations, usual, best.values())


def _with_exchanged(equations: list[Equation], best: Posterior) -> list[Posterior]:
    """On the position error the cascade is Kv (s + Kp)(s + Ki / Kv) / s, so those two may swap."""
    values = best.values()
    kp, kv, ki, _ = Candidate(values).gains
    other = fit(
        equations,
        best.unknowns,
        values | {"position_p": ki / kv, "velocity_i": kp * kv},
        best.weights,
    )
    modes = sorted((best, other), key=lambda mode: mode.cost)
    if abs(best.misfit - other.misfit) < max(_SAME_FIT[0], _SAME_FIT[1] * best.misfit):
        modes.sort(key=lambda mode: float(mode.z @ mode.z))
        return modes if max(np.abs(modes[1].z[_places(best)])) < _ABSURD else modes[:1]
    return modes[:1]


def _places(posterior: Posterior) -> list[int]:
    return [list(posterior.unknowns).index(name) for name in GAIN_NAMES]


def _believed(figures: Mapping[str, Figure], defaults: AxisGains) -> dict[str, Figure]:
    """Most vehicles fly on the defaults, so they stand unless the logs speak against them."""

    def allows(figure: Figure, usual: float) -> bool:
        is_near = abs(figure.value - usual) < max(_NEAR * usual, _NEGLIGIBLE)
        return is_near or (figure.source != MEASURED and figure.admits(usual))

    pairs = {name: (figures[name], default) for name, default in defaults._asdict().items()}
    choose = _moved if all(allows(*pair) for pair in pairs.values()) else _unless_usual
    return {name: choose(*pair) for name, pair in pairs.items()}


def _unless_usual(figure: Figure, usual: float) -> Figure:
    """A figure that was hardly narrowed is the usual one, if that lies well within its range."""
    is_inside = figure.low + figure.value <= 2 * usual <= figure.high + figure.value
    if figure.source == ASSUMED and is_inside:
        return _moved(figure, usual)
    source = UNCERTAIN if figure.source == ASSUMED else figure.source
    return figure._replace(value=round(figure.value, 4), source=source)


def _moved(figure: Figure, value: float) -> Figure:
    return Figure(value, min(figure.low, value), max(figure.high, value), figure.source)
