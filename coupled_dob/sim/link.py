"""The link between autopilot and companion computer: late, and now and then stalled, bunched."""

import math
from collections import deque
from typing import Generic, NamedTuple, TypeVar

import numpy as np

T = TypeVar("T")

_STALL_S = (0.04, 0.12)
_APART_S = 1e-4  # within a bunch


class Stalls(NamedTuple):
    """Nothing passes either way for 40 to 120 ms. Then what waited comes at once, or is lost."""

    every_s: float  # on average
    loses: bool


class Delivery(NamedTuple):
    """How the telemetry comes, and what its stamps are worth."""

    bunch_s: float = 0.0  # it is let through once in each such time
    is_restamped: bool = False  # by its arrival, as MAVROS does until it has synchronised
    clock_step_s: float = 0.0  # by which the stamps jump, once
    clock_step_at_s: float = math.inf

    def is_open(self, t: float, dt: float) -> bool:
        return self.bunch_s <= dt or t // self.bunch_s > (t - dt) // self.bunch_s

    def stamp(self, sampled: float, now: float, place_in_bunch: int) -> float:
        stamp = now + _APART_S * place_in_bunch if self.is_restamped else sampled
        return stamp + self.clock_step_s * (stamp >= self.clock_step_at_s)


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
