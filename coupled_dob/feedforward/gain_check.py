"""Checks in flight that the cascade has the model's gains, and measures the link's delay."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from coupled_dob.arrays import Array, Vector, resample
from coupled_dob.feedforward.trained import FeedforwardModel
from coupled_dob.vehicle.cascade import DERIVATIVE_FILTER_S, GROUPS, HORIZONTAL, VERTICAL, Setpoint
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.frames import mirror
from coupled_dob.vehicle.sync import Odometry
from coupled_dob.vehicle.thrust import tilt_acceleration

_WINDOW_S = 2.4
_NARROW_S, _WIDE_S = 0.06, 0.24  # the band-pass
_KEPT = 0.8  # of the evidence, from one window to the next
_LEAST_ROWS = 50
_ROWS_ALIKE = 4.0
_LEAST_NOISE = 0.002  # m/s^2
_LEAST_DAMPING = 0.5  # the D term is judged against at least this, since it may be zero
_TOLERANCE, _SIGMAS = 1.35, 4.0
_SLACK = {"velocity": 0.2, "position": 0.35, "damping": 0.6}  # of an identified gain
_VERTICAL_SLACK = 0.25
_SURPRISE, _WIDENING = 1.2, 6.0
_BENDING_S = 0.1  # a doubt about the lag, times this, is the doubt about its second order
_AVERAGED = 0.04  # of the check's own error, the share that looks like a delay
_BRISK, _VIOLENT = 0.15, 0.3  # m/s^2 RMS, band-passed
_LONGEST_DELAY_S = 0.3


class _Seen(NamedTuple):
    """One sample, or a window of them as arrays. The setpoint is the one that was acting."""

    t: Any
    commanded_at: Any
    delay_s: Any
    position: Any
    velocity: Any
    wanted: Any
    speed: Any
    pushed: Any
    command: Any
    heading: Any


class _Terms(NamedTuple):
    """What each change would do to the command, or any figure for each of those changes."""

    velocity: Any  # more of each gain, as far as `integral`
    position: Any
    damping: Any
    integral: Any
    pushed: Any  # the acceleration that is sent counts for more
    timing: Any  # the command shows earlier
    bending: Any  # the vehicle answers quick commands otherwise than the model has it
    unequal_timing: Any  # pitch and roll differ in those two
    unequal_bending: Any
    drained: Any  # the anti-windup acts
    delay: Any  # the link is slower


class _Sight(NamedTuple):
    """How truly the command shows: as shares of it, and in time."""

    error: float
    scale: float
    timing_s: float
    lag_s: float  # how far the lag of what shows may be from the model's

    def spreads(self, scale: float) -> dict[str, float]:
        lag_s, bend = scale * self.lag_s, scale * self.lag_s * _BENDING_S
        return {"bending": bend, "unequal_timing": lag_s, "unequal_bending": bend}


_BY_THRUST, _BY_TILT = _Sight(0.03, 0.005, 0.004, 1e-4), _Sight(0.1, 0.03, 0.02, 0.03)


class GainCheck:
    """Regresses the command that shows on the cascade's own terms.

    It shows in the thrust. Without that, the horizontal one shows in the tilt, less clearly.
    `mismatch` is empty unless a gain is off by a third and beyond doubt. `link_delay_s` leaves the
    model's only on clear evidence.
    """

    def __init__(self, model: FeedforwardModel) -> None:
        self._model = model
        self.mismatch = ""
        self.is_confirmed = False  # whether the horizontal velocity gain was seen to match
        self.link_delay_s = model.link_delay_s
        self._sight = _BY_THRUST
        self._sums: dict[str, tuple[Array, float]] = {}
        self.interrupt()

    def interrupt(self) -> None:
        self._rows: list[_Seen] = []

    def step(
        self, odometry: Odometry, acting: Setpoint, delay_s: float, command: Vector, age_s: float
    ) -> None:
        """`acting` is the step's mean, taking this link delay.

        `command` (NED, m/s^2) is from commanded thrust of that age. Both are NaN without it.
        """
        t = odometry.t
        sight = _BY_THRUST if age_s == age_s else _BY_TILT
        if sight is not self._sight:
            self._sight, self._sums, self._rows = sight, {}, []
        commanded = t - age_s
        if sight is _BY_TILT:
            commanded = t - self._model.horizontal.dynamics.delay_s
            command = (*tilt_acceleration(odometry.attitude), math.nan)
        state = tuple(odometry.position), tuple(odometry.velocity)
        heading = 2 * math.atan2(odometry.attitude[3], odometry.attitude[0])
        self._rows.append(_Seen(t, commanded, delay_s, *state, *acting, command, heading))
        if t - self._rows[0].t > _WINDOW_S:
            rows, self._rows = _Seen(*map(_column, zip(*self._rows, strict=True))), []
            band = _band_pass(len(rows.t) - 1, float(np.diff(rows.t).mean()))
            rows = rows._replace(command=resample(rows.t, rows.commanded_at, rows.command))
            verdicts = [self._judge(group, rows, band) for group in GROUPS]
            self.mismatch = next(filter(None, verdicts), "")

    def _judge(self, group: str, rows: _Seen, band: Array) -> str:
        table, sight = self._table(group, rows, band), self._sight
        gram, count = self._sums.get(group, (np.zeros(1), 0.0))
        if np.isfinite(table).all():
            upset = _Terms(*table.T[:-1]).pushed.std() / _VIOLENT
            table /= math.hypot(1, upset)  # lest it drown the rest
            gram, count = self._sums[group] = (
                _KEPT * gram + table.T @ table,
                _KEPT * count + len(table),
            )
        if count < _LEAST_ROWS / (1 if group == HORIZONTAL else 2):
            return ""
        # The check's own error grows with the acceleration that is sent, and does not average out.
        fitted = np.linalg.solve(gram[:-1, :-1] + 1e-6 * np.eye(len(gram) - 1), gram[:-1, -1])
        noise = _ROWS_ALIKE * max((gram[-1, -1] - fitted @ gram[:-1, -1]) / count, _LEAST_NOISE**2)
        pushed = _Terms(*gram.diagonal()[:-1]).pushed
        own = sight.error**2 * pushed
        scale = 0.1 if group == HORIZONTAL else 0.6  # PX4 lifts by a hover thrust of its own
        spreads = _Terms(
            6,
            6,
            6,
            integral=3,
            pushed=scale,
            timing=0.04,
            **sight.spreads(2.0),
            drained=0.2,
            delay=0.2,
        )
        changes, doubts = _regress(gram, _SIGMAS**2 * noise + own, spreads)
        if group == HORIZONTAL:
            self.is_confirmed = bool(max(abs(changes.velocity), doubts.velocity) < _TOLERANCE - 1)
            # The tilt is no longer linear in a brisk manoeuvre.
            brisk = pushed / count / _BRISK**2 if sight is _BY_TILT else 0.0
            self._follow_delay(gram, noise + _AVERAGED * own * (1 + brisk))
        gains = self._model.gains.of(group)
        had = {
            "velocity": gains.velocity_p,
            "position": gains.position_p,
            "damping": gains.velocity_d,
        }
        for name, value in had.items():
            change, doubt = getattr(changes, name), getattr(doubts, name)
            unit = max(value, _LEAST_DAMPING) if name == "damping" else value
            if group == VERTICAL:  # a payload raises PX4's hover thrust, and so every term
                doubt += _VERTICAL_SLACK + abs(rows.command[:, 2].mean()) / GRAVITY * (
                    1 + abs(change)
                )
            if abs(change) > doubt + _SLACK[name] and not 1 / _TOLERANCE < 1 + change < _TOLERANCE:
                return (
                    f"the {group} {name} gain is about {max(value + change * unit, 0):.2g}, and"
                    f" the model's {value:.2g}; retrain with this vehicle's parameters"
                )
        return ""

    def _follow_delay(self, gram: Array, noise: float) -> None:
        sight = self._sight
        spreads = _Terms(
            0.3,
            0.3,
            0.3,
            integral=0.5,
            pushed=sight.scale,
            timing=sight.timing_s,
            **sight.spreads(1.0),
            drained=0.015,
            delay=0.05,
        )
        changes, doubts = _regress(gram, noise, spreads)
        # On a vehicle other than the model's, its lag or its gains would pass for a delay.
        # The thrust shows no lag: its stamps time it on any vehicle.
        sure = ("delay",) if sight is _BY_TILT else ("delay", "timing")
        unsure = np.array([name not in sure for name in _Terms._fields])
        if self.mismatch or (np.abs(changes) > _SURPRISE * np.array(spreads))[unsure].any():
            changes, doubts = _regress(
                gram, noise, _Terms(*np.where(unsure, _WIDENING, 1.0) * spreads)
            )
        delay_s = min(max(self._model.link_delay_s + float(changes.delay), 0.0), _LONGEST_DELAY_S)
        if abs(delay_s - self.link_delay_s) > 1.5 * doubts.delay:
            self.link_delay_s = delay_s

    def _table(self, group: str, rows: _Seen, band: Array) -> Array:
        """Band-passed columns: each of _Terms, and last the misfit."""
        gains, axes = self._model.gains.of(group), GROUPS[group]
        t, dt = rows.t, float(np.diff(rows.t).mean())

        def rate(signal: Array) -> Array:
            steps = signal[1:] - signal[:-1]
            return np.concatenate([steps[:1], 0.5 * (steps[1:] + steps[:-1]), steps[-1:]]) / dt

        shown = rows.position, rows.velocity, rows.command
        position, velocity, command = ((x[1:, axes] + x[:-1, axes]) / 2 for x in shown)
        wanted, speed, pushed = (x[1:, axes] for x in (rows.wanted, rows.speed, rows.pushed))
        is_held = np.isfinite(wanted) | np.isfinite(speed)
        speed, pushed = _or_zero(speed), _or_zero(pushed)
        pull, slip = (
            gains.error(_or_zero(wanted - position), 0.0),
            is_held * (speed - velocity),
        )
        bend = np.diff(rows.velocity[:, axes], axis=0) / np.maximum(np.diff(t), 1e-4)[:, None]
        bend = is_held * (bend - DERIVATIVE_FILTER_S * rate(bend))
        summed = dt * np.cumsum(pull + slip, axis=0)
        if self._sight is _BY_TILT:
            first, second = self._model.horizontal.dynamics._replace(delay_s=0.0).lumped
            command = command + first * rate(command) + second * rate(rate(command))
        asked = gains.error(_or_zero(wanted), speed)
        later = -rate(pushed) - gains.feedback(rate(asked), asked)
        lawful = pushed + gains.feedback(pull + slip, summed, bend)
        misfit, turning = command - lawful, rate(lawful)
        unequal = (
            np.column_stack(mirror(turning.T, rows.heading[1:]))
            if group == HORIZONTAL
            else 0 * turning
        )
        misfit += later * (rows.delay_s[1:, None] - self._model.link_delay_s)
        terms = _Terms(
            velocity=gains.feedback(slip),
            position=gains.feedback(pull),
            damping=-max(gains.velocity_d, _LEAST_DAMPING) * bend,
            integral=gains.feedback(summed=summed),
            pushed=pushed,
            timing=turning,
            bending=rate(turning),
            unequal_timing=unequal,
            unequal_bending=rate(unequal),
            drained=dt * np.cumsum(command - command.mean(axis=0), axis=0),
            delay=later,
        )
        table = np.stack([*terms, misfit], axis=-1)
        return np.asarray((band @ table.reshape(len(table), -1)).reshape(-1, table.shape[-1]))


def _regress(gram: Array, noise: float, spreads: _Terms) -> tuple[_Terms, _Terms]:
    """Each column's weight in the misfit and its doubt, from a prior of zero ± its spread."""
    inverse = np.linalg.inv(gram[:-1, :-1] + noise * np.diag(np.power(spreads, -2.0)))
    return _Terms(*inverse @ gram[:-1, -1]), _Terms(*np.sqrt(noise * np.diag(inverse)))


def _column(values: Sequence[Any]) -> Array:
    """Quicker on vectors as np.array, which looks at each for its shape."""
    if np.ndim(values[0]):
        return np.fromiter(itertools.chain.from_iterable(values), float).reshape(-1, 3)
    return np.array(values)


def _band_pass(count: int, dt: float) -> Array:
    """Rows of overlapping bumps with no mean and no slope, which leave nothing at the edges."""
    centres = np.arange(3 * _WIDE_S, count * dt - 3 * _WIDE_S, _NARROW_S)
    offsets = dt * np.arange(count) - centres[:, None]
    narrow, wide = (np.exp(-0.5 * (offsets / width) ** 2) for width in (_NARROW_S, _WIDE_S))
    return np.asarray(narrow / narrow.sum(1, keepdims=True) - wide / wide.sum(1, keepdims=True))


def _or_zero(signal: Array) -> Array:
    return np.where(signal == signal, signal, 0.0)
