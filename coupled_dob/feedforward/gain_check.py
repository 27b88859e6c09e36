"""Checks in flight that the gains, the link and the vehicle's lag are the model's."""

import math
from typing import NamedTuple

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
from coupled_dob.vehicle.thrust import tilt_acceleration

SLOW_LINK = "the link is much slower than the model's; retrain on a bag recorded over this link"
SLOW_VEHICLE = (
    "the vehicle answers less briskly than the model's, as a heavier airframe or a softer tuning of"
    " PX4 would; retrain"
)

_WINDOW_S, _ROW_SIZE = 2.4, 25
_KEPT = 0.8  # of the evidence, from one window to the next
_LEAST_ROWS = 50
_ROWS_ALIKE = 4.0
_LEAST_NOISE = 0.002  # m/s^2
_TOLERANCE, _SIGMAS = 1.35, 4.0
_SLACK = {"velocity": 0.2, "position": 0.35, "damping": 0.6}  # of an identified gain
_VERTICAL_SLACK = 0.25
_SURPRISE, _WIDENING = 1.2, 6.0
_SECOND_ORDER_S = 0.1  # the lag's uncertainty, times this, is that of its second order
_AVERAGED = 0.04  # of the check's own error, the share that looks like a delay
_BRISK, _VIOLENT = 0.15, 0.3  # m/s^2 RMS, band-passed
_LONGEST_DELAY_S = 0.3


class _Accuracy(NamedTuple):
    """How truly the command shows: as shares of it, and in time."""

    error: float
    scale: float
    timing_s: float
    lag_s: float  # how far the lag of what shows may be from the model's

    def spreads(self, scale: float) -> dict[str, float]:
        lag_s, second_order = scale * self.lag_s, scale * self.lag_s * _SECOND_ORDER_S
        second = dict.fromkeys(("second_order", "unequal_second_order"), second_order)
        return {"unequal_timing": lag_s, **second}


_BY_THRUST, _BY_TILT = _Accuracy(0.03, 0.005, 0.004, 1e-4), _Accuracy(0.1, 0.03, 0.02, 0.03)


class GainCheck:
    """Regresses the command that shows on the cascade's own terms.

    It shows in the thrust. Without that, the horizontal one shows in the tilt, less clearly.
    `mismatch` is empty unless something is surely beyond what the model was designed for.
    One of a gain or of the vehicle stands until `forget`: at less weight the evidence fades.
    `link_delay_s` leaves the model's only on clear evidence.
    """

    def __init__(self, model: FeedforwardModel) -> None:
        self._model = model
        self.is_confirmed = False  # whether the horizontal velocity gain was seen to match
        self.link_delay_s = model.link_delay_s
        lag_s = 0.5 * model.horizontal.uncertainty.lag_s
        self._by_tilt = _BY_TILT._replace(
            timing_s=max(_BY_TILT.timing_s, lag_s), lag_s=max(_BY_TILT.lag_s, lag_s)
        )
        self._accuracy = _BY_THRUST
        self._sums: dict[str, tuple[Array, float]] = {}
        self.forget()

    @property
    def wrong_gain(self) -> str:
        """The mismatch, if it is of a gain."""
        return "" if self._verdict == SLOW_VEHICLE else self._verdict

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
        t = odometry.t
        accuracy = _BY_THRUST if is_given(age_s) else self._by_tilt
        if accuracy is not self._accuracy:
            self._accuracy, self._sums, self._rows = accuracy, {}, []
        rows, (place, speed, push) = self._rows, acting
        rows += t, age_s, delay_s, *odometry.attitude, *odometry.position, *odometry.velocity
        rows += *place, *speed, *push, *command
        if t - rows[0] > _WINDOW_S:
            window = self._take_window()
            band = band_pass(len(window.t) - 1, float(np.diff(window.t).mean()))
            verdicts = [self._judge(group, window, band) for group in GROUPS]
            self._conclude(next(filter(None, verdicts), self._verdict))

    def _take_window(self) -> Seen:
        table, self._rows = np.fromiter(self._rows, float).reshape(-1, _ROW_SIZE), []
        (t, age_s, delay_s), attitude = table.T[:3], table.T[3:7]
        *state, command = np.hsplit(table[:, 7:], 6)
        if self._accuracy is self._by_tilt:
            age_s = self._model.horizontal.dynamics.delay_s
            command[:, 0], command[:, 1] = tilt_acceleration(attitude)
        position, velocity, place, speed, push = state
        command, heading = resample(t, t - age_s, command), 2 * np.arctan2(attitude[3], attitude[0])
        return Seen(t, delay_s, position, velocity, place, speed, push, command, heading)

    def _conclude(self, verdict: str) -> None:
        is_slow = self.link_delay_s > self._model.link_delay_s + self._model.link_tolerance_s
        self._verdict = verdict
        self.mismatch = verdict or (SLOW_LINK if is_slow else "")

    def _judge(self, group: str, rows: Seen, band: Array) -> str:
        accuracy, is_tilt = self._accuracy, self._accuracy is self._by_tilt
        table = misfit_table(self._model, group, rows, band, is_tilt)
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
        noise = _ROWS_ALIKE * max((gram[-1, -1] - fitted @ gram[:-1, -1]) / count, _LEAST_NOISE**2)
        pushed = Terms(*gram.diagonal()[:-1]).pushed
        own = accuracy.error**2 * pushed
        scale = 0.1 if group == HORIZONTAL else 0.6  # PX4 lifts by a hover thrust of its own
        spreads = Terms(
            6,
            6,
            6,
            integral=3,
            pushed=scale,
            timing=max(0.04, 2 * accuracy.timing_s),
            **accuracy.spreads(2.0),
            drained=0.2,
            delay=0.2,
        )
        changes, deviations = regress(gram, _SIGMAS**2 * noise + own, spreads)
        if group == VERTICAL:  # a payload raises PX4's hover thrust, and so every term
            load = abs(rows.command[:, 2].mean()) / GRAVITY
            deviations = Terms(*np.add(deviations, _VERTICAL_SLACK + load * (1 + np.abs(changes))))
            return self._other_gain(group, changes, deviations)
        self.is_confirmed = bool(max(abs(changes.velocity), deviations.velocity) < _TOLERANCE - 1)
        # The tilt is no longer linear in a brisk manoeuvre.
        brisk = pushed / count / _BRISK**2 if is_tilt else 0.0
        self._follow_delay(gram, noise + _AVERAGED * own * (1 + brisk))
        return self._other_gain(group, changes, deviations)

    def _other_gain(self, group: str, changes: Terms, deviations: Terms) -> str:
        gains, uncertainty = self._model.gains.of(group), getattr(self._model, group).uncertainty
        of_velocity = uncertainty.velocity_p / gains.velocity_p
        damping = max(gains.velocity_d, LEAST_DAMPING)
        for name, value, designed_for in (
            ("velocity", gains.velocity_p, of_velocity),
            ("position", gains.position_p, of_velocity + uncertainty.position_p / gains.position_p),
            ("damping", gains.velocity_d, uncertainty.velocity_d / damping),
        ):
            change, slack = getattr(changes, name), max(_SLACK[name], designed_for)
            unit = damping if name == "damping" else value
            is_sure = abs(change) > getattr(deviations, name) + slack
            if is_sure and not 1 / _TOLERANCE < 1 + change < _TOLERANCE:
                if change < 0 and self._accuracy is self._by_tilt:  # a slower vehicle looks so too
                    return SLOW_VEHICLE
                return (
                    f"the {group} {name} gain is about {max(value + change * unit, 0):.2g}, and"
                    f" the model's {value:.2g}; retrain with this vehicle's parameters"
                )
        return ""

    def _follow_delay(self, gram: Array, noise: float) -> None:
        if self._verdict == SLOW_VEHICLE:  # the tilt cannot tell its lag from the link's
            self.link_delay_s = self._model.link_delay_s
            return
        accuracy = self._accuracy
        spreads = Terms(
            0.3,
            0.3,
            0.3,
            integral=0.5,
            pushed=accuracy.scale,
            timing=accuracy.timing_s,
            **accuracy.spreads(1.0),
            drained=0.015,
            delay=0.05,
        )
        changes, deviations = regress(gram, noise, spreads)
        # On a vehicle other than the model's, its lag or its gains would pass for a delay.
        # The thrust shows no lag: its stamps time it on any vehicle.
        sure = ("delay",) if self._accuracy is self._by_tilt else ("delay", "timing")
        unsure = np.array([name not in sure for name in Terms._fields])
        is_other = self.mismatch not in ("", SLOW_LINK)
        if is_other or (np.abs(changes) > _SURPRISE * np.array(spreads))[unsure].any():
            changes, deviations = regress(
                gram, noise, Terms(*np.where(unsure, _WIDENING, 1.0) * spreads)
            )
        delay_s = min(max(self._model.link_delay_s + float(changes.delay), 0.0), _LONGEST_DELAY_S)
        if abs(delay_s - self.link_delay_s) > 1.5 * deviations.delay:
            self.link_delay_s = delay_s
