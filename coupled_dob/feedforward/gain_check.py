"""Checks in flight that the gains and the link are the model's, where the thrust shows them."""

import math

import numpy as np

from coupled_dob.arrays import Array, Vector, is_given, resample
from coupled_dob.feedforward.command_misfit import (
    LEAST_DAMPING,
    Seen,
    Terms,
    band_pass,
    misfit_table,
    regress,
)
from coupled_dob.feedforward.trained import FeedforwardModel
from coupled_dob.vehicle.cascade import GROUPS, HORIZONTAL, VERTICAL, Setpoint
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.sync import Odometry

SLOW_LINK = "the link is much slower than the model's; retrain on a bag recorded over this link"

_WINDOW_S, _ROW_SIZE = 2.4, 21
_KEPT = 0.8  # of the evidence, from one window to the next
_LEAST_ROWS = 50
_ROWS_ALIKE = 4.0
_LEAST_NOISE = 0.002  # m/s^2
_TOLERANCE, _SIGMAS = 1.35, 4.0
_SLACK = {"velocity": 0.2, "position": 0.35, "damping": 0.6}  # of an identified gain
_VERTICAL_SLACK = 0.25
_SURPRISE, _WIDENING = 1.2, 6.0
_ERROR, _SCALE, _TIMING_S = 0.03, 0.005, 0.004  # how truly the command shows: shares, and time
_UNEXPLAINED = 0.3  # of the misfit's power: with more left over, something else is at work
_AVERAGED = 0.04  # of the check's own error, the share that looks like a delay
_VIOLENT = 0.3  # m/s^2 RMS, band-passed
_LONGEST_DELAY_S = 0.3


class GainCheck:
    """Regresses the commanded thrust on the cascade's own terms.

    The tilt would not serve: a load, a lever arm or rough motors change it as another gain does.
    `mismatch` is empty unless something is surely beyond what the model was designed for.
    One of a gain stands until the gains are confirmed, or `forget`: at less weight the evidence
    fades. `link_delay_s` leaves the model's only on clear evidence.
    """

    def __init__(self, model: FeedforwardModel) -> None:
        self._model = model
        self.is_confirmed = False  # whether the horizontal velocity gain was seen to match
        self.link_delay_s = model.link_delay_s
        self._sums: dict[str, tuple[Array, float]] = {}
        self.forget()

    def forget(self) -> None:
        self._conclude("")
        self.interrupt()

    def interrupt(self) -> None:
        self._rows: list[float] = []  # flat, since NumPy is slow to read nested ones

    def step(
        self, odometry: Odometry, acting: Setpoint, delay_s: float, command: Vector, age_s: float
    ) -> None:
        """`acting` is the step's mean, taking this link delay.

        `command` (NED, m/s^2) is from commanded thrust of that age. Both are NaN without it.
        """
        t, rows, (place, speed, push) = odometry.t, self._rows, acting
        if not is_given(age_s):
            rows.clear()
            return
        rows += t, age_s, delay_s, *odometry.position, *odometry.velocity
        rows += *place, *speed, *push, *command
        if t - rows[0] > _WINDOW_S:
            window = self._take_window()
            band = band_pass(len(window.t) - 1, float(np.diff(window.t).mean()))
            verdicts = [self._judge(group, window, band) for group in GROUPS]
            self._conclude(next(filter(None, verdicts), self.wrong_gain))

    def _take_window(self) -> Seen:
        table, self._rows = np.fromiter(self._rows, float).reshape(-1, _ROW_SIZE), []
        t, age_s, delay_s = table.T[:3]
        position, velocity, place, speed, push, command = np.hsplit(table[:, 3:], 6)
        command = resample(t, t - age_s, command)
        return Seen(t, delay_s, position, velocity, place, speed, push, command)

    def _conclude(self, verdict: str) -> None:
        is_slow = self.link_delay_s > self._model.link_delay_s + self._model.link_tolerance_s
        self.wrong_gain = verdict
        self.mismatch = verdict or (SLOW_LINK if is_slow else "")

    def _judge(self, group: str, rows: Seen, band: Array) -> str:
        table = misfit_table(self._model, group, rows, band)
        gram, count = self._sums.get(group, (np.zeros(1), 0.0))
        if np.isfinite(table).all():
            upset = Terms(*table.T[:-1]).pushed.std() / _VIOLENT
            table /= math.hypot(1, upset)  # lest it drown the rest
            gram, count = self._sums[group] = (
                _KEPT * gram + table.T @ table,
                _KEPT * count + len(table),
            )
        if count < _LEAST_ROWS / (1 if group == HORIZONTAL else 2):
            return ""
        # The check's own error grows with the acceleration that is sent, and does not average out.
        fitted = np.linalg.solve(gram[:-1, :-1] + 1e-6 * np.eye(len(gram) - 1), gram[:-1, -1])
        unexplained = gram[-1, -1] - fitted @ gram[:-1, -1]
        noise = _ROWS_ALIKE * max(unexplained / count, _LEAST_NOISE**2)
        own = _ERROR**2 * Terms(*gram.diagonal()[:-1]).pushed
        scale = 0.1 if group == HORIZONTAL else 0.6  # PX4 lifts by a hover thrust of its own
        spreads = Terms(6, 6, 6, integral=3, pushed=scale, timing=0.04, drained=0.2, delay=0.2)
        changes, deviations = regress(gram, _SIGMAS**2 * noise + own, spreads)
        if group == VERTICAL:  # a payload raises PX4's hover thrust, and so every term
            load = abs(rows.command[:, 2].mean()) / GRAVITY
            deviations = Terms(*np.add(deviations, _VERTICAL_SLACK + load * (1 + np.abs(changes))))
        else:
            self.is_confirmed = bool(
                max(abs(changes.velocity), deviations.velocity) < _TOLERANCE - 1
            )
            self._follow_delay(gram, noise + _AVERAGED * own)
        is_explained = unexplained < _UNEXPLAINED * gram[-1, -1]
        return self._other_gain(group, changes, deviations) if is_explained else ""

    def _other_gain(self, group: str, changes: Terms, deviations: Terms) -> str:
        gains, uncertainty = self._model.gains.of(group), getattr(self._model, group).uncertainty
        of_velocity = uncertainty.velocity_p / gains.velocity_p
        damping, are_all_right = max(gains.velocity_d, LEAST_DAMPING), True
        for name, value, designed_for in (
            ("velocity", gains.velocity_p, of_velocity),
            ("position", gains.position_p, of_velocity + uncertainty.position_p / gains.position_p),
            ("damping", gains.velocity_d, uncertainty.velocity_d / damping),
        ):
            change, slack = getattr(changes, name), max(_SLACK[name], designed_for)
            unit, deviation = damping if name == "damping" else value, getattr(deviations, name)
            if abs(change) > deviation + slack and not 1 / _TOLERANCE < 1 + change < _TOLERANCE:
                return (
                    f"the {group} {name} gain is about {max(value + change * unit, 0):.2g}, and"
                    f" the model's {value:.2g}; retrain with this vehicle's parameters"
                )
            are_all_right &= abs(change) < slack > deviation
        if are_all_right and group in self.wrong_gain:
            self.wrong_gain = ""
        return ""

    def _follow_delay(self, gram: Array, noise: float) -> None:
        spreads = Terms(0.3, 0.3, 0.3, 0.5, _SCALE, _TIMING_S, drained=0.015, delay=0.05)
        changes, deviations = regress(gram, noise, spreads)
        # Other gains would pass for a delay. The thrust's stamps time it on any vehicle.
        unsure = np.array([name not in ("delay", "timing") for name in Terms._fields])
        if self.wrong_gain or (np.abs(changes) > _SURPRISE * np.array(spreads))[unsure].any():
            changes, deviations = regress(
                gram, noise, Terms(*np.where(unsure, _WIDENING, 1.0) * spreads)
            )
        delay_s = min(max(self._model.link_delay_s + float(changes.delay), 0.0), _LONGEST_DELAY_S)
        if abs(delay_s - self.link_delay_s) > 2 * deviations.delay:
            self.link_delay_s = delay_s
