"""What is measured of an event. Every figure is such that less is better."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from coupled_dob.arrays import Array
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.upsets import LET_GO_S, REACH_M

_RINGS_FROM_S, _RINGING_S, _SETTLED_M = 2.0, 0.2, 0.1
_HELD_FROM_S = 4.0
_NEWS_S = 0.15  # the fleet's slowest round trip and odometry period, with a sample to spare


class Trace(NamedTuple):
    """A row for each step from the event's start. Places are from the hover's setpoint (NED)."""

    t: Array
    place: Array
    error: Array  # from the plan
    height: Array  # true
    tilt_deg: Array  # that PX4 asks for
    has_contact: Array  # by PX4's land detector
    is_grounded: Array  # by the node
    is_changed: Array  # the setpoint
    is_held: Array
    is_guarded: Array  # the guard has lowered the weight, or withholds the feedforward


Figures = Callable[[Trace], dict[str, float]]


def held(trace: Trace) -> dict[str, float]:
    """The peak tilt is mostly PX4's D term at the impact, which would hide a lasting one."""
    is_lasting = (trace.t > _HELD_FROM_S) & (trace.t < LET_GO_S)
    return {
        "tilt_deg": trace.tilt_deg.max(),
        "lasting_tilt_deg": trace.tilt_deg[is_lasting].max(),
        "overshoot_cm": 100 * (trace.place[:, 0].max() - REACH_M),
        "on_the_ground_s": STEP_S * trace.is_grounded.sum(),
    }


def held_down(trace: Trace) -> dict[str, float]:
    return {
        "overshoot_cm": 100 * (-trace.place[:, 2].min() - REACH_M),
        "on_the_ground_s": STEP_S * trace.is_grounded.sum(),
    }


def landed(trace: Trace) -> dict[str, float]:
    """What PX4 gets in the first moment on the floor was sent before the node could know."""
    since_s = trace.t - trace.t[np.argmax(trace.height < 0.002)]
    down, later = since_s >= 0, since_s > 1.5
    return {
        "tilt_deg": trace.tilt_deg[down].max(),
        "lasting_tilt_deg": trace.tilt_deg[since_s > _NEWS_S].max(),
        "lifted_cm": 100 * trace.height[down].max(),
        "changed_s": STEP_S * (trace.is_changed & later).sum(),
    }


def upset(trace: Trace) -> dict[str, float]:
    return {
        "peak_cm": 100 * np.abs(trace.error[:, 2]).max(),
        "contact_s": STEP_S * trace.has_contact.sum(),
        "on_the_ground_s": STEP_S * trace.is_grounded.sum(),
    }


def turned(trace: Trace) -> dict[str, float]:
    return {"height_lost_cm": 100 * trace.place[:, 2].max(), "peak_cm": upset(trace)["peak_cm"]}


def quick_part(signal: Array) -> Array:
    return np.asarray(signal - gaussian_filter1d(signal, _RINGING_S / STEP_S, axis=0))


def abrupt(every_s: float) -> Figures:
    """Ringing is the quick part of the tilt, from 2 s after each jolt until the next."""

    def figures(trace: Trace) -> dict[str, float]:
        quick = quick_part(trace.tilt_deg)
        since_s = trace.t % every_s
        calm = (since_s > _RINGS_FROM_S) & (since_s < min(every_s - 3 * _RINGING_S, 5.0))
        return {
            "error_cm": 100 * np.linalg.norm(trace.error, axis=1).mean(),
            "ringing_deg": np.sqrt(np.mean(quick[calm] ** 2)),
            "guard_s": STEP_S * trace.is_guarded.sum(),
        }

    return figures


def arrived(north_m: float) -> Figures:
    def figures(trace: Trace) -> dict[str, float]:
        beyond = trace.place[:, 0] - north_m
        return {
            "overshoot_cm": 100 * max(beyond.max(), 0.0),
            "settling_s": trace.t[np.abs(beyond) > _SETTLED_M].max(initial=0.0),
            "guard_s": STEP_S * trace.is_guarded.sum(),
        }

    return figures


def fastest(trace: Trace) -> dict[str, float]:
    moved = trace.place[50:, :2] - trace.place[:-50, :2]
    return {"fastest_cm_s": 100 * np.linalg.norm(moved, axis=1).max() / (50 * STEP_S)}
