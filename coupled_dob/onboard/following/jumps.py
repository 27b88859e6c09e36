"""Where a path of positions jumps, by a step or by a kink. Large jumps are waypoints."""

import math

import numpy as np

from coupled_dob.arrays import Array, row_dots

SMALL_M = 0.9  # the wide kernel flies such a step about as briskly as PX4 alone does
JITTER_S = 0.1
_JITTER_M = 0.2  # at speed, uneven timing is as coarse as a grid
_LEAST_M, _JERK = 0.04, 5.0  # m, and m/s^3 that a smooth path may have
_ONE_JUMP_S = 0.15  # and two periods: it bends the course of its neighbours too
_SETTING_OFF_M = 1.5


class Jumps:
    """When the path last jumped far: `large_at` has two times, and after `stood_at` it stood still.

    `coarse_at` is when it last showed small jumps. One alone counts only as the path sets off,
    where it costs little to fall back.
    """

    def __init__(self) -> None:
        self.large_at, self.stood_at, self.coarse_at = [-math.inf] * 2, -math.inf, -math.inf

    def find(self, t: Array, moves: Array, lengths: Array, is_step: Array, period_s: float) -> None:
        """The move of each row ends at the next `t`."""
        sizes = np.minimum(np.where(is_step, lengths, _kinks(t[1:] - t[:-1], moves)), lengths)
        # The last may yet go on, and the oldest has lost the neighbour that it went on from.
        found = np.flatnonzero(sizes[2:-1] > _LEAST_M) + 2
        if not len(found):
            return
        at, goes_on, is_large = t[found + 1], lengths[found + 1] > 0, sizes[found] > SMALL_M
        if is_large.any():
            self.stood_at = max([self.stood_at, *at[is_large & ~goes_on].tolist()])
            self.large_at = [*self.large_at, *at[is_large & (at > self.large_at[1])].tolist()][-2:]
        elif at[-1] - at[0] > _ONE_JUMP_S + 2 * period_s or (
            goes_on.any() and lengths.sum() < _SETTING_OFF_M
        ):
            self.coarse_at = float(at[-1])


def _kinks(spans: Array, moves: Array) -> Array:
    """How far each move is off the mean course of its neighbours, or 0 where that is little."""
    course = (moves[1:-2] + moves[3:]) / (spans[1:-2] + spans[3:])[:, None]
    inner, inner_s, kinks = moves[2:-1], spans[2:-1], np.zeros(len(spans))
    squared = row_dots(course, course) + 1e-9
    jitter_s = np.minimum(JITTER_S, _JITTER_M / np.sqrt(squared))
    taken_s = np.maximum(row_dots(inner, course) / squared, 0.0)
    taken_s = np.minimum(np.maximum(taken_s, inner_s - jitter_s), inner_s + jitter_s)
    off = inner - taken_s[:, None] * course
    off_m = np.sqrt(row_dots(off, off))
    kinks[2:-1] = off_m * (off_m > _LEAST_M + _JERK * inner_s * inner_s * inner_s)
    return kinks
