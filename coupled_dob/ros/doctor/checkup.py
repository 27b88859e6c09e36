"""The pre-flight checks, on a survey of the graph. No ROS."""

from collections.abc import Iterator

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.errors import CoupledDobError
from coupled_dob.feedforward.payload import HEAVIEST
from coupled_dob.onboard.build import model_for, uses_setpoints, vehicle_for, wrong_autopilot
from coupled_dob.onboard.interfaces import INTERFACES
from coupled_dob.onboard.parameters import ObserverParameters
from coupled_dob.ros.doctor.gain_survey import check_gains
from coupled_dob.ros.doctor.guided import guided_gains, guided_safety
from coupled_dob.ros.doctor.own_wiring import UNPROBED, own_wiring
from coupled_dob.ros.doctor.survey import FAULT, FINE, NOTE, Finding, Survey
from coupled_dob.ros.onboard.health import BYPASS
from coupled_dob.vehicle.controller import ARDUPILOT, CONTROLLERS
from coupled_dob.vehicle.planner import Kind
from coupled_dob.vehicle.px4_topics import MATCH, MAVROS_SHORTHANDS, unversioned
from coupled_dob.vehicle.sync import Odometry
from coupled_dob.vehicle.twist import TwistCheck

_LEAST_RATE_HZ = 45.0
_LONGEST_GAP_S, _JUMP_S = 0.1, 0.1
_HOVER_TOLERANCE = 1.3
_SILENT_LINK = {
    "px4": ("agent", "start MicroXRCEAgent, and check its link to the autopilot and ROS_DOMAIN_ID"),
    "mavros": ("mavros", "start MAVROS, and check its fcu_url and ROS_DOMAIN_ID"),
    "odometry": (
        "odometry",
        "start the state estimator, and check odometry_topic and ROS_DOMAIN_ID",
    ),
}
_RATE_REMEDY = {
    "px4": "raise the link's baud rate or the topic's rate_limit, or export fewer topics",
    "mavros": "start the node, which asks for 100 Hz, or raise the link's baud rate and MAV_x_RATE",
    "odometry": "publish it evenly at 100 Hz",
}


def diagnose(survey: Survey, parameters: ObserverParameters) -> list[Finding]:
    if survey.problem:
        return [Finding(FAULT, "messages", survey.problem), *_model(survey, parameters)]
    findings = list(_stream(survey, "odometry", parameters.interface))
    if survey.topics["odometry"] in survey.publishers:
        findings += [*_thrust(survey, parameters), *_state(survey), *_twist(survey, parameters)]
    if survey.autopilot == ARDUPILOT:
        findings += [guided_safety(survey)]
    if parameters.interface == "mavros" and parameters.mavros_rate_hz and not survey.diagnostics:
        # PX4 streams slowly until the node has asked for more.
        findings = [f._replace(level=NOTE) if f.check == "rate" else f for f in findings]
    if survey.mismatch and not any(finding.check == "version" for finding in findings):
        findings.append(Finding(FAULT, "version", survey.mismatch))
    is_own = INTERFACES[parameters.interface].takes_feedforward
    is_listening = parameters.listen_only or survey.diagnostics.get("listen_only") == "True"
    return [
        *findings,
        *_qos(survey),
        *(own_wiring(survey) if is_own else ()),
        *(() if is_own or is_listening else _setpoint(survey)),
        *(() if is_own else _planner(survey, parameters)),
        *(() if is_listening else _heartbeat(survey, parameters)),
        *_model(survey, parameters),
    ]


def _thrust(survey: Survey, parameters: ObserverParameters) -> Iterator[Finding]:
    """Thrust that is missing or slow is no fault where the feedforward rests on the setpoints."""
    if survey.autopilot == ARDUPILOT:
        return
    findings = list(_stream(survey, "thrust", parameters.interface))
    if not _can_do_without_thrust(parameters):
        yield from findings
        return
    for finding in findings:
        if finding.check == "thrust" and finding.level == FAULT:
            yield Finding(
                NOTE, "thrust", "none is exported; a trained model flies on the setpoints"
            )
        else:
            yield finding._replace(level=NOTE) if finding.check == "rate" else finding


def _can_do_without_thrust(parameters: ObserverParameters) -> bool:
    if not uses_setpoints(parameters):
        return False
    try:
        model = model_for(parameters) if parameters.model else None
    except CoupledDobError:
        return True  # named where the model is checked
    # A hover thrust without a model means that a classical observer is to fly.
    return model.feedforward is not None if model else not parameters.hover_thrust


def _stream(survey: Survey, role: str, interface: str) -> Iterator[Finding]:
    rows, topic = np.array(getattr(survey, role)).reshape(-1, 5), survey.topics[role]
    if len(rows) < 2:
        yield _why_silent(survey, role, interface)
        return
    if role == "thrust" and topic not in survey.publishers:
        yield _other_version(survey, topic) or Finding(
            NOTE, role, "only the thrust setpoint arrives; the attitude setpoint serves better"
        )
    if np.isfinite(rows[:, 2:]).all(axis=1).mean() < 0.9:
        cause = "wait for a velocity estimate" if role == "odometry" else "fly as a multirotor"
        remedy = f"{cause}, or {MATCH}" if interface == "px4" else cause
        yield Finding(FAULT, "values", f"{topic} carries invalid values; {remedy}")
    yield _timing(role, rows, survey.ended, _RATE_REMEDY[interface])
    slip = np.diff(rows[:, 1]) - np.diff(rows[:, 0])
    # Data that arrive late shift the arrivals; only a clock shifts the stamps.
    jumps = slip[(np.abs(slip) > _JUMP_S) & ((slip > 0) | (np.diff(rows[:, 1]) < 0))]
    if len(jumps):
        yield Finding(
            FAULT,
            "clock",
            f"the stamps of {role} jump by {jumps[np.abs(jumps).argmax()]:+.2f} s; let time sync"
            " settle, or turn it off (UXRCE_DDS_SYNCT=0)",
        )
    if role == "thrust" and survey.odometry:
        apart = (rows[-1, 1] - rows[-1, 0]) - (survey.odometry[-1][1] - survey.odometry[-1][0])
        if abs(apart) > _JUMP_S and not len(jumps):
            yield Finding(
                FAULT,
                "clock",
                f"thrust is stamped {apart:+.2f} s from odometry; stamp both from one clock",
            )


def _timing(role: str, rows: Array, ended: float, remedy: str) -> Finding:
    rate = (len(rows) - 1) / max(rows[-1, 0] - rows[0, 0], 1e-6)
    gap = float(np.diff([*rows[:, 0], ended]).max())
    if rate < _LEAST_RATE_HZ:
        return Finding(FAULT, "rate", f"{role} arrives at only {rate:.0f} Hz; {remedy}")
    if gap > _LONGEST_GAP_S:
        return Finding(FAULT, "rate", f"{role} is uneven, with gaps of up to {gap:.2f} s; {remedy}")
    return Finding(FINE, role, f"{rate:.0f} Hz, longest gap {1000 * gap:.0f} ms")


def _other_version(survey: Survey, topic: str) -> Finding | None:
    for other in [*survey.publishers, *survey.subscribers]:
        if other != topic and unversioned(other) == unversioned(topic):
            return Finding(
                FAULT,
                "version",
                f"the graph has {other} but px4_msgs expects {topic}; {MATCH}",
            )
    return None


def _why_silent(survey: Survey, role: str, interface: str) -> Finding:
    topic = survey.topics[role]
    if topic in survey.publishers:
        remedy = (
            f"check the autopilot's link, or {MATCH}"
            if interface == "px4"
            else _RATE_REMEDY[interface]
        )
        return Finding(
            FAULT, "silence", f"{topic} is advertised but nothing readable arrives; {remedy}"
        )
    if mismatch := _other_version(survey, topic):
        return mismatch
    if role == "thrust":
        remedy = INTERFACES[interface].thrust_remedy
        return Finding(FAULT, "thrust", f"nothing publishes {topic}; {remedy}")
    tail = "/" + "/".join(topic.split("/")[-1 if interface == "odometry" else -3 :]).lstrip("/")
    for other in survey.publishers:
        if other.endswith(tail):
            remedy = f"use the namespace {other.removesuffix(tail) or '/'}"
            return Finding(
                FAULT, "namespace", f"the vehicle publishes {other}, not {topic}; {remedy}"
            )
    check, remedy = _SILENT_LINK[interface]
    return Finding(FAULT, check, f"nothing publishes {topic}; {remedy}")


def _state(survey: Survey) -> Iterator[Finding]:
    if "mode" in survey.topics and survey.armed is None:
        text = (
            f"nothing arrives on {survey.topics['mode']}, so the node stays gated; export it,"
            " and check its type"
        )
        yield _other_version(survey, survey.topics["mode"]) or Finding(FAULT, "mode", text)
    if "landed" in survey.topics and survey.landed is None:
        yield Finding(
            NOTE,
            "landed",
            "there is no land detector; take-off and touchdown are told from the motion",
        )


def _twist(survey: Survey, parameters: ObserverParameters) -> Iterator[Finding]:
    check = TwistCheck(parameters.twist_frame)
    for _, message in survey.events if INTERFACES[parameters.interface].has_twist else ():
        if isinstance(message, Odometry):
            check.step(message)
    if check.is_wrong:
        yield Finding(FAULT, "twist", check.fault)


def _qos(survey: Survey) -> Iterator[Finding]:
    for topic in survey.topics.values():
        for reader in survey.subscribers.get(topic, []):
            for writer in survey.publishers.get(topic, []):
                if reader.reliable > writer.reliable or reader.latched > writer.latched:
                    text = (
                        f"{reader.node} gets nothing from {topic}; subscribe best effort and"
                        " volatile"
                    )
                    yield Finding(FAULT, "qos", text)


def _other_writers(survey: Survey, topic: str) -> list[str]:
    writers = [endpoint.node for endpoint in survey.publishers.get(topic, [])]
    if "coupled_dob" in writers:
        writers.remove("coupled_dob")
    return writers


def _setpoint(survey: Survey) -> Iterator[Finding]:
    topic = survey.topics.get("setpoint", "")
    remaps = {topic: "coupled_dob/setpoint"}
    for name, (_, through_node) in MAVROS_SHORTHANDS.items():
        remaps[survey.topics.get(f"direct {name}", "")] = through_node
    for direct, through_node in remaps.items():
        if writers := ", ".join(_other_writers(survey, direct)):
            text = f"{writers} publishes on {direct}, past the observer; remap it to {through_node}"
            yield Finding(FAULT, "setpoint", text)
    if topic and topic not in survey.subscribers and (mismatch := _other_version(survey, topic)):
        yield mismatch


def _planner(survey: Survey, parameters: ObserverParameters) -> Iterator[Finding]:
    planner = survey.sent if survey.planner.kind is Kind.NONE else survey.planner
    state = survey.diagnostics.get("follow_path", "idle" if parameters.follow_path else "off")
    if planner.kind.is_partial and state.startswith("off"):
        waiting = f"it sends {planner.kind.value}; if those are a path, follow_path would track it"
        advice = CONTROLLERS[survey.autopilot or "px4"].reworded(planner.advice)
        yield Finding(NOTE, "planner", advice or waiting)
    elif planner.kind is not Kind.NONE:
        yield Finding(FINE, "planner", f"it sends {planner.kind.value}")


def _heartbeat(survey: Survey, parameters: ObserverParameters) -> Iterator[Finding]:
    topic = survey.topics.get("heartbeat", "")
    writers = _other_writers(survey, topic)
    if writers and parameters.forward_setpoints:
        yield Finding(FAULT, "heartbeat", BYPASS.format(", ".join(writers), topic))


def _model(survey: Survey, parameters: ObserverParameters) -> Iterator[Finding]:
    if not (parameters.model or parameters.hover_thrust):
        yield Finding(NOTE, "model", "not checked; add --model")
        return
    try:
        model = model_for(parameters) if parameters.model else None
        vehicle = vehicle_for(parameters, model)
    except CoupledDobError as error:
        yield Finding(FAULT, "model", str(error))
        return
    if wrong := wrong_autopilot(parameters, model, survey.autopilot):
        yield Finding(FAULT, "model", wrong)
        return
    for warning in model.warnings if model else []:
        yield Finding(NOTE, "model", warning)
    lift = model.feedforward.lift if model and model.feedforward else 0.0
    if model and not lift and INTERFACES[parameters.interface].takes_feedforward:
        yield Finding(NOTE, "model", UNPROBED)
    if survey.autopilot == ARDUPILOT:
        yield from guided_gains(survey, model.feedforward if model else None)
        return
    if model and model.feedforward and uses_setpoints(parameters):
        is_flying = survey.armed and survey.offboard and not survey.landed
        check = check_gains(survey.events if is_flying else [], model.feedforward, vehicle)
        if check.mismatch:
            yield Finding(FAULT, "gains" if check.wrong_gain else "model", check.mismatch)
        elif check.is_confirmed:
            yield Finding(FINE, "gains", "the controller's are the model's")
        elif not survey.thrust:
            text = "only commanded thrust shows them; calibrate again whenever they change"
            yield Finding(NOTE, "gains", text)
        else:
            remedy = "with more motion" if is_flying else "in offboard flight"
            yield Finding(NOTE, "gains", f"unconfirmed; run this again {remedy}, with --seconds 20")
        if not survey.thrust:
            return
    lifts = np.abs([row[4] for row in survey.thrust])
    hover = (
        float(np.median(lifts))
        if len(lifts) and survey.armed is not False and not survey.landed
        else 0.0
    )
    # Without a land detector, idling on the ground shows as a very low thrust.
    if not hover > (0.0 if survey.landed is False else 0.3 * vehicle.hover_thrust):
        yield Finding(
            NOTE,
            "hover thrust",
            f"{vehicle.hover_thrust:.3g} is unconfirmed; run this again in a hover",
        )
    elif (
        1 / _HOVER_TOLERANCE
        < hover / vehicle.hover_thrust
        < (HEAVIEST if lift else _HOVER_TOLERANCE)
    ):
        yield Finding(
            FINE, "hover thrust", f"{hover:.3g}, and {vehicle.hover_thrust:.3g} is expected"
        )
    else:
        text = (
            f"the vehicle hovers at {hover:.3g}, not {vehicle.hover_thrust:.3g}; retrain, or"
            " set hover_thrust"
        )
        yield Finding(FAULT, "hover thrust", text)
