"""The link between autopilot and companion computer: late, and now and then stalled."""

import math
from collections import deque
from typing import Generic, NamedTuple, TypeVar

import numpy as np

T = TypeVar("T")

_STALL_S = (0.04, 0.12)


class Stalls(NamedTuple):
    """Nothing passes either way for 40 to 120 ms. Then what waited comes at once, or is lost."""

    every_s: float  # on average
    loses: bool


class StallClock:
    def __init__(self, stalls: Stalls | None, seed: int) -> None:
        self._stalls, self._random = stalls, np.random.default_rng([seed, 6])
        self._from, self._to = math.inf, 0.0

    def is_stalled(self, t: float) -> bool:
        if self._stalls and t >= self._to:
            self._from = t + self._stalls.every_s * self._random.uniform(0.2, 1.8)
            self._to = self._from + self._random.uniform(*_STALL_S)
        return t >= self._from


class Queue(Generic[T]):
    """One direction. Times are in steps."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[int, T]] = deque()

    def send(self, due: int, message: T) -> None:
        self._waiting.append((due, message))

    def take(self, now: int) -> list[T]:
        arrived = []
        while self._waiting and self._waiting[0][0] <= now:
            arrived.append(self._waiting.popleft()[1])
        return arrived
