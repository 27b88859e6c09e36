"""A planner's recent messages as a path: straight pieces, with its steps set apart."""

import math
from collections import deque
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from coupled_dob.arrays import ZERO, Array, Vector, is_given, or_zero, row_dots
from coupled_dob.onboard.following.jumps import JITTER_S, SMALL_M, Jumps
from coupled_dob.vehicle.cascade import Setpoint

_LEAST_SPAN_S, _SLOWEST_PERIOD_S, _PAUSE_S = 0.001, 0.35, 0.7
_USUAL_PERIOD_S, _SPARSE_S = 0.05, 0.3
_STILL = 0.001  # m, or m/s
# A step is longer than this, beyond what its neighbours' speed covers in its time and JITTER_S.
_LEAST_STEP_M, _FASTEST = 0.01, 15.0
_NEWS_S = 0.15
_OVERDUE = 1.3  # periods
_COARSE_S = 10.0  # a path stays so after its last small jump, and then until it stands still
_GOES_ON, _FADES = 2.2, 1.0  # periods, after the last message


class Pieces(NamedTuple):
    """A row for each message: its time, its change of velocity, and its step."""

    t: Array
    start: Array
    changes: Array
    steps: Array
    last_velocity: Array

    def ramped(self, share: float) -> "Pieces":
        """With this share of each small step spread over the time since the message before."""
        is_small = row_dots(self.steps, self.steps)[:, None] < SMALL_M**2
        small, changes = share * is_small * self.steps, self.changes.copy()
        rates = small[1:] / (self.t[1:] - self.t[:-1])[:, None]
        changes[:-1] += rates
        changes[1:] -= rates
        return self._replace(changes=changes, steps=self.steps - small)


class Knots:
    """An axis that has positions follows those. Any other holds each velocity, as PX4 does."""

    def __init__(self, first: Setpoint, kept_s: float) -> None:
        self.given = _given(first)
        self._is_placed = np.isfinite(first.position)
        self._kept_s = kept_s
        self._rows: deque[tuple[float, list[float]]] = deque()
        self._pieces: Pieces | None = None
        self._resting = [math.inf] * 3
        self.period_s, self.changed_at = _USUAL_PERIOD_S, -math.inf
        self._heard_at = self._reset_at = -math.inf
        self._offset = np.zeros(3)
        self.jumps, self.is_coarse = Jumps(), False  # as far as `pieces` has been read
        self._gap_s = _USUAL_PERIOD_S  # between messages, where `period_s` is between changes

    @property
    def awaited_until(self) -> float:
        """Until then the next messages may merely have been lost."""
        return self._heard_at + (_GOES_ON + _FADES) * self._gap_s

    @property
    def is_sparse(self) -> bool:
        """Whether the next point is too long in coming to be guessed."""
        return self._gap_s > _SPARSE_S

    def fits(self, now: float, setpoint: Setpoint) -> bool:
        return _given(setpoint) == self.given and now > self._rows[-1][0] - _PAUSE_S

    def add(self, now: float, setpoint: Setpoint) -> None:
        pairs = zip(setpoint.position, setpoint.velocity, strict=True)
        rows, values = self._rows, [p if is_given(p) else or_zero(v) for p, v in pairs]
        if rows:
            self._gap_s += 0.2 * (min(now - self._heard_at, _SLOWEST_PERIOD_S) - self._gap_s)
        self._heard_at = now
        if now - self._reset_at < _NEWS_S:  # the planner may not have heard of it yet
            values = self._moved_near(values, rows[-1][1])
        is_repeat = len(rows) > 1 and values == rows[-1][1] != rows[-2][1]
        if is_repeat and self._is_repeat_due(now) and not self._is_cell(values, rows[-2][1]):
            return
        if rows and now - rows[-1][0] > _PAUSE_S:  # it stood at its last setpoint meanwhile
            rows.append((now - self.period_s, rows[-1][1]))
        elif rows and values != rows[-1][1]:
            share = (
                1.0 if not self._is_cell(values, rows[-1][1]) and self._drop_repeats(now) else 0.2
            )
            self.period_s += share * (min(now - rows[-1][0], _SLOWEST_PERIOD_S) - self.period_s)
        if math.dist(values, self._resting) > _STILL:
            self._resting, self.changed_at = values, now
        elif now > max(self.changed_at + self._kept_s, self.jumps.coarse_at + _COARSE_S):
            self.is_coarse = False
        rows.append((max(now, rows[-1][0] + _LEAST_SPAN_S) if rows else now, values))
        while len(rows) > 2 and rows[1][0] < now - self._kept_s:
            rows.popleft()
        self._pieces = None

    def pieces(self, now: float) -> Pieces:
        """The last piece goes on over a lost message, and then shrinks to nothing."""
        self._pieces = pieces = self._pieces or self._build()
        waited = (now - pieces.t[-1]) / max(self.period_s, _USUAL_PERIOD_S)
        if waited < _GOES_ON:
            return pieces
        changes = pieces.changes.copy()
        changes[-1] -= min((waited - _GOES_ON) / _FADES, 1.0) * pieces.last_velocity
        return pieces._replace(changes=changes)

    def shift(self, now: float, offset: Vector) -> None:
        """The estimate has been reset. Rows that the planner has moved already stay."""
        self._offset, self._reset_at = np.multiply(offset, self._is_placed), now
        last = (self._rows[0][1] + self._offset).tolist()
        for index, (t, values) in enumerate(self._rows):
            last = self._moved_near(values, last)
            self._rows[index] = t, last
        self._pieces, self._resting = None, (self._resting + self._offset).tolist()

    def _moved_near(self, values: list[float], last: list[float]) -> list[float]:
        return min((values + self._offset).tolist(), values, key=partial(math.dist, last))

    def _is_repeat_due(self, now: float) -> bool:
        """Where the points change more seldom than they are sent, a repeat is not yet a stop."""
        return (
            self.period_s > 1.5 * self._gap_s and now - self._rows[-1][0] < _OVERDUE * self.period_s
        )

    def _is_cell(self, values: list[float], before: list[float]) -> bool:
        """The repeats of a grid stay: to join the starts of its cells would distort the path."""
        return self.is_coarse and math.dist(values, before) < 0.5 * SMALL_M

    def _drop_repeats(self, now: float) -> bool:
        """A planner may send each position of a slower path several times."""
        rows, first = self._rows, len(self._rows) - 1
        while first and rows[first - 1][1] == rows[-1][1]:
            first -= 1
        count = len(rows)
        while first and now - rows[first][0] < _SLOWEST_PERIOD_S and len(rows) > first + 1:
            rows.pop()
        return len(rows) < count

    def _build(self) -> Pieces:
        times, rows = zip((self._rows[0][0] - _PAUSE_S, self._rows[0][1]), *self._rows, strict=True)
        t, values = np.array(times), np.fromiter(chain.from_iterable(rows), float).reshape(-1, 3)
        spans, moves = t[1:] - t[:-1], (values[1:] - values[:-1]) * self._is_placed
        lengths = np.sqrt(row_dots(moves, moves))
        speeds = np.concatenate([[0.0], np.minimum(lengths / spans, _FASTEST), [0.0]])
        covered = np.maximum(speeds[:-2], speeds[2:]) * (1.5 * spans + JITTER_S)
        is_step = (lengths > _LEAST_STEP_M + covered)[:, None]
        self.jumps.find(t, moves, lengths, is_step[:, 0], self.period_s)
        self.is_coarse |= self.jumps.coarse_at > t[-1] - _COARSE_S
        rates = moves / spans[:, None] * ~is_step
        rates[1:] += rates[:-1] * is_step[1:]
        travels = rates * spans[:, None]
        recent = min(int(t.searchsorted(t[-1] - 0.8 * _USUAL_PERIOD_S)), len(spans)) - 1
        last = travels[recent:].sum(axis=0) / spans[recent:].sum()
        if len(rates) > 2:  # a curve goes on bending, but a corner does not
            one, two = rates[-2:] - rates[-3:-1]
            last += (one * two > 0) * np.where(np.abs(one) < np.abs(two), one, two)
        changes = np.concatenate([rates, last[None]]) + values * ~self._is_placed
        changes[1:] = changes[1:] - changes[:-1]
        return Pieces(t, values[0], changes, np.concatenate([[ZERO], moves - travels]), last)


def _given(setpoint: Setpoint) -> list[int]:
    """For each axis: 2 with a position, 1 with only a velocity, and else 0."""
    pairs = zip(setpoint.position, setpoint.velocity, strict=True)
    return [2 if is_given(p) else int(is_given(v)) for p, v in pairs]
