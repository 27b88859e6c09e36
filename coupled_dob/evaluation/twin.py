"""The vehicle of one log, as a linear simulation that replays the log's own disturbances."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from coupled_dob.ardupilot.shaper import ShapedPath
from coupled_dob.arrays import Array
from coupled_dob.feedforward.fit.theta import Physics
from coupled_dob.feedforward.trained import FeedforwardModel
from coupled_dob.identification.controller import Identified, identify
from coupled_dob.identification.knowledge import MEASURED
from coupled_dob.identification.spectra import Stretch
from coupled_dob.logs.flight import Flight, fit_hover_thrust
from coupled_dob.logs.guidance import Guidance
from coupled_dob.model.parts import Model
from coupled_dob.onboard.compensator import Compensator
from coupled_dob.sim.airframe import STEP_S, attitude_from_down, down_axis
from coupled_dob.sim.autopilot import is_due
from coupled_dob.sim.position_control import PositionControl
from coupled_dob.sim.wind import Wind
from coupled_dob.training.settings import Settings
from coupled_dob.vehicle.cascade import HORIZONTAL, AxisGains, CascadeGains, Setpoint
from coupled_dob.vehicle.dynamics import GRAVITY, Dynamics, Lag
from coupled_dob.vehicle.nominal import ASSUMED_HOVER_THRUST, Vehicle
from coupled_dob.vehicle.planner import Kind
from coupled_dob.vehicle.sync import Odometry

GUST_M_S = 5.0
SETTLE_S = 8.0  # of each simulated flight, for the feedforward to start

_LONGEST_S = 36.0
_AFTER_TAKE_OFF_S, _BEFORE_LANDING_S = 5.0, 3.0
_STEADY_S = 6.0  # slower loads are the integrator's, with or without compensation
_PLANNED_S, _FLOWN_S = 0.12, 0.25  # smoothing, which takes a link's jitter and noise off a path
_NOISE_S = 0.3  # what is faster in the residual counts as the state estimate's noise
_LINE_BINS, _LINE_HEIGHT = 25, 2.0  # a line stands so high above the median of so many

_RINGING = np.array([4j])  # rad/s: two laws are compared there


class Task(NamedTuple):
    """A row for each STEP_S, NED: the setpoint (rows, 3, 3), the disturbance (m/s^2), and the
    drift of the position estimate against the velocity's (m/s). `sent` is what the planner sends
    of each setpoint, if that is only a part."""

    setpoints: Array
    load: Array
    slip: Array
    planner: Kind = Kind.NONE
    sent: Array | None = None


class Flown(NamedTuple):
    """After SETTLE_S: the mean error, the feedforward (rows, 3), and what the guard did.

    `body_rate` is the RMS of the rate of tilt, in rad/s.
    """

    error_m: float
    feedforward: Array
    clipped_share: float
    guard_events: set[str]
    body_rate: float


@dataclass(frozen=True)
class Twin:
    """The model's figures stand unless the log speaks against them. `unlike` has the groups of axes
    where it does, and `logged` is what the log shows by itself."""

    flight: Flight
    vehicle: Vehicle
    gains: CascadeGains
    link_delay_s: float
    period_s: float
    dynamics: dict[str, Dynamics]
    logged: Identified
    unlike: set[str]
    lift: float = 1.0  # the log's mass over the twin's, which its controller assumes
    arm_m: float = 0.0  # how far its odometry's point lies above the centre of gravity

    @classmethod
    def of(cls, model: Model, flight: Flight) -> Twin:
        trained, vehicle = model.feedforward, model.vehicle
        delay_s = model.notes.get("settings", {}).get("link_delay_s", Settings().link_delay_s)
        delay_s = trained.link_delay_s if trained else delay_s
        if trained and trained.lift:
            return cls._under_own_controller(trained, vehicle, flight)
        flight = flight.under(flight.gains or (trained.gains if trained else None))
        known = flight.gains or (trained.gains if trained else None)
        logged = identify(
            [flight], replace(vehicle, attitude_lag_s=flight.attitude_lag_s), known, delay_s
        )
        link = logged.figures[HORIZONTAL]["link_delay_s"]
        doubt_s = trained.horizontal.uncertainty.link_delay_s if trained else 0.0
        is_other_link = not trained or not link.low - doubt_s <= delay_s <= link.high + doubt_s
        delay_s, gains, dynamics, unlike = link.value if is_other_link else delay_s, [], {}, set()
        for group, shown in logged.groups.items():
            gains.append(
                AxisGains(*np.round(shown.likely.gains, 3).tolist())
                if known
                else logged.gains.of(group)
            )
            dynamics[group] = shown.dynamics
            if trained and shown.admits(usual := getattr(trained, group).dynamics):
                is_measured = shown.figures["drag"].source == MEASURED
                dynamics[group] = usual._replace(drag=shown.dynamics.drag) if is_measured else usual
                if not is_other_link and np.allclose(gains[-1], trained.gains.of(group), atol=1e-3):
                    continue
            unlike.add(group)
        cascade = CascadeGains(gains[0], gains[1], *logged.gains[2:])
        period_s = flight.period_s if flight.guidance else trained.period_s if trained else STEP_S
        flight = flight.rebuilt(vehicle, cascade, delay_s)
        period_s, arm_m = max(period_s, STEP_S), trained.mounting.arm_m if trained else 0.0
        return cls(flight, vehicle, cascade, delay_s, period_s, dynamics, logged, unlike, 1, arm_m)

    @classmethod
    def _under_own_controller(
        cls, trained: FeedforwardModel, vehicle: Vehicle, flight: Flight
    ) -> Twin:
        """Only a probe can speak against the model, since nothing else shows that controller."""
        logged = identify(
            [flight], replace(vehicle, attitude_lag_s=None), None, trained.link_delay_s
        )
        lift, delay_s = fit_hover_thrust([flight]) / vehicle.hover_thrust, trained.link_delay_s
        gains, dynamics, unlike = [], {}, set()
        for group, shown in logged.groups.items():
            shown, usual = replace(shown, lift=lift), getattr(trained, group).dynamics
            seen, known = shown.likely.gains, trained.gains.of(group)
            is_alike = np.allclose(seen.response(_RINGING), known.response(_RINGING), rtol=0.15)
            if shown.is_guided and not (is_alike and shown.admits(usual)):
                unlike.add(group)
            gains.append(seen if group in unlike else known)
            dynamics[group] = shown.dynamics if group in unlike else usual
        cascade, period_s = CascadeGains(gains[0], gains[1]), max(flight.period_s, STEP_S)
        flight = flight.led_by(vehicle.attitude_lag_s)
        return cls(flight, vehicle, cascade, delay_s, period_s, dynamics, logged, unlike, lift)

    @property
    def per_axis(self) -> tuple[Dynamics, Dynamics, Dynamics]:
        level, upright = self.dynamics.values()
        return level, level, upright

    def logged_path(self) -> Task | None:
        """The liveliest half minute of the planner's path, or else of the flown one, if any."""
        part = self._liveliest()
        if part is None:
            return None
        flight, velocity = self.flight, part.even(self.flight.velocity)
        path, width_s = np.cumsum(velocity, axis=0) * STEP_S, _FLOWN_S
        slip = np.zeros_like(path)
        if flight.position is not None and np.isfinite(flight.position[part.rows]).all():
            slip = _smooth(part.even(flight.position), self.period_s, 1) - _smooth(
                velocity, self.period_s
            )
        planner, sent = Kind.NONE, None
        if (plan := flight.guidance or self._onboard_plan(part)) is not None:
            planner, rows = plan.planner(part.even(plan.arrival[:, None])[:, 0])
            sent = rows.reshape(-1, 3, 3)
            summed = np.cumsum(sent[:, 1], axis=0) * STEP_S
            wanted = np.where(np.isfinite(sent[:, 0]).all(axis=0), sent[:, 0], summed)
            if np.isfinite(wanted).all():
                path, width_s = wanted, _PLANNED_S
            else:
                planner = Kind.NONE
        velocities = _smooth(path, width_s, 1)
        setpoints = _smooth(path, width_s), velocities, np.gradient(velocities, STEP_S, axis=0)
        expected = Physics(self.per_axis, False).acceleration(velocity, self._command(part), STEP_S)
        swung = np.gradient(np.gradient(expected[:, :2], STEP_S, axis=0), STEP_S, axis=0)
        expected[:, :2] += self.arm_m / GRAVITY * swung
        load = np.gradient(velocity, STEP_S, axis=0) - expected
        load -= gaussian_filter1d(load, _STEADY_S / STEP_S, axis=0)
        edge = slice(round(1 / STEP_S), -round(1 / STEP_S))  # where smoothing has no data
        sent = sent[edge] if planner.is_partial and sent is not None else None
        return Task(np.stack(setpoints, axis=1)[edge], load[edge], slip[edge], planner, sent)

    def hover_in_gusts(self, path: Task) -> Task:
        """Gusts act through the identified drag. The state estimate is as noisy as in the log."""
        wind, rows = Wind(GUST_M_S, 0.5, seed=0), len(path.load)
        air = np.array([wind.at(STEP_S * row) for row in range(rows)])
        gusts = (air - air.mean(axis=0)) * [dynamics.drag for dynamics in self.per_axis]
        noise = _without_lines(path.load - _smooth(path.load, _NOISE_S))
        return Task(np.zeros_like(path.setpoints), gusts + noise, path.slip)

    def fly(self, task: Task, node: Compensator | None) -> Flown:
        """With `follow_path` the error is from the path as late as that flies it."""
        hover = (
            self.vehicle.hover_thrust
            if np.isfinite(self.vehicle.can.full_thrust)
            else ASSUMED_HOVER_THRUST
        )
        cascade, scale = (
            PositionControl("force_vector", self.gains, hover),
            Vehicle("force_vector", hover),
        )
        position, velocity = task.setpoints[0, :2].tolist()
        arms_m = self.arm_m, self.arm_m, 0.0
        axes = [_Axis(*each) for each in zip(self.per_axis, arms_m, velocity, strict=True)]
        # A command holds for a step, which the identified lag and delay count already.
        steps = math.ceil(self.link_delay_s / STEP_S + 0.5)
        sent_after_s = (steps - 0.5) * STEP_S - self.link_delay_s
        sent = task.setpoints if task.sent is None else task.sent
        link = deque([Setpoint(*sent[0].tolist())] * steps)
        late = round(node.follower.delay_s / STEP_S) if node and node.follower.enabled else 0
        path, rows = (
            task.setpoints[:, 0].tolist(),
            (x.tolist() for x in (sent, task.load, task.slip)),
        )
        errors, outputs, clipped, events, thrusts = [], [], [], set(), []
        pushed = [0.0, 0.0, -GRAVITY]
        parameters = self.gains.parameters
        shaper = parameters and ShapedPath(parameters)
        for step, (planned, load, slip) in enumerate(zip(*rows, strict=True)):
            t, acting, setpoint = step * STEP_S, link.popleft(), Setpoint(*planned)
            if shaper:
                shaper.follow(STEP_S, acting, position, velocity, True)
                acting = shaper.led(shaper.setpoint(STEP_S / 2))
            command = scale.nominal(cascade.step(STEP_S, acting, position, velocity))
            if node:
                node.on_mode(t, True, True)
                node.landed = False
                if is_due(step, 1 / self.period_s):
                    node.on_odometry(
                        t,
                        Odometry(
                            t, velocity, attitude_from_down(down_axis(pushed)), position=position
                        ),
                    )
                    if not shaper:
                        node.on_thrust(t, self.vehicle.thrust(command))
                setpoint = node.on_setpoint(t + sent_after_s, setpoint) or setpoint
            link.append(setpoint)
            if t > SETTLE_S:
                thrusts.append(down_axis(pushed))
                errors.append(math.dist(position, path[step - steps - late]))
                outputs.append(node.guard.output if node else (0.0, 0.0, 0.0))
                clipped.append(bool(node and node.guard.is_clipping))
                events.add(node.guard.reason if node else "")
            before = velocity
            velocity = [axis.step(*each) for axis, *each in zip(axes, command, load, strict=True)]
            pushed = [axes[0].pushed, axes[1].pushed, axes[2].pushed - GRAVITY]
            moves = zip(position, before, velocity, slip, strict=True)
            position = [p + STEP_S * (0.5 * (old + new) + drift) for p, old, new, drift in moves]
        body_rate = math.sqrt(np.mean(np.sum(np.diff(thrusts, axis=0) ** 2, axis=1))) / STEP_S
        return Flown(
            float(np.mean(errors)),
            np.array(outputs),
            float(np.mean(clipped)),
            events - {""},
            body_rate,
        )

    def _onboard_plan(self, part: Stretch) -> Guidance | None:
        """A ULog's setpoints are the planner's only in offboard mode."""
        plan = self.flight.plan
        return plan if plan and plan.is_thinned and plan.followed[part.rows].all() else None

    def _liveliest(self) -> Stretch | None:
        flight = self.flight
        best: tuple[float, Stretch | None] = -1.0, None
        for part in flight.stretches:
            t = flight.t[part]
            first, last = t[0] + _AFTER_TAKE_OFF_S, t[-1] - _BEFORE_LANDING_S
            length_s = min(last - first, _LONGEST_S)
            for start in (
                np.arange(first, last - length_s + 0.01, 4.0) if length_s > SETTLE_S + 6 else ()
            ):
                rows = slice(
                    *(part.start + np.searchsorted(t, (start - 0.5, start + length_s + 0.5)))
                )
                scored = flight.velocity[rows][round(SETTLE_S / flight.period_s) :]
                motion = length_s * float(
                    np.linalg.norm(scored - scored.mean(axis=0), axis=1).mean() + 0.01
                )
                if motion > best[0]:
                    best = motion, Stretch(flight, rows, np.arange(start, start + length_s, STEP_S))
        return best[1]

    def _command(self, part: Stretch) -> Array:
        """The whole of it: a rebuilt command lacks the integrator."""
        flight = self.flight
        command = part.command(self.vehicle) / self.lift
        if flight.has_thrust or flight.guidance is None or flight.position is None:
            return command
        arrival = part.even(flight.guidance.arrival[:, None])[:, 0]
        wanted, speed, _ = np.hsplit(flight.guidance.acting(arrival, self.link_delay_s), 3)
        gains = AxisGains(*np.transpose(self.gains.per_axis))
        off = np.nan_to_num(wanted - part.even(flight.position))
        error = gains.error(off, np.nan_to_num(speed) - part.even(flight.velocity))
        summed = STEP_S * np.cumsum(error - error.mean(axis=0), axis=0)
        return np.asarray(command + gains.feedback(summed=summed))


class _Axis:
    """`pushed` is the rotors' part of its acceleration, at the end of the step."""

    def __init__(self, dynamics: Dynamics, arm_m: float, velocity: float) -> None:
        self._arm_m, self._velocity = arm_m, velocity
        self._dynamics, self._lag = dynamics, Lag(dynamics._replace(delay_s=0.0))
        self.pushed = 0.0
        steps, self._fraction = divmod(max(dynamics.delay_s / STEP_S - 0.5, 0.0), 1)
        self._commands = deque([0.0] * (int(steps) + 2), maxlen=int(steps) + 2)

    def step(self, command: float, load: float) -> float:
        """The velocity of the odometry's point."""
        self._commands.append(command)
        before = self.pushed
        delayed = self._commands[1] + self._fraction * (self._commands[0] - self._commands[1])
        answer = self._dynamics.gain * self._lag.step(STEP_S, delayed)
        self.pushed = self._dynamics.gain * self._lag.value
        self._velocity += STEP_S * (answer - self._dynamics.drag * self._velocity + load)
        return self._velocity + self._arm_m / GRAVITY * (self.pushed - before) / STEP_S


def _without_lines(noise: Array) -> Array:
    """A probe's sines leave lines wherever the twin is not quite the vehicle. A hover has none."""
    spectrum = np.fft.rfft(noise, axis=0)
    sizes = np.abs(spectrum) + 1e-12
    most = _LINE_HEIGHT * median_filter(sizes, (_LINE_BINS, 1), mode="nearest")
    return np.fft.irfft(spectrum * np.minimum(most / sizes, 1.0), len(noise), axis=0)


def _smooth(signal: Array, width_s: float, order: int = 0) -> Array:
    """With order 1, the derivative."""
    smooth = gaussian_filter1d(signal, width_s / STEP_S, axis=0, mode="nearest")
    return np.asarray(np.gradient(smooth, STEP_S, axis=0) if order else smooth)
