"""Finds the cascade's gains and the link's delay from an offboard flight.

The command is a known function of the setpoint that was acting and of the state estimate. It
shows in the commanded thrust; failing that, in the measured tilt and in the climb.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from coupled_dob.arrays import Array
from coupled_dob.identification.airframe import USUAL, dynamics_unknowns, motion_residual
from coupled_dob.identification.spectra import Fit, Stretch, Unknown, fit_spectra, stretches
from coupled_dob.logs.flight import Flight
from coupled_dob.vehicle.cascade import (
    DERIVATIVE_FILTER_S,
    GROUPS,
    HORIZONTAL,
    SOFTEST,
    STIFFEST,
    VERTICAL,
    AxisGains,
    CascadeGains,
)
from coupled_dob.vehicle.dynamics import GRAVITY, Dynamics
from coupled_dob.vehicle.nominal import Vehicle

GIVEN, LOGGED, IDENTIFIED, ASSUMED = "given", "logged", "identified", "assumed"

_LARGEST_ERROR_M = 1.5  # further from its setpoint, PX4 may be at a speed limit
_NEAR = np.array([0.15, 0.12, 0.4, 0.0])  # shares of each gain, within which a fit cannot tell
_SURE_GAIN, _SURE_DELAY_S = 0.2, 0.01  # standard deviations: a share of Kv, and seconds
_WORST_MISFIT = 0.4  # share of the command that an identified cascade may leave unexplained
_DISAGREEMENT = 1.3
_D_LAG_S = DERIVATIVE_FILTER_S + 0.005  # PX4 differences backwards
_GAIN_SPREADS = {HORIZONTAL: (0.6, 1.5, 2.0, 0.5), VERTICAL: (0.3, 4.0, 1.0, 0.3)}


class ControllerFit(NamedTuple):
    """`link_delay_s` is None where the logs cannot show it. `sources` is by group of axes."""

    gains: CascadeGains
    link_delay_s: float | None
    sources: dict[str, str]
    warnings: list[str]


class Guided:
    """One stretch's cascade, as spectra."""

    def __init__(self, stretch: Stretch) -> None:
        flight = stretch.flight
        assert flight.guidance and flight.position is not None
        self.stretch, self._guidance = stretch, flight.guidance
        self.was_compensated = flight.guidance.was_compensated
        self._arrival = stretch.even(flight.guidance.arrival[:, None])[:, 0]
        self._position, self._velocity = map(stretch.even, (flight.position, flight.velocity))
        self._terms = lru_cache(4)(self._transform)
        self._bend = stretch.derivative_spectrum(self._velocity) / (1 + _D_LAG_S * stretch.s)
        self.tilt = np.nan_to_num(stretch.even(flight.guidance.tilt))
        # PX4's anti-windup drains the horizontal integrator whenever it asks for less than hover
        # lift, by 2 Ki / Kv times the acceleration that this costs.
        smooth = gaussian_filter1d(self._velocity[:, 2:], 0.05 / stretch.dt, axis=0, order=1)
        lost = self.tilt * np.maximum(smooth / stretch.dt, 0) / GRAVITY
        self._drained = stretch.spectrum(
            2 * stretch.dt * np.cumsum(np.pad(lost, ((0, 0), (0, 1))), axis=0)
        )

    def command(self, gains: AxisGains, link_delay_s: float, axes: slice) -> Array:
        """The cascade's u, shaped (frequencies, axes)."""
        pushed, off, slip, off_sum, slip_sum, _ = (x[:, axes] for x in self._terms(link_delay_s))
        summed = gains.error(off_sum, slip_sum) - self._drained[:, axes] / gains.velocity_p
        return np.asarray(
            pushed + gains.feedback(gains.error(off, slip), summed, self._bend[:, axes])
        )

    def excitation(self, axes: slice) -> Array:
        """The acceleration that the setpoints ask for."""
        return self._terms(0.0)[-1][:, axes]

    def _transform(self, link_delay_s: float) -> list[Array]:
        position, velocity, pushed = np.hsplit(
            self._guidance.acting(self._arrival, link_delay_s), 3
        )
        dt, is_held = self.stretch.dt, np.isfinite(position) | np.isfinite(velocity)
        off = np.nan_to_num(position - self._position)
        slip = is_held * (np.nan_to_num(velocity) - self._velocity)
        sums = (dt * (np.cumsum(error, axis=0) - error / 2) for error in (off, slip))
        speed = np.where(np.isfinite(velocity), velocity, np.gradient(position, dt, axis=0))
        asked = np.where(np.isfinite(speed), np.gradient(speed, dt, axis=0), pushed)
        signals = np.hstack([np.nan_to_num(pushed), off, slip, *sums, np.nan_to_num(asked)])
        return np.hsplit(self.stretch.spectrum(signals), 6)


def guided_stretches(flights: list[Flight]) -> list[Guided]:
    def usable(flight: Flight) -> Array:
        if flight.guidance is None or flight.position is None:
            return np.zeros(len(flight.t), bool)
        wanted = flight.guidance.setpoints.at(flight.guidance.arrival, np.nan)[:, :3]
        is_far = np.linalg.norm(np.nan_to_num(wanted - flight.position), axis=1) > _LARGEST_ERROR_M
        return np.asarray(flight.guidance.followed & ~is_far & np.isfinite(flight.position).all(1))

    return [Guided(stretch) for stretch in stretches(flights, usable)]


def fit_controller(
    flights: list[Flight], vehicle: Vehicle, given: CascadeGains | None, usual_delay_s: float
) -> ControllerFit:
    """Given gains come first, then a ULog's, then identified ones, then PX4's defaults."""
    logged = [flight.gains for flight in flights if flight.gains]
    known = given or (logged[-1] if logged else None)
    warnings, sources, found, delay_s = [], {}, {}, None
    if not given and len(set(logged)) > 1:
        warnings.append("the logs were flown with different gains, and the last log's are used")
    guided = guided_stretches(flights)
    for group in GROUPS:
        usual = CascadeGains().of(group)
        delay = Unknown(usual_delay_s, 0.05, -0.02, 0.3) if delay_s is None else _fixed(delay_s)
        fit = _fit_group(guided, vehicle, group, delay) if guided else None
        seen = fit and AxisGains(*np.round(fit.values[:4], 3).tolist())
        if seen and _is_near(seen, usual):  # most vehicles fly on the defaults
            seen = usual
        found[group] = known.of(group) if known else seen or usual
        sources[group] = GIVEN if given else LOGGED if known else IDENTIFIED if seen else ASSUMED
        agrees = (
            seen and 1 / _DISAGREEMENT < seen.velocity_p / found[group].velocity_p < _DISAGREEMENT
        )
        if seen and not agrees:
            warnings.append(
                f"the logs show a {group} velocity gain of {seen.velocity_p:.2g}, not the"
                f" parameters' {found[group].velocity_p:.2g}; check that they are this vehicle's"
            )
        if fit and delay_s is None:
            if agrees and (known or seen == usual):  # exact gains sharpen the delay
                fit = _fit_group(guided, vehicle, group, delay, found[group]) or fit
            delay_s = float(fit.values[4]) if fit.errors[4] < _SURE_DELAY_S else None
    gains = CascadeGains(found[HORIZONTAL], found[VERTICAL], known.limits if known else None)
    return ControllerFit(gains, delay_s and max(round(delay_s, 4), 0.0), sources, warnings)


def tilt_lag_s(guided: list[Guided], vehicle: Vehicle, usual_delay_s: float) -> float | None:
    """How long the measured tilt trails the command that the setpoints imply."""
    delay = Unknown(usual_delay_s, 0.05, -0.02, 0.3)
    fit = _fit_group(guided, vehicle, HORIZONTAL, delay, use_thrust=False)
    return fit and Dynamics(*fit.values[6:]).lumped[0]


def _is_near(seen: AxisGains, usual: AxisGains) -> bool:
    return bool(
        (np.abs(np.subtract(seen, usual)) < _NEAR * np.array(usual) + (0, 0, 0, 0.08)).all()
    )


def _fixed(value: float) -> Unknown:
    return Unknown(value, 1e-4, value - 1e-3, value + 1e-3)


def _fit_group(
    guided: list[Guided],
    vehicle: Vehicle,
    group: str,
    delay: Unknown,
    exact: AxisGains | None = None,
    use_thrust: bool = True,
) -> Fit | None:
    """The values start with the four gains and the delay. None where the logs cannot tell."""
    axes, has_thrust = GROUPS[group], all(g.stretch.flight.has_thrust for g in guided)
    usual = CascadeGains().of(group)
    ranges = zip(usual, _GAIN_SPREADS[group], SOFTEST.of(group), STIFFEST.of(group), strict=True)
    # PX4 takes values outside the ranges that it advises.
    free = [Unknown(value, spread, 0.5 * low, 1.5 * high) for value, spread, low, high in ranges]
    # The anti-windup also drains steadily, where PX4's hover thrust is too high.
    leak = Unknown(0.0, 0.02, -0.1, 1.0) if group == HORIZONTAL else _fixed(0.0)
    view = (
        _by_thrust if has_thrust and use_thrust else _by_tilt if group == HORIZONTAL else _by_climb
    )
    if view is _by_climb and any(g.was_compensated for g in guided):
        return None  # the setpoints then answer the climb too
    own, misfits = view(guided, vehicle, axes)

    def commands(values: Array) -> list[Array]:
        gains = AxisGains(*values[:4])
        return [g.command(gains, values[4], axes) / (1 + values[5] / g.stretch.s) for g in guided]

    def residuals(values: Array) -> list[Array]:
        pairs = zip(misfits, commands(values), strict=True)
        return [misfit(values[6:], command, AxisGains(*values[:4])) for misfit, command in pairs]

    fit = fit_spectra(residuals, [*(map(_fixed, exact) if exact else free), delay, leak, *own])
    stiffness, doubt = fit.values[1], fit.errors[1]
    if view is _by_climb:  # a state estimate that lags looks like a soft controller
        is_sound = stiffness > 0.9 * usual.velocity_p
    else:
        left, whole = (np.linalg.norm(np.vstack(x)) for x in (fit.residuals, commands(fit.values)))
        is_sound = left < _WORST_MISFIT * whole
    return fit if is_sound and doubt < _SURE_GAIN * stiffness else None


Misfit = Callable[[Array, Array, AxisGains], Array]  # (the view's own unknowns, U) -> residual
View = tuple[list[Unknown], list[Misfit]]


def _by_thrust(guided: list[Guided], vehicle: Vehicle, axes: slice) -> View:
    """PX4 scales its lift by a hover thrust of its own, and stamps it a little late."""

    def misfit(part: Stretch) -> Misfit:
        nominal = part.even(part.flight.nominal(vehicle), part.flight.thrust_age_s)
        seen = part.spectrum(nominal[:, axes])
        return lambda own, command, _: seen - own[0] * np.exp(-own[1] * part.s) * command

    is_exact = vehicle.controller == "px4" and axes == GROUPS[HORIZONTAL]
    scale = Unknown(1.0, 0.002 if is_exact else 0.2, 0.4, 2.5)
    return [scale, Unknown(0.0, 0.01, -0.1, 0.1)], [misfit(g.stretch) for g in guided]


def _by_tilt(guided: list[Guided], vehicle: Vehicle, axes: slice) -> View:
    usual = USUAL[HORIZONTAL]

    def misfit(part: Stretch, tilt: Array) -> Misfit:
        seen = part.spectrum(tilt, usual.lumped[0])
        return lambda own, command, _: seen - own[0] * Dynamics(*own).response(part.s) * command

    _, *lags, _ = dynamics_unknowns(usual)
    gain = Unknown(1.0, 0.002 if vehicle.controller == "px4" else 0.3, 0.4, 2.5)
    return [gain, *lags, _fixed(0.0)], [misfit(g.stretch, g.tilt) for g in guided]


def _by_climb(guided: list[Guided], vehicle: Vehicle, axes: slice) -> View:
    """The error of the closed loop's output, which noise in the loop does not bias.

    Tilting pushes on the vertical loop, by about (1 - gain - gain lag s) |tilt|² / 2g. That is a
    known disturbance, and shows more of the loop than a gentle path does.
    """
    usual = USUAL[VERTICAL]

    def misfit(part: Stretch, tilt: Array) -> Misfit:
        motion, s = motion_residual(part, axes, usual), part.s
        leaning = np.sum(tilt * tilt, axis=1, keepdims=True) / (2 * GRAVITY)
        lost = part.spectrum(leaning, usual.lumped[0])

        def residual(own: Array, command: Array, gains: AxisGains) -> Array:
            dynamics, (on_velocity, on_position) = Dynamics(*own[:5]), gains.response(s)
            control = on_velocity + on_position / s
            loop = s + dynamics.drag + dynamics.gain * dynamics.response(s) * control
            left = motion(own[:5], command - (1 + own[5] * s) * lost) - (1 + own[6]) * lost
            return np.asarray(left / loop)

        return residual

    coupling = [Unknown(USUAL[HORIZONTAL].lumped[0], 0.08, 0.0, 0.6), Unknown(0.0, 0.1, -1.0, 1.0)]
    return [*dynamics_unknowns(usual), *coupling], [misfit(g.stretch, g.tilt) for g in guided]
