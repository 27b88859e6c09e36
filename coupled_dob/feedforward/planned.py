"""f = -Θ B(x) ς: the command that a planned trajectory needs, beyond its own acceleration."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from coupled_dob.arrays import ZERO, Array, Vector
from coupled_dob.decomposition.varsigma import Varsigma
from coupled_dob.feedforward.error_observer import ErrorObserver
from coupled_dob.feedforward.plan_features import PlanFeatures, PlanStream
from coupled_dob.feedforward.trained import FeedforwardModel
from coupled_dob.vehicle.disturbance import MAX_STEP_S
from coupled_dob.vehicle.timing import Decimator, Stopwatch

BLOCK_S = 0.1  # between updates of ς
TREND_S = 0.5  # slower than this is the polynomial observer's to follow
_PLAN_STEP_S = 0.015  # a trajectory changes too slowly to need B(x) more often
_MEMORY_S, _BOUND = 60.0, 6.0
_NOISE_MEMORY_S, _FIRST_NOISE, _LEAST_NOISE = 3.0, 0.1, 0.02  # s, m/s^2, m/s^2
_BLOCKS_A_GUST = 6.0  # neighbouring blocks share their gust, and count as one


class PlannedFeedforward:
    """`theta` and `spread` weigh B(x), as Varsigma describes.

    `lateness_s` is, for each axis, how long after sending a command the vehicle answers it.
    """

    def __init__(
        self, features: PlanFeatures, theta: Array, spread: Array, lateness_s: Vector
    ) -> None:
        self._stream = PlanStream(features)
        self._stage_s = np.outer(lateness_s, np.full(spread.shape[2] + 1, 0.5))  # for each signal
        self.varsigma = Varsigma(theta, spread, _MEMORY_S, _BOUND)
        self._blocks, self._since_planned = Decimator(BLOCK_S), Stopwatch()
        self.clear()

    @classmethod
    def of(cls, model: FeedforwardModel) -> PlannedFeedforward:
        lateness_s = [model.link_delay_s + design.dynamics.lumped[0] for design in model.per_axis]
        return cls(model.features, model.theta, model.spread, lateness_s)

    def clear(self) -> None:
        self.varsigma.clear()
        self._noise = [_FIRST_NOISE**2] * 3
        self.rest()
        self.interrupt()

    def rest(self) -> None:
        """There is no trajectory to follow."""
        self._stream.restart()
        self.value = ZERO

    def interrupt(self) -> None:
        """Learn nothing across this moment."""
        self._blocks.reset()
        self._sums = [0.0, 0.0, 0.0]
        self._filters: list[Array] = []

    def follow(self, now: float, velocity: Vector, acceleration: Vector) -> None:
        """Sets `value` (NED, m/s^2)."""
        elapsed = self._since_planned.elapsed(now)
        if not 0 <= elapsed <= MAX_STEP_S:
            self.rest()
        elif elapsed < _PLAN_STEP_S:
            return
        self._since_planned.restart(now)
        self._stream.step(now, velocity, acceleration)
        self.value = self.varsigma.weigh(self._stream.terms)

    def adapt(
        self, dt: float, observers: Sequence[ErrorObserver], feedback: Vector, may_learn: bool
    ) -> Vector:
        """Moves ς, and takes what it has learned off the observers' w, so the command stays."""
        north, east, down = observers
        if not may_learn:
            self.interrupt()
        elif change := self.learn(dt, (north.surprise, east.surprise, down.surprise)):
            for observer, raised in zip(observers, change, strict=True):
                observer.carry(raised)
            return [w - raised for w, raised in zip(feedback, change, strict=True)]
        return feedback

    def learn(self, dt: float, surplus: Vector) -> Vector | None:
        """`surplus` is by how much the command exceeded the need, over this step (m/s^2).

        Every BLOCK_S, ς moves; the result is then the change in `value`.
        """
        x, y, z = self._sums
        self._sums = [x + dt * surplus[0], y + dt * surplus[1], z + dt * surplus[2]]
        if not (dt := self._blocks.tick(dt, early_s=0.5 * dt)):
            return None
        surplus, self._sums = [total / dt for total in self._sums], [0.0, 0.0, 0.0]
        signals, means = np.empty(self._stage_s.shape), self.varsigma.mean
        for axis, phi in enumerate(self.varsigma.regressors(self._stream.terms)):
            signals[axis, :-1], signals[axis, -1] = phi, phi.dot(means[axis])
        filtered = self._as_measured(dt, signals, surplus)
        regressors, surprises, noises = filtered[:, :-1], [], []
        for axis in range(3):
            surprise = float(filtered[axis, -1]) - float(regressors[axis].dot(means[axis]))
            self._noise[axis] += (surprise * surprise - self._noise[axis]) * (dt / _NOISE_MEMORY_S)
            surprises.append(surprise)
            noises.append(_BLOCKS_A_GUST * (self._noise[axis] + _LEAST_NOISE**2))
        self.varsigma.update(dt, regressors, surprises, noises, signals[:, :-1])
        before, self.value = self.value, self.varsigma.weigh(self._stream.terms)
        return [new - old for new, old in zip(self.value, before, strict=True)]

    def _as_measured(self, dt: float, signals: Array, surplus: Vector) -> Array:
        """Lag the signals as the vehicle does, take the surplus off the last, and drop trends."""
        if not self._filters:
            self._filters = [signals] * 3
        before, first, second, *trend = self._filters
        share = np.minimum(dt / (self._stage_s + 0.5 * dt), 1.0)
        next_first = first + share * (0.5 * (signals + before) - first)
        next_second = second + share * (0.5 * (first + next_first) - second)
        block = 0.5 * (second + next_second)
        block[:, -1] -= surplus
        mean = trend[0] if trend else block
        mean = mean - (block - mean) * math.expm1(-dt / TREND_S)
        self._filters = [signals, next_first, next_second, mean]
        return np.asarray(block - mean)
