"""The polynomial observer for x' = f + c(x) ς, with either gain.

Each state has its own scalar channel and its own copy of ς. `outputs` is c(x) = Θ B(x) H, shaped
(channels, p + 1), and `rate` is the step's mean of f = f_x + f_u u. Both observers correct with
the measured increment of x, because ς = z + Γx drops a term when Γ varies.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from coupled_dob.arrays import Array, Vector
from coupled_dob.decomposition.chebyshev import power_dynamics


class Gain(Protocol):
    def clear(self) -> None: ...

    def anchor(self, state: Vector, outputs: Array) -> None: ...

    def step(self, dt: float, state: Vector, rate: Vector, outputs: Array) -> Vector | None: ...


class PolePlacement:
    """The paper's gain: all eigenvalues of A - Γ c(x) at -bandwidth, placed anew at each step.

    The observability matrix is triangular with p! c_p on its diagonal, so Γ comes by substitution
    and the rank check is a check of c_p. `step` gives None while any channel lacks rank.
    """

    _RANK_TOLERANCE = 1e-4
    _MAX_STATE = 1e9

    def __init__(self, bandwidth: Vector, degree: int, time_scale_s: float = 1.0) -> None:
        self._size, self._time_scale_s = degree + 1, time_scale_s
        self._factorials = np.array([math.factorial(j) for j in range(self._size)], float)
        self._wanted = [
            [math.comb(self._size, k) * (w * time_scale_s) ** k for k in range(1, self._size + 1)]
            for w in bandwidth
        ]
        self.clear()

    def clear(self) -> None:
        # ς_j / j!, in which A is a plain shift.
        self._chains = [[0.0] * self._size for _ in self._wanted]
        self._state = self._estimate = [0.0] * len(self._wanted)

    @property
    def varsigma(self) -> Array:
        return np.array(self._chains) * self._factorials

    def anchor(self, state: Vector, outputs: Array) -> None:
        self._state = list(state)
        self._estimate = (outputs * self.varsigma).sum(axis=1).tolist()

    def gain(self, channel: int, output: Array) -> Array | None:
        """Γ for one channel's row of c(x), in 1/s per unit of disturbance."""
        gain = self._place(self._wanted[channel], (output * self._factorials).tolist())
        return None if gain is None else np.array(gain) * self._factorials / self._time_scale_s

    def step(self, dt: float, state: Vector, rate: Vector, outputs: Array) -> Vector | None:
        """ς+ = exp(A dt) ς + dt Γ (Δx / dt - f - c ς). Returns c ς, in the units of x'."""
        h, size, has_rank = dt / self._time_scale_s, self._size, True
        estimates = []
        for channel, output in enumerate((outputs * self._factorials).tolist()):
            chain = self._chains[channel]
            for j in range(size - 1, 0, -1):  # the exact transition, by Horner's rule
                carried = 0.0
                for k in range(j):
                    carried = (carried + chain[k]) * h / (j - k)
                chain[j] += carried
            estimate = sum(map(float.__mul__, output, chain))
            gain = self._place(self._wanted[channel], output)
            if gain is None:
                has_rank = False
            else:
                measured = (state[channel] - self._state[channel]) / dt - rate[channel]
                error = h * (measured - 0.5 * (estimate + self._estimate[channel]))
                for j in range(size):
                    chain[j] += gain[j] * error
                estimate += self._wanted[channel][0] * error
            if not math.hypot(*chain) < self._MAX_STATE:
                chain[:], estimate, has_rank = [0.0] * size, 0.0, False
            estimates.append(estimate)
        self._state, self._estimate = list(state), estimates
        return estimates if has_rank else None

    def _place(self, wanted: Vector, output: Vector) -> list[float] | None:
        """Solve c A^k Γ = the k-th coefficient of the wanted characteristic polynomial."""
        pivot, last = output[-1], self._size - 1
        if not abs(pivot) > self._RANK_TOLERANCE * math.hypot(*output) + 1e-12:
            return None
        gain: list[float] = []
        for k in range(last, -1, -1):
            gain.append((wanted[k] - sum(map(float.__mul__, output[k:last], gain))) / pivot)
        return gain


@dataclass(frozen=True)
class RiccatiTuning:
    """One channel's noise model, as the corner frequencies (rad/s) that it leads to.

    `bandwidth` and `slope_bandwidth` drive the unlearned value and slope; 0 leaves either out.
    Above `smoothing` the measured state counts as noise.
    """

    bandwidth: float
    slope_bandwidth: float
    smoothing: float


class Riccati:
    """A Kalman gain on (x, unlearned value, unlearned slope, ς).

    The unlearned channels keep the disturbance observable whatever Θ is. ς leaks back to
    (1, 0, ...), the middle of the training time, so that it and its covariance stay bounded.
    `adaptation` is ς's prior variance, and `max_drift` clamps its distance from the prior.
    """

    _MEMORY_S = 20.0
    _START_VARIANCE = 25.0
    _SYMMETRISE_EVERY = 16

    def __init__(
        self,
        tunings: list[RiccatiTuning],
        degree: int,
        adaptation: float,
        max_drift: float = math.inf,
        time_scale_s: float = 1.0,
    ) -> None:
        size = 4 + degree
        self._max_drift = max_drift
        self._noise = np.array([t.smoothing**-2 for t in tunings])
        leak = 2 * adaptation / self._MEMORY_S
        self._drive = np.array(
            [
                np.diag(
                    [
                        1,
                        t.bandwidth**2,
                        (t.bandwidth * t.slope_bandwidth) ** 2,
                        *[leak] * (degree + 1),
                    ]
                )
                for t in tunings
            ]
        )
        self._start = np.array(
            [
                np.diag(
                    [
                        0,
                        self._START_VARIANCE * (t.bandwidth > 0),
                        t.bandwidth**2 * t.slope_bandwidth,
                    ]
                    + [adaptation] * (degree + 1)
                )
                for t in tunings
            ]
        )
        # The last column of `_joint` is the mean, with ς stored as its drift from the prior, so
        # that one product moves mean and covariance together.
        self._joint = np.zeros((len(tunings), size, size + 1))
        self._discretised = lru_cache(256)(self._discretise)  # a few step lengths recur
        self._steps = 0
        self._dynamics = power_dynamics(degree) / time_scale_s - np.eye(degree + 1) / self._MEMORY_S
        self._outputs = np.zeros((len(tunings), degree + 1))
        self.clear()

    @property
    def mean(self) -> Array:
        return self._joint[:, :, -1]

    @property
    def covariance(self) -> Array:
        return self._joint[:, :, :-1]

    def clear(self) -> None:
        self.mean[:], self.covariance[:] = 0.0, self._start
        self._outputs = np.zeros_like(self._outputs)

    def anchor(self, state: Vector, outputs: Array) -> None:
        # The unlearned value takes up the jump in the learned part.
        jump = self._learned(outputs) - self._learned(self._outputs)
        self.mean[:, 1] -= jump * (self._start[:, 1, 1] > 0)
        self.mean[:, 0], self._outputs = state, outputs
        self.covariance[:, 0, :] = self.covariance[:, :, 0] = 0.0
        self.covariance[:, 0, 0] = self._noise / 0.01

    def step(self, dt: float, state: Vector, rate: Vector, outputs: Array) -> Vector:
        """One Kalman step on x' = f + e + c ς, e'' = noise, ς' = (A - 1 / memory) ς + noise.

        `state` and `rate` are (channels,). Returns e + c ς, in the units of x'.
        """
        transition, transposed, drive, noise = self._discretised(round(dt, 6))
        learned = (self._outputs + outputs) * (0.5 * dt)
        self._outputs = outputs
        transition[:, 0, 3:] = learned
        joint = self._joint = transition @ self._joint
        covariance = joint[:, :, :-1]
        np.add(covariance @ transposed, drive, out=covariance)
        self._steps += 1
        if self._steps % self._SYMMETRISE_EVERY == 0:
            covariance[:] = 0.5 * (covariance + covariance.transpose(0, 2, 1))
        row = joint[:, :1]
        row[:, 0, -1] += [dt * f + c for f, c in zip(rate, learned[:, 0].tolist(), strict=True)]
        row = row.copy()
        row[:, 0, -1] -= state
        joint -= joint[:, :, :1] @ (row / (row[:, :, :1] + noise))
        limit, estimates = self._max_drift, []
        for channel, (mean, output) in enumerate(
            zip(joint[:, :, -1].tolist(), outputs.tolist(), strict=True)
        ):
            estimate = mean[1] + output[0]
            for index, weight in enumerate(output, start=3):
                if abs(mean[index]) > limit:
                    joint[channel, index, -1] = mean[index] = math.copysign(limit, mean[index])
                estimate += weight * mean[index]
            estimates.append(estimate)
        return estimates

    def _discretise(self, dt: float) -> tuple[Array, Array, Array, Array]:
        """The transition (less its learned entries), a transposed view, and the two noises."""
        transition = np.tile(np.eye(3 + len(self._dynamics)), (len(self._noise), 1, 1))
        transition[:, 0, 1] = transition[:, 1, 2] = dt
        transition[:, 0, 2] = 0.5 * dt * dt
        transition[:, 3:, 3:] += dt * self._dynamics
        return (
            transition,
            transition.transpose(0, 2, 1),
            dt * self._drive,
            self._noise[:, None, None] / dt,
        )

    def _learned(self, outputs: Array) -> Array:
        return np.asarray(outputs[:, 0] + np.add.reduce(outputs * self._joint[:, 3:, -1], axis=1))
