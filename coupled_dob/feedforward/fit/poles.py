"""Chooses the poles and gains of w: the least error within the margin and the noise limit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from coupled_dob.ardupilot.parameters import Parameters
from coupled_dob.arrays import Array
from coupled_dob.feedforward.error_observer import FeedbackTuning
from coupled_dob.feedforward.fit.closed_loop import ClosedLoop, Verdict
from coupled_dob.feedforward.gusts import NO_GUSTS, GustTuning
from coupled_dob.from_thrust.fit.thrust_loop import HARMLESS_NOISE, noise_limit
from coupled_dob.identification.knowledge import LINK_SHARE

# For each field of FeedbackTuning: a start that hardly acts, a usual step, and the range.
_SEARCH = np.array(
    [
        (1.0, 5.0, 0.1, 40.0),
        (0.9, 0.5, 0.5, 4.0),
        (0.1, 1.0, 0.1, 6.0),
        (0.0, 0.5, -0.5, 4.0),
        (0.0, 0.05, -0.1, 0.4),
        (0.0, 2.0, 0.0, 20.0),
        (0.0, 5.0, 0.0, 60.0),
        (0.5, 2.0, 0.0, 10.0),
    ]
)
# The same for GustTuning, but for its floor.
_GUST_SEARCH = np.array(
    [
        (0.7, 0.5, 0.0, 1.1),
        (7.0, 5.0, 3.0, 15.0),
        (0.8, 0.5, 0.4, 1.5),
        (0.23, 0.1, 0.0, 0.6),
        (0.025, 0.03, 0.0, 0.03),
    ]
)
_PLAIN_FIELDS = 5
_STARTS = (
    (1.0, 8.0),
    (6.0, 0.5),
    (8.0, 8.0),
)  # (bandwidth, drift bandwidth): it has several minima
# For both tables. From the feedback's best alone, the search can end in a much softer minimum.
_STIFF_START = (15.0, 3.0, 0.1, 2.0, 0.25, 9.0, 5.0, 8.0, 0.75, 12.0, 0.9, 0.2, 0.03)
_SLACK = 0.004
_NEGLIGIBLE_M = 0.004  # an error below this is not worth any noise
_MOST_ECHO = 0.8  # from 1, the output chatters at half the rate of the odometry
_LEAST_LOAD_DAMPING = -0.005  # s: a stiffly held vehicle must not pump a slung load
# Where the force is measured, part of its gain buys a softer loop.
_CALM_RATE = 2.8  # the commanded tilt's rate in calm air, over the controller's own
_HARMLESS_RATE = 0.02  # rad/s RMS
_GUST_NOISE = 2.0  # times the limit in calm air, since gusts move the command far more
_MOST_RESONANCE = 20.0  # a rate loop's peak gain that the force's meter must leave stable
_WORTH_THE_FORCE = 0.9  # of the error
_CALM_FORCE = 0.04  # m/s^2 RMS: a breeze, which is not worth the noise
_JERK_FOR_NOISE = 0.2  # RMS on each axis, as a share of the limit
_GUSTY = 0.6  # the weight of the error with the force, against that without


class Aim(NamedTuple):
    """`margins` has one for each of the loop's vehicles. `body_rate` is over the controller's."""

    margins: Array
    is_level: bool
    bandwidth: float | None = None
    body_rate: float | None = None
    shaper: Parameters | None = None  # ArduPilot's, whose limited jerk the noise must not use up


class Tuned(NamedTuple):
    feedback: FeedbackTuning
    gusts: GustTuning = NO_GUSTS


IDLE = Tuned(FeedbackTuning(0.1, 1.0, 0.01, 0.0, 0.0))  # it hardly acts


def tune(loop: ClosedLoop, aim: Aim, *, tracking: bool) -> Tuned:
    """Minimises log(error) + price log(noise), in m and m/s^2, within the margin."""
    ranges = _SEARCH[: None if tracking else _PLAIN_FIELDS].copy()
    if aim.bandwidth:
        ranges[0, [0, 2, 3]] = aim.bandwidth
    starts = []
    for first, drift in (*_STARTS[: 2 + tracking], *loop.more_starts):
        starts.append(ranges[:, 0].copy())
        starts[-1][0], starts[-1][len(_SEARCH) - 1 :] = aim.bandwidth or first, drift
    alone = _Search(loop, aim, ranges)
    alone.run(starts)
    if not (tracking and loop.measures_force and alone.values is not None):
        return alone.best
    both = _Search(loop, aim, np.vstack([ranges, _GUST_SEARCH]))
    stiff = np.array(_STIFF_START)
    stiff[0] = aim.bandwidth or stiff[0]
    both.run([np.append(alone.values, _GUST_SEARCH[:, 0]), stiff])
    is_worth_it = both.cost < alone.cost + _GUSTY * math.log(_WORTH_THE_FORCE)
    return both.best if is_worth_it else alone.best


class _Search:
    """`best` is the best tuning seen that keeps every limit, or else IDLE."""

    def __init__(self, loop: ClosedLoop, aim: Aim, ranges: Array) -> None:
        self._loop, self._aim, self._own = loop, aim, loop.own()
        _, self._step, self._lowest, self._highest = ranges.T
        self._seen: dict[bytes, Array] = {}
        self.cost, self.best = math.inf, IDLE
        self.values: Array | None = None

    def run(self, starts: Sequence[Array]) -> None:
        step = self._step
        for start in starts:
            minimize(
                lambda x: self._scores(x)[0],
                start / step,
                method="SLSQP",
                bounds=list(zip(self._lowest / step, self._highest / step + 1e-9, strict=True)),
                constraints={"type": "ineq", "fun": lambda x: self._scores(x)[1:]},
                options={"maxiter": 60, "ftol": 2e-4, "eps": 1e-4},
            )

    def _scores(self, x: Array) -> Array:
        """The cost, and the room left in each limit."""
        if x.tobytes() not in self._seen:
            values = np.clip(x * self._step, self._lowest, self._highest)
            tuned = self._tuned(values.tolist())
            verdict = self._loop.judge(*tuned, also_without_feedback=len(x) == _PLAIN_FIELDS)
            cost, room = self._cost(verdict), self._room(verdict)
            room = np.append(room, 1 - _MOST_RESONANCE * self._loop.ringing_gain(tuned.gusts))
            if shaper := self._aim.shaper:
                jerk = self._loop.added_jerk(*tuned, shaper.filter_s)
                room = np.append(room, math.log(_JERK_FOR_NOISE * shaper.usable_jerk / jerk))
            self._seen[x.tobytes()] = np.append(cost, room - _SLACK)
            if room.min() >= 0 and cost < self.cost:
                self.cost, self.best, self.values = cost, tuned, values
        return self._seen[x.tobytes()]

    def _tuned(self, values: list[float]) -> Tuned:
        loop, feedback = self._loop, FeedbackTuning(*values[: len(_SEARCH)])
        # Less than this would hold the vehicle at an offset for longer than PX4 alone does.
        keeping_up = loop.believed.gains.position_p * feedback.velocity_gain
        feedback = feedback._replace(position_gain=keeping_up + feedback.position_gain)
        if len(values) <= len(_SEARCH):
            return Tuned(feedback)
        gusts = GustTuning(*values[len(_SEARCH) :])
        floor = math.hypot(_CALM_FORCE, loop.force_noise(gusts))
        return Tuned(feedback, gusts._replace(floor=floor))

    def _cost(self, verdict: Verdict) -> float:
        """A disturbance that is no outside force meets the feedback alone, so both errors count."""
        loop = self._loop
        price = (loop.horizontal_noise if self._aim.is_level else loop.vertical_noise).price
        with_force, without = (
            math.log(
                math.hypot(error_m, _NEGLIGIBLE_M) * math.hypot(noise, HARMLESS_NOISE) ** price
            )
            for error_m, noise in (
                (verdict.error_m, verdict.gust_noise),
                (verdict.feedback_error_m, verdict.command_noise),
            )
        )
        return _GUSTY * with_force + (1 - _GUSTY) * without

    def _room(self, verdict: Verdict) -> Array:
        loop, aim, own = self._loop, self._aim, self._own
        rule = loop.horizontal_noise if aim.is_level else loop.vertical_noise
        most_noise = noise_limit(own.command_noise, rule.over_own)
        room = [
            verdict.link_margin - LINK_SHARE * aim.margins.min(),
            math.log(most_noise / verdict.command_noise),
            math.log(_GUST_NOISE * most_noise / verdict.gust_noise),
            _MOST_ECHO - verdict.echo,
        ]
        if aim.is_level:
            room.append(10 * (verdict.load_damping - min(_LEAST_LOAD_DAMPING, own.load_damping)))
            calm_rate = min(
                _CALM_RATE if loop.measures_force else math.inf, aim.body_rate or math.inf
            )
            if calm_rate < math.inf:
                room.append(
                    math.log(max(calm_rate * own.calm_rate, _HARMLESS_RATE) / verdict.calm_rate)
                )
        if aim.is_level and aim.body_rate:
            room.append(math.log(aim.body_rate * own.gust_rate / verdict.gust_rate))
        return np.append(room, verdict.margins - aim.margins)
