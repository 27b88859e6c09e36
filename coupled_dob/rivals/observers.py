"""Classical observers for dv/dt = u + d, one scalar channel to an axis. They need no model.

Each is discretised exactly for the step at hand, so its poles are right at 10 Hz and at 100 Hz.
"""

import math
from abc import ABC, abstractmethod
from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.errors import SettingsError, unknown_name
from coupled_dob.vehicle.disturbance import Estimator

SNAPSHOT_S = 0.1  # between the samples of EVOLVER's model


class Tuning(NamedTuple):
    bandwidth: float  # rad/s
    order: int = 1  # 1 or 2; each channel says what it adds


class Channel(ABC):
    def __init__(self, tuning: Tuning) -> None:
        self.bandwidth, self.order = tuning
        self.velocity = self.estimate = self.slope = 0.0

    def anchor(self, velocity: float) -> None:
        self.velocity, self.slope = velocity, 0.0

    @abstractmethod
    def advance(self, dt: float, velocity: float, nominal: float) -> float:
        """The estimate, given the new velocity and the step's mean nominal acceleration."""

    def _measured(self, dt: float, velocity: float, nominal: float) -> float:
        """The step's mean disturbance."""
        change, self.velocity = velocity - self.velocity, velocity
        return change / dt - nominal


class Ndo(Channel):
    """Nonlinear disturbance observer: d' = L (v' - u - d). Order 2 also estimates the slope."""

    def advance(self, dt: float, velocity: float, nominal: float) -> float:
        gain = -math.expm1(-self.bandwidth * dt)
        error = self._measured(dt, velocity, nominal) - self.estimate - 0.5 * self.slope * dt
        if self.order == 1:
            self.estimate += gain * error
        else:
            self.estimate += self.slope * dt + gain * (2 - 0.5 * gain) * error
            self.slope += gain * gain * error / dt
        return self.estimate


class Eso(Channel):
    """Linear extended state observer: v' = u + d + l1 r, d' = l2 r, for r the error in v (m/s).

    All poles are at -bandwidth. Order 2 also estimates the slope of d.
    """

    def advance(self, dt: float, velocity: float, nominal: float) -> float:
        pole = math.exp(-self.bandwidth * dt)
        gain = 1 - pole
        self.velocity += dt * (nominal + self.estimate + 0.5 * self.slope * dt)
        error = velocity - self.velocity
        self.velocity += (1 - pole ** (self.order + 1)) * error
        if self.order == 1:
            self.estimate += gain * gain * error / dt
        else:
            self.estimate += self.slope * dt + 1.5 * gain * gain * (1 + pole) * error / dt
            self.slope += gain**3 * error / (dt * dt)
        return self.estimate


class L1(Channel):
    """L1 adaptive: a state predictor, the piecewise-constant law, and `order` low-pass stages."""

    _PREDICTOR_POLE = -0.1  # 1/s; the law's bias grows with it

    def __init__(self, tuning: Tuning) -> None:
        super().__init__(tuning)
        self._error = self._matched = self._stage = 0.0

    def anchor(self, velocity: float) -> None:
        super().anchor(velocity)
        self._error, self._matched = 0.0, 0.0

    def advance(self, dt: float, velocity: float, nominal: float) -> float:
        decay = math.exp(self._PREDICTOR_POLE * dt)
        spread = (decay - 1) / self._PREDICTOR_POLE
        mismatch = self._matched - self._measured(dt, velocity, nominal)
        self._error = decay * self._error + spread * mismatch
        self._matched = -decay * self._error / spread
        gain = -math.expm1(-self.bandwidth * dt)
        self._stage += gain * (self._matched - self._stage)
        self.estimate += (1.0 if self.order == 1 else gain) * (self._stage - self.estimate)
        return self.estimate


class Evolver(Channel):
    """An NDO whose drift is a Koopman model, refitted online by EDMD over a sliding window.

    The lifted state is the last 2 * order increments of the disturbance and the last increment of
    velocity. The fit sees low-passed copies, which have the same modes and less noise.
    """

    _WINDOW = 100  # snapshots
    # By order, relative to each observable's power. In closed loop the cautious fit often wins.
    _RIDGES = (1.0, 1e-3)

    def __init__(self, tuning: Tuning, snapshot_s: float = SNAPSHOT_S) -> None:
        super().__init__(tuning)
        self._snapshot_s = snapshot_s
        self._lags = 2 * self.order
        self.operator = np.zeros(self._lags + 1)
        self._pairs, self._paired = np.zeros((self._WINDOW, self._lags + 2)), 0  # a ring
        self.anchor(0.0)

    def anchor(self, velocity: float) -> None:
        super().anchor(velocity)
        self._elapsed = 0.0
        self._stages = [[self.estimate] * 2, [velocity] * 2]
        self._snapshots: deque[tuple[float, ...]] = deque(maxlen=self._lags + 2)

    def advance(self, dt: float, velocity: float, nominal: float) -> float:
        measured = self._measured(dt, velocity, nominal)
        error = measured - self.estimate - 0.5 * self.slope * dt
        self.estimate += self.slope * dt - math.expm1(-self.bandwidth * dt) * error
        smoothing = -math.expm1(-0.5 * dt / self._snapshot_s)
        for stages, signal in zip(self._stages, (measured, velocity), strict=True):
            stages[0] += smoothing * (signal - stages[0])
            stages[1] += smoothing * (stages[0] - stages[1])
        self._elapsed += dt
        if self._elapsed > 0.9 * self._snapshot_s + 0.5 * min(dt, 0.1 * self._snapshot_s):
            self._snapshots.append(
                (self._stages[0][1], self._stages[1][1], self.estimate, velocity)
            )
            if len(self._snapshots) == self._snapshots.maxlen:
                self._evolve()
            self._elapsed = 0.0
        return self.estimate

    def _evolve(self) -> None:
        snapshots, pairs = np.array(self._snapshots), self._pairs
        label, smooth_velocity, estimate, velocity = (snapshots[1:] - snapshots[:-1])[::-1].T
        pairs[self._paired % self._WINDOW] = *label.tolist(), smooth_velocity[1]
        self._paired += 1
        if self._paired >= self._WINDOW // 5:
            lifted = pairs[:, 1:]
            gram = lifted.T @ lifted
            gram.flat[:: len(gram) + 1] += self._RIDGES[self.order - 1] * gram.diagonal() + 1e-9
            fitted = np.linalg.solve(gram, lifted.T @ pairs[:, 0])
            self.operator = next(
                (share * fitted for share in (1, 0.9, 0.7, 0.4) if self._converges(share * fitted)),
                0 * fitted,
            )
        self.slope = float(self.operator @ [*estimate[:-1], velocity[0]]) / self._elapsed

    def _converges(self, operator: np.ndarray) -> bool:
        """Whether the observer's error dynamics are stable with this model as its drift."""
        kept = math.exp(-self.bandwidth * self._elapsed)
        passed = (1 - kept) / (self.bandwidth * self._elapsed)
        steps = [passed * (a - b) for a, b in pairwise([0.0, *operator[:-1].tolist(), 0.0])]
        return _has_roots_within([1.0, steps[0] - kept, *steps[1:]], max(0.97, kept))


def _has_roots_within(polynomial: list[float], radius: float) -> bool:
    """By the Schur-Cohn test. The highest power comes first."""
    scaled = [each / radius**power for power, each in enumerate(polynomial)]
    while len(scaled) > 1:
        reflection = scaled[-1] / scaled[0]
        if not abs(reflection) < 1:
            return False
        scaled = [a - reflection * b for a, b in zip(scaled[:-1], reversed(scaled), strict=False)]
    return True


CHANNELS: dict[str, type[Channel]] = {"ndo": Ndo, "eso": Eso, "l1": L1, "evolver": Evolver}
RIVALS = tuple(CHANNELS)
DEFAULT_TUNING = Tuning(2.0)
PAPER_NDO = Tuning(0.6)


class Rival(Estimator):
    """One of RIVALS on all three axes. The vertical axis has less lag, so it is tuned apart."""

    def __init__(
        self, method: str, horizontal: Tuning = DEFAULT_TUNING, vertical: Tuning | None = None
    ) -> None:
        super().__init__()
        if method not in CHANNELS:
            raise unknown_name("method", method, CHANNELS)
        self._kind, self._tunings = (
            CHANNELS[method],
            (horizontal, horizontal, vertical or horizontal),
        )
        for bandwidth, order in self._tunings:
            if not 0 < bandwidth <= 100 or order not in (1, 2):
                raise SettingsError(
                    f"bandwidth {bandwidth} with order {order} is out of range; give a bandwidth"
                    " above 0 and up to 100 rad/s, and an order of 1 or 2"
                )
        self._clear()

    def _clear(self) -> None:
        self._channels = [self._kind(tuning) for tuning in self._tunings]

    def _anchor(self, velocity: Vector, nominal: Vector) -> None:
        for channel, speed in zip(self._channels, velocity, strict=True):
            channel.anchor(speed)

    def _advance(self, dt: float, velocity: Vector, mean_nominal: Vector) -> Vector:
        axes = zip(self._channels, velocity, mean_nominal, strict=True)
        return [channel.advance(dt, speed, nominal) for channel, speed, nominal in axes]


class NoEstimate(Estimator):
    """The baseline: always zero, so that only the guard's other options act."""

    def _clear(self) -> None:
        pass

    def _anchor(self, velocity: Vector, nominal: Vector) -> None:
        pass

    def _advance(self, dt: float, velocity: Vector, mean_nominal: Vector) -> Vector:
        return ZERO
