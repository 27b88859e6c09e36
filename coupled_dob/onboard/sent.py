"""What was sent, as the autopilot was acting on it."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Generic, TypeVar

from coupled_dob.arrays import Vector

_LONGEST_S = 0.5
_OLDEST_S = 1.0  # PX4 leaves offboard mode about then
_CAPACITY = 1024
_RETIMING = 0.02  # s/s

Row = TypeVar("Row", bound=tuple)


class SentHistory(Generic[Row]):
    """Rows of vectors that hold from their sending until the next, on the host's clock.

    An odometry sample that arrives at `now` shows what was sent one round trip before.
    """

    def __init__(self, round_trip_s: float) -> None:
        self.round_trip_s = round_trip_s
        self._rows: deque[tuple[float, Row]] = deque(maxlen=_CAPACITY)
        self._read_to = -math.inf

    def add(self, now: float, row: Row) -> None:
        self._rows.append((now, row))

    def mean_since_last(self, now: float, round_trip_s: float) -> Row | None:
        """The mean row over the step that ends with this sample; None while none acts.

        A new round trip is taken up gently, since it moves the path.
        """
        if round_trip_s != self.round_trip_s:
            most_s = _RETIMING * min(abs(now - self.round_trip_s - self._read_to), _LONGEST_S)
            self.round_trip_s = min(
                max(round_trip_s, self.round_trip_s - most_s), self.round_trip_s + most_s
            )
        end, rows = now - self.round_trip_s, self._rows
        start, self._read_to = max(self._read_to, end - _LONGEST_S), end
        if not rows or rows[0][0] > end:
            return None
        while len(rows) > 1 and rows[1][0] <= start:
            rows.popleft()
        first, age_s = rows[0][1], now - rows[-1][0]
        mean: Sequence[Vector] = first
        while len(rows) > 1 and rows[1][0] < end:
            before, (at, row) = rows.popleft()[1], rows[0]
            share = (end - at) / (end - start)
            mean = [
                (x + share * (a - old_a), y + share * (b - old_b), z + share * (c - old_c))
                for (x, y, z), (a, b, c), (old_a, old_b, old_c) in zip(
                    mean, row, before, strict=False
                )
            ]
        return tuple.__new__(type(first), mean) if age_s <= _OLDEST_S else None
