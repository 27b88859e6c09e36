"""The values that the observer node reports beside its status, and when it looks. No ROS."""

import json
import re
from collections.abc import Iterable

from coupled_dob.ardupilot.parameters import DIAGNOSTICS_KEY
from coupled_dob.model.observer import Observer
from coupled_dob.onboard.command_strategy import FromCommand
from coupled_dob.onboard.compensator import Compensator
from coupled_dob.onboard.reference_strategy import FromReference
from coupled_dob.onboard.status import Status

WATCH_S, _CALM_WATCH_S = 0.05, 0.15
_FIGURES, _NEW_FIGURE_S = re.compile(r"\d+"), 2.0

BYPASS = (
    "{} publishes the heartbeat on {}, so PX4's failsafe would not fire if the observer died; remap"
    " it to coupled_dob/offboard_control_mode"
)


def next_look_s(odometry_age_s: float, timeout_s: float) -> float:
    """A look costs as much as a message. Stale odometry is still seen within WATCH_S."""
    return _CALM_WATCH_S if odometry_age_s + _CALM_WATCH_S < timeout_s + WATCH_S else WATCH_S


def is_worth_logging(state: Status, logged: Status, waited_s: float) -> bool:
    """New words are at once. A figure that keeps changing would flood the log."""
    if state == logged:
        return False
    new, old = ((level, _FIGURES.sub("", words)) for level, words in (state, logged))
    return new != old or waited_s > _NEW_FIGURE_S


def details(compensator: Compensator) -> dict[str, object]:
    guard, estimator = compensator.guard, compensator.read_out.estimator
    values: dict[str, object] = {
        "compensate": guard.enabled,
        "estimate": compensator.estimate.reason or "valid",
        "estimate_from": compensator.read_out.source,
        "feedforward": guard.reason or "active",
        "feedforward_from": compensator.strategy.source,
        "planner": compensator.situation.plan.planner.kind.value,
        "follow_path": _following(compensator),
        "probe": compensator.probe.status,
        "weights": _spaced(guard.weights),
    }
    if parameters := compensator.controller.parameters:
        values[DIAGNOSTICS_KEY] = json.dumps(parameters.named())
    if isinstance(estimator, Observer) and compensator.estimate.valid:
        values["in_training_range"] = estimator.in_training_range
        if estimator.learned:
            values["estimate_adaptation"] = _spaced(estimator.learned.varsigma.distance)
            values["estimate_learned_share"] = _spaced(estimator.learned.share)
    if isinstance(strategy := compensator.strategy, FromCommand):
        values["mass_ratio"] = f"{strategy.feedforward.payload.ratio:.2f}"
        values["feedforward_adaptation"] = _spaced(strategy.feedforward.planned.varsigma.distance)
    if isinstance(strategy, FromReference):
        check = strategy.check
        values["gains"] = check.wrong_gain or ("confirmed" if check.is_confirmed else "unconfirmed")
        if parameters:
            values["gains"] = (
                parameters.change_from(strategy.feedforward.model.gains.parameters) or "confirmed"
            )
        values["outside_force_share"] = f"{strategy.feedforward.gusts.share:.2f}"
        values["backstop_share"] = f"{strategy.feedforward.backstop.share:.2f}"
        values["link_delay_s"] = f"{check.link_delay_s:.3f}"
        values["feedforward_adaptation"] = _spaced(strategy.feedforward.planned.varsigma.distance)
    return values


def _following(compensator: Compensator) -> str:
    follower = compensator.follower
    if follower.weight:
        return f"following, {round(follower.late_s, 2):g} s late"
    if follower.enabled:
        idle = "idle: the path jumps, or its points are too few" if follower.is_rough else "idle"
        if follower.is_rough and follower.roughness.is_brisk:
            idle = "idle: the path needs too much jerk, speed or tilt"
        return f"stood down: {follower.objection}" if follower.objection else idle
    return "off, and would help" if compensator.situation.plan.planner.would_gain else "off"


def _spaced(values: Iterable[float]) -> str:
    return " ".join(f"{value:.2f}" for value in values)
