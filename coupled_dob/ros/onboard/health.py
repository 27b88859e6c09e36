"""What the observer node reports on /diagnostics, and when it looks. No ROS."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from coupled_dob.model.observer import Observer
from coupled_dob.onboard import compensator as states
from coupled_dob.onboard.guard import SHADOW
from coupled_dob.onboard.probe import Stage
from coupled_dob.rivals.observers import NoEstimate
from coupled_dob.vehicle import sync
from coupled_dob.vehicle.disturbance import WARMING_UP
from coupled_dob.vehicle.planner import Planner
from coupled_dob.vehicle.sync import NO_SETPOINT

OK, WARN, ERROR = 0, 1, 2
WATCH_S, _CALM_WATCH_S = 0.05, 0.15

THRUST_REMEDY = {
    "px4": "stock PX4 exports none: fly a model that this release trained, with the setpoints"
    " passing through the node, or add vehicle_attitude_setpoint to dds_topics.yaml and rebuild",
    "mavros": "have PX4 stream ATTITUDE_TARGET (message 83)",
    "odometry": "publish the commanded thrust as a geometry_msgs/Vector3Stamped",
}
BYPASS = (
    "{} publishes the heartbeat on {}, so PX4's failsafe would not fire if the observer died; remap"
    " it to coupled_dob/offboard_control_mode"
)
TOUCHING_DOWN = "the descent has stopped, as on a floor; north and east are left to PX4"
HELD = "seems held, as by a wall or a line; left to PX4 until it moves"
AT_LIMIT = "PX4 may be at a speed or tilt limit, so no new disturbance is cancelled"
FOLLOW_PATH = "the planner sends {}, so PX4 trails its path; follow_path would track it"
_BOOT_S = 30.0  # the autopilot, its agent and its estimator may start after the node
_UNREADY = {states.NO_MODE, sync.BAD_VELOCITY}
_IDLE = (states.DISARMED, states.ON_GROUND, states.NOT_OFFBOARD, states.OTHER_SETPOINTS)
_EXPECTED = ("", SHADOW, WARMING_UP, *_IDLE)


class Health(NamedTuple):
    level: int
    message: str


def next_look_s(odometry_age_s: float, timeout_s: float) -> float:
    """A look costs as much as a message. Stale odometry is still seen within WATCH_S."""
    return _CALM_WATCH_S if odometry_age_s + _CALM_WATCH_S < timeout_s + WATCH_S else WATCH_S


def assess(
    compensator: states.Compensator,
    interface: str,
    topics: Mapping[str, str],
    uptime_s: float = math.inf,
) -> Health:
    fault, withheld = compensator.input_fault, compensator.estimate.reason
    if fault == states.NO_ODOMETRY and uptime_s < _BOOT_S:
        return Health(OK, f"waiting for odometry on {topics['odometry']}")
    if fault in (states.NO_ODOMETRY, states.STALE_ODOMETRY):
        return Health(ERROR, f"{fault} on {topics['odometry']}; run 'coupled-dob doctor'")
    guard, probe = compensator.guard, compensator.probe
    is_parked = guard.reason in (states.NO_MODE, states.DISARMED)
    if uptime_s < _BOOT_S and is_parked and (unready := {fault, guard.reason, withheld} & _UNREADY):
        return Health(OK, f"waiting for the autopilot: {min(unready)}")
    only_forwards = isinstance(compensator.estimator, NoEstimate) and not guard.enabled
    if probe.is_active or (probe.stage is Stage.ENDED and not guard.enabled):
        return Health(WARN if probe.stage is Stage.ENDED else OK, f"probe {probe.status}")
    if only_forwards and (fault == sync.NO_THRUST or (probe.enabled and not fault)):
        return Health(OK, f"probe {probe.status}" if probe.enabled else guard.reason)
    if fault == sync.NO_THRUST:
        return Health(ERROR, f"{fault} on {topics['thrust']}; {THRUST_REMEDY[interface]}")
    if compensator.is_held and guard.enabled and not compensator.is_touching_down:
        return Health(WARN, HELD)
    is_idle = guard.reason in _IDLE  # with no setpoints to rebuild a command from, as is normal
    for reason in (
        fault,
        guard.reason,
        guard.doubt,
        "" if is_idle and withheld == NO_SETPOINT else withheld,
    ):
        if reason not in _EXPECTED:
            return Health(WARN, reason)
    if compensator.follower.enabled and compensator.follower.objection:
        return Health(WARN, f"follow_path has stood down: {compensator.follower.objection}")
    return Health(OK, guard.reason or _what_acts(compensator))


def _what_acts(compensator: states.Compensator) -> str:
    if compensator.is_touching_down:
        return TOUCHING_DOWN
    if compensator.forwarder and compensator.forwarder.feedforward.is_limited:
        return AT_LIMIT
    if compensator.follower.weight:
        return "compensating, and following the path"
    advice = "" if compensator.follower.enabled else planner_advice(compensator.planner)
    return f"cancelling gusts only: {advice}" if advice else "compensating"


def planner_advice(planner: Planner) -> str:
    return FOLLOW_PATH.format(planner.kind.value) if planner.would_gain else ""


def _following(compensator: states.Compensator) -> str:
    follower = compensator.follower
    if follower.weight:
        return f"following, {follower.delay_s:g} s late"
    if follower.enabled:
        return f"stood down: {follower.objection}" if follower.objection else "idle"
    return "off, and would help" if compensator.planner.would_gain else "off"


def details(compensator: states.Compensator) -> dict[str, object]:
    guard, estimator, forwarder = compensator.guard, compensator.estimator, compensator.forwarder
    values: dict[str, object] = {
        "compensate": guard.enabled,
        "estimate": compensator.estimate.reason or "valid",
        "estimate_from": compensator.source,
        "feedforward": guard.reason or "active",
        "feedforward_from": states.FROM_SETPOINTS if forwarder else states.FROM_THRUST,
        "planner": compensator.planner.kind.value,
        "follow_path": _following(compensator),
        "probe": compensator.probe.status,
        "weights": _spaced(guard.weights),
    }
    if isinstance(estimator, Observer) and compensator.estimate.valid:
        values["in_training_range"] = estimator.in_training_range
        if estimator.learned:
            values["estimate_adaptation"] = _spaced(estimator.learned.varsigma.distance)
            values["estimate_learned_share"] = _spaced(estimator.learned.share)
    if forwarder:
        check = forwarder.check
        values["gains"] = check.wrong_gain or ("confirmed" if check.is_confirmed else "unconfirmed")
        values["link_delay_s"] = f"{check.link_delay_s:.3f}"
        values["feedforward_adaptation"] = _spaced(forwarder.feedforward.planned.varsigma.distance)
    return values


def _spaced(values: Iterable[float]) -> str:
    return " ".join(f"{value:.2f}" for value in values)
