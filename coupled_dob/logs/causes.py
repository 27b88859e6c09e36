"""Why a log is unusable, and what is odd about one that is not."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from coupled_dob.arrays import Array
from coupled_dob.logs.flight import FACTS, FAULTS, MIN_STRETCH_S, VOID_TARGET, Flight
from coupled_dob.logs.flying import STILL
from coupled_dob.logs.recording import Recording
from coupled_dob.vehicle.facts import Fact

_NOTABLE_SHARE, _NOTABLE_S = 0.01, 1.0
_BRIEF_S = 5.0  # between breaks
_BREAKS = {
    Fact.CLOCK_BREAK: (
        "gaps or clock jumps",
        "the recorder or the link loses messages; record fewer topics, or to a quicker disk",
    ),
    Fact.RESET: ("estimator resets", "check the state estimate"),
    Fact.BAD_VELOCITY: ("spells of invalid velocity", "check the state estimate"),
    Fact.STALE_THRUST: ("gaps in the commanded thrust", "record it at 10 Hz or more"),
    Fact.NO_SETPOINT: ("gaps in the setpoints", "send and record them at 2 Hz or more"),
}
_THROTTLE_CUTS = 5  # a pilot may make so many
_JUMPY, _ZIGZAG_SHARE = 0.25, 0.1  # of the usual thrust; of the messages


def oddities(flight: Flight, recording: Recording, dropped_zeros: int) -> list[str]:
    found = []
    if flight.saturated_share > _NOTABLE_SHARE:
        found.append(
            f"the thrust is saturated for {flight.saturated_share:.0%} of the flight, and that part"
            " is left out"
        )
    if (void_s := flight.left_out.get(VOID_TARGET, 0.0)) > _NOTABLE_S:
        found.append(f"{void_s:.1f} s are left out: {VOID_TARGET}")
    if dropped_zeros > _THROTTLE_CUTS and recording.known_airborne is None:  # a CSV has one writer
        found.append(
            f"zero thrust between real commands was dropped {dropped_zeros} times; check for a"
            " second publisher on the command's topic"
        )
    for stream in (recording.thrust, recording.body_thrust):
        if stream is not None and _zigzags(stream.rows[:, 1:]):
            found.append(
                "the thrust jumps back and forth between messages; check for a second publisher on"
                " the command's topic"
            )
    return found


def _zigzags(thrust: Array) -> bool:
    size = np.linalg.norm(thrust, axis=1)
    thrust = thrust[size > 0.02 * np.nan_to_num(size).max(initial=0.0)]
    if len(thrust) < 20:
        return False
    steps, least = np.diff(thrust, axis=0), _JUMPY * np.median(np.linalg.norm(thrust, axis=1))
    return bool(np.mean(np.sum(steps[1:] * steps[:-1], axis=1) < -(least**2)) > _ZIGZAG_SHARE)


def frequent_breaks(flight: Flight) -> str:
    """The cause and the remedy, where breaks and not its length leave a flight so little."""
    aloft_s = np.diff(flight.elapsed_s) @ flight.airborne[1:]
    near = maximum_filter1d(flight.airborne, 5)[1:] & (flight.fault[:-1] == 0)
    counts = {fact: int(np.sum(flight.fault[1:][near] == FACTS.index(fact))) for fact in _BREAKS}
    fact = max(counts, key=counts.__getitem__)
    if counts[fact] < 3 or aloft_s / counts[fact] > _BRIEF_S:
        return ""
    breaks, remedy = _BREAKS[fact]
    return f"its {aloft_s:.0f} s in the air are cut short by {counts[fact]} {breaks} ({remedy})"


def why_unusable(flight: Flight, recording: Recording, grounded: Array) -> str:
    causes = []
    if not recording.has_thrust and flight.has_thrust:
        remedy = (
            "record the trajectory setpoints of an offboard flight, or use the autopilot's ULog"
        )
        if recording.is_onboard:
            remedy = "log vehicle_attitude_setpoint; see logger_topics.txt"
        causes.append(f"it holds no commanded thrust and no setpoints ({remedy})")
    flagged = flight.fault[~grounded]
    counts = np.bincount(flagged, minlength=len(FAULTS))
    index = 1 + int(np.argmax(counts[1:])) if counts[0] < len(flagged) / 2 else 0
    worst = FACTS[index]
    flagged_s = float(np.clip(np.diff(flight.t), 0, 0.5)[~grounded[1:]].sum())
    is_moving = (np.abs(flight.velocity) > STILL).any()
    if len(flight.t) < 2:
        causes.append("it has fewer than two distinct time stamps (check the time stamps)")
    elif worst is Fact.BAD_VELOCITY:
        causes.append(
            f"velocity is invalid during its {flagged_s:.1f} s flagged airborne (fly with GPS,"
            " motion capture or another velocity source)"
        )
    elif FAULTS[index] == VOID_TARGET:
        causes.append(f"most of it has an {VOID_TARGET} (fly on position or attitude setpoints)")
    elif counts[0] and not flight.thrust[flight.fault == 0].any() and is_moving:
        causes.append(
            "its commanded thrust is zero throughout, although the vehicle moves (record the topic"
            " or column that the controller really fills)"
        )
    elif worst is Fact.BAD_THRUST:
        causes.append(
            "its thrust commands are invalid or fixed-wing ones (use a multirotor's log, with"
            " unit quaternions)"
        )
    elif worst in (Fact.STALE_THRUST, Fact.NO_THRUST, Fact.NO_SETPOINT):
        if not is_moving:
            causes.append("the vehicle seems never to leave the ground (record a flight)")
        elif not flight.has_thrust:
            causes.append(
                "it holds no commanded thrust, and little of it follows recorded setpoints (record"
                " an offboard flight, or use the autopilot's ULog)"
            )
        elif recording.has_thrust:
            causes.append(
                "its thrust commands are too rare, or on another clock than the odometry (record"
                " them at 10 Hz or more, stamped with the same clock)"
            )
    elif worst:
        causes.append(
            f"most samples follow a break: {worst} (record at 10 Hz or more; check the units of"
            " time and velocity)"
        )
    elif flight.saturated_share > _NOTABLE_SHARE:
        causes.append(
            f"its thrust is saturated for {flight.saturated_share:.0%} of the flight, which leaves"
            " nothing to learn from (record a flight with thrust to spare)"
        )
    elif breaks := frequent_breaks(flight):
        causes.append(breaks)
    elif flight.airborne.any():
        causes.append(
            f"it has no unbroken {MIN_STRETCH_S:.0f} s in the air (record a longer flight)"
        )
    elif counts[0] or grounded.all():
        causes.append("the vehicle is never airborne (record a flight)")
    return ", and ".join(causes)
