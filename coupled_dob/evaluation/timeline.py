"""What the node did during a logged flight: by its own word, or else by the setpoints."""

from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from coupled_dob.arrays import Array
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.guidance import Guidance
from coupled_dob.vehicle.controller import CONTROLLERS
from coupled_dob.vehicle.facts import Fact

FULL, REDUCED, INTERRUPTED, SHADOW, IDLE = "full", "reduced", "interrupted", "shadow", "idle"

_VELOCITIES, _ACCELERATIONS = 1, 2
_WHOLE = 0.95  # of the weight
_WHOLLY = "compensating", Fact.GUSTS_ONLY.value  # how those messages start
_REPORT_AGE_S = 2.5  # the node reports each second
_RAMP_S = 2.5  # the weight rises from zero within this time
_STEADY_S, _FORWARDING_S = 0.6, 0.002
_ADDED, _SEEN_IN_A_ULOG, _ROUGH_SHARE = 1e-4, 0.03, 0.06  # m/s^2; a share of the path's


class Episode(NamedTuple):
    """Times are seconds into the log.

    A feedforward that is `interrupted` is switched on, or was before and is again, and is absent.
    """

    start_s: float
    end_s: float
    state: str
    words: str

    @property
    def seconds(self) -> float:
        return self.end_s - self.start_s


class Timeline(NamedTuple):
    episodes: list[Episode]
    source: str  # what it rests on

    def rows(self, elapsed_s: Array, *states: str) -> Array:
        found = np.zeros(len(elapsed_s), bool)
        for each in self.episodes:
            found[slice(*np.searchsorted(elapsed_s, each[:2]))] |= each.state in states
        return found


def timeline(flight: Flight) -> Timeline:
    if flight.node_states:
        return Timeline(_by_its_word(flight), "the node's diagnostics")
    plan, is_added = flight.plan, None
    if flight.feedforward is not None and flight.arrival is not None:
        is_added = flight.feedforward.at(flight.arrival, 0.0, _STEADY_S).any(axis=1)
        is_added &= ~(flight.guidance.followed if flight.guidance else np.False_)  # the probe
        source = "the feedforward's topic"
    elif plan and plan.planned is not plan.setpoints:
        is_added, source = _changed(plan), "the setpoints before and after the node"
    elif plan and plan.followed.any():
        is_added = _beyond_the_path(plan, _ACCELERATIONS)
        if CONTROLLERS[flight.controller].shapes_setpoints:  # whose offset is a motion
            is_added |= _beyond_the_path(plan, _VELOCITIES)
        source = "what the setpoints hold beyond their own path, which is a guess"
    if is_added is None:
        return Timeline([], "")
    return Timeline(
        _by_setpoints(flight.elapsed_s, np.asarray(is_added), _is_flown(flight)), source
    )


def _is_flown(flight: Flight) -> Array:
    plan = flight.plan
    return np.asarray(flight.airborne & (plan.followed if plan and not plan.was_probed else True))


def _by_its_word(flight: Flight) -> list[Episode]:
    assert flight.arrival is not None
    said, elapsed = flight.node_states, flight.elapsed_s
    arrival = np.maximum.accumulate(flight.arrival)
    times = [*np.interp([state.arrival for state in said], arrival, elapsed).tolist(), elapsed[-1]]
    episodes, weightless_s, is_flown = [], times[0], _is_flown(flight)
    for state, start, end in zip(said, times, times[1:], strict=False):
        heard_s = min(end, start + _REPORT_AGE_S)
        is_flying = np.interp(0.5 * (start + heard_s), elapsed, is_flown) > 0.5
        weightless_s = weightless_s if state.weight else heard_s
        is_lowered = 0 < state.weight < _WHOLE and start - weightless_s > _RAMP_S
        kind, words = FULL, state.message + f", at a weight of {state.weight:.1f}" * is_lowered
        if not (is_flying and state.is_switched_on):
            kind = SHADOW if is_flying else IDLE
        elif is_lowered or not state.message.startswith(_WHOLLY):
            kind = REDUCED if state.weight else INTERRUPTED
        episodes.append(Episode(start, heard_s, kind, words))
        silence = IDLE if kind in (SHADOW, IDLE) else INTERRUPTED
        episodes += [Episode(heard_s, end, silence, "no word from the node")] * bool(end > heard_s)
    return _merged(episodes)


def _changed(plan: Guidance) -> Array:
    """Whether the node added an acceleration, other than the probe's, which moves a held place."""
    arrival, sent = plan.setpoints
    now, just, long = (
        plan.planned.at(arrival - s, np.nan) for s in (-_FORWARDING_S, _FORWARDING_S, 2)
    )
    changes = [np.abs(np.nan_to_num(sent) - np.nan_to_num(asked)) for asked in (now, just)]
    is_changed = np.minimum(*changes) > _ADDED
    is_probe = is_changed[:, :3].any(axis=1) & (now[:, :3] == long[:, :3]).all(axis=1)
    rows = round(_STEADY_S * len(arrival) / (np.ptp(arrival) + 1e-9)) | 1
    is_added = median_filter((is_changed[:, 6:].any(axis=1) & ~is_probe).astype(float), rows)
    return np.asarray(np.interp(plan.arrival, arrival, is_added) > 0.5)


def _beyond_the_path(plan: Guidance, order: int) -> Array:
    """Whether this derivative is more than the change of the one below, as the node's is."""
    arrival, sent = plan.setpoints
    every = max(round(0.2 * len(arrival) / (np.ptp(arrival) + 1e-9)), 1)
    t, (below, given) = arrival[::every], np.hsplit(sent[::every], 3)[order - 1 : order + 1]
    if len(t) < 3:
        return np.zeros(len(plan.arrival), bool)
    with np.errstate(all="ignore"):
        needed = np.nan_to_num(np.gradient(below, t, axis=0), posinf=0.0, neginf=0.0)
    extra = np.linalg.norm(np.nan_to_num(given - needed), axis=1)
    extra *= np.isfinite(below).any(axis=1) | (order == _ACCELERATIONS)
    is_added = extra > _SEEN_IN_A_ULOG + _ROUGH_SHARE * np.linalg.norm(needed, axis=1)
    return np.asarray(np.interp(plan.arrival, t, median_filter(is_added.astype(float), 11)) > 0.5)


def _by_setpoints(elapsed: Array, is_added: Array, is_flown: Array) -> list[Episode]:
    rows = np.where(is_flown, 1 + is_added, 0)
    starts = np.flatnonzero(np.diff(rows, prepend=-1))
    times, kinds = elapsed[[*starts, -1]].tolist(), [0, *rows[starts].tolist(), 0]
    episodes = []
    for index in range(len(starts)):
        before, kind, after = kinds[index : index + 3]
        state, words = (
            (IDLE, "on the ground, or not following setpoints"),
            (INTERRUPTED if before == after == 2 else SHADOW, "nothing is added"),
            (FULL, "a feedforward is added"),
        )[kind]
        episodes.append(Episode(times[index], times[index + 1], state, words))
    return episodes


def _merged(episodes: list[Episode]) -> list[Episode]:
    runs = (list(run) for _, run in groupby(episodes, lambda each: each[2:]))
    return [run[0]._replace(end_s=run[-1].end_s) for run in runs if run[-1].end_s > run[0].start_s]
