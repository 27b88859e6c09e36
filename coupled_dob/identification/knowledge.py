"""What the logs leave possible for one group of axes: the likely vehicle, and plausible others."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from coupled_dob.arrays import Array
from coupled_dob.identification.candidate import GAIN_NAMES, Candidate, Frequencies
from coupled_dob.identification.posterior import Posterior, Values
from coupled_dob.vehicle.cascade import D_DELAY_S, HORIZONTAL, VERTICAL, AxisGains
from coupled_dob.vehicle.dynamics import Dynamics, Uncertainty

MEASURED, UNCERTAIN, ASSUMED = "measured", "uncertain", "assumed"
PROBED_DOUBT = 0.26  # a probe leaves less

_DRAWS = 32
_NEAR = 0.1  # of the gain, and rad
_RINGING = Frequencies(np.array([12j]))
_WIDENING = 1.1  # a few draws do not reach the posterior's edge
# How a vehicle differs from one flight to the next, with battery, load and air: spreads of the
# logarithm, and for the link in seconds.
_VARIATION = {
    HORIZONTAL: {"gain": 0.025, "lag_s": 0.03},
    VERTICAL: {"gain": 0.05, "lag_s": 0.05},
}
_LINK_VARIATION_S = 0.002
_UNSEEN_S = 0.016  # a link with this spread was hardly seen
_UNSEEN_LINK = (-1.3, 2.7, 2.7, -1.3, 2.7)  # spreads from usual: 10 and 90 ms by default
LINK_SHARE = 0.5  # of the margin: what is kept with the loop cut at the node, not the vehicle
_GIVEN_UP = 0.05
_FLYABLE = 0.3  # the least margin that a pilot leaves PX4 with
_AT = Frequencies(1j * np.geomspace(0.1, 120, 100))
_FITTED = Frequencies(1j * np.geomspace(0.6, 12, 24))
_STATED_AT = {HORIZONTAL: Frequencies(np.array([2.5j])), VERTICAL: Frequencies(np.array([5j]))}
_BAND = Frequencies(1j * np.geomspace(0.7, 30, 18))
_FIGURE_DRAWS, _SIGMAS = 200, 2.0
_NARROWED = 0.55  # of the prior's spread: a figure that the log narrows less is not measured
_SURE_GAIN = (0.3, 0.12)  # a measured gain is known within this share, or within this much
# What no fit of one log shows of a figure's error, as a share of it and in its unit.
_SYSTEMATIC = {
    "lag_s": (0.05, 0.003),
    "gain": (0.055, 0.0),
    "drag": (0.2, 0.035),
    "link_delay_s": (0.0, 0.002),
    "arm_m": (0.05, 0.002),
}
_UNGUIDED = {"lag_s": (0.1, 0.02), "gain": (0.08, 0.0)}
_SYSTEMATIC_GAIN, _OF_LAWLESS = (0.03, 0.02), 0.7


class Figure(NamedTuple):
    """The true value lies from `low` to `high` about 19 times in 20."""

    value: float
    low: float
    high: float
    source: str

    def admits(self, value: float, slack: float = 1.0) -> bool:
        return self.low / slack <= value <= self.high * slack


@dataclass(frozen=True)
class Knowledge:
    """`modes` are the fits that the logs cannot choose between, the likeliest first.

    `sees_attitude` is whether the logged u came from the measured attitude, and so hid its lag.
    """

    group: str
    modes: Sequence[Posterior]
    sees_attitude: bool
    is_guided: bool  # by logged setpoints, against which no noise can bias the fit
    lawless: float  # share of the command that the cascade does not explain
    unexplained: float  # share of the acceleration
    # If given, the vehicles are lighter by this, and answer the law and not its logged thrust.
    lift: float = 0.0

    @cached_property
    def likely(self) -> Candidate:
        return Candidate(self._as_flown(self.modes[0].values()))

    @cached_property
    def plausible(self) -> list[Candidate]:
        """The likely one, then draws. PX4 flew the log, so those that it could hardly fly go."""
        least = min(_FLYABLE, 0.8 * own_margin(self.likely))
        axes = (1, -1) if self.group == HORIZONTAL else (0,)
        draws = self._draws(8 * _DRAWS, _WIDENING)
        if self.modes[0].spread_of("link_delay_s") > _UNSEEN_S:  # any draw may have either end
            ends = itertools.cycle(map(self.modes[0].unknowns["link_delay_s"].at, _UNSEEN_LINK))
            draws = ({**x, "link_delay_s": end} for x, end in zip(draws, ends, strict=False))
        drawn = ([Candidate(x, axis) for axis in axes] for x in draws)
        flyable = (each for each in drawn if min(map(own_margin, each)) >= least)
        return [self.likely, *itertools.chain(*itertools.islice(flyable, _DRAWS))]

    @cached_property
    def dynamics(self) -> Dynamics:
        """The likely vehicle, in the form that flies."""
        answer, s = self.likely.answer(_FITTED), _FITTED.s
        # A lever arm can null the answer, and that frequency must not rule the fit.
        size = np.abs(self.likely.shifted(-self.likely.mounting.arm_m).answer(_FITTED) * s**0.5)

        def misfit(values: Array) -> Array:
            apart = values[0] * Dynamics._make([*values, 0.0]).response(s) - answer
            return np.concatenate([apart.real, apart.imag]) / np.tile(size, 2)

        bounds = (0.3, 0.005, 0.0, 0.005), (4.0, 1.0, 0.7, 0.3)
        fitted = least_squares(misfit, (1.0, 0.1, 0.2, 0.02), bounds=bounds, x_scale="jac").x
        return Dynamics._make([*fitted.tolist(), self.likely.drag])

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """The lag, gain and drag of the vehicle, the link's delay, and the controller's gains."""
        prior, at = replace(self, modes=[self.modes[0].prior()]), _STATED_AT[self.group]
        now, before = (
            np.array(
                [
                    [*_figures(Candidate(x), at).values()]
                    for x in each._draws(_FIGURE_DRAWS, varied=False)
                ]
            )
            for each in (self, prior)
        )
        found, systematic = {}, _SYSTEMATIC | ({} if self.is_guided else _UNGUIDED)
        of_gains = math.hypot(_SYSTEMATIC_GAIN[0], _OF_LAWLESS * self.lawless), _SYSTEMATIC_GAIN[1]
        for (name, value), drawn, usual in zip(
            _figures(self.likely, at).items(), now.T, before.T, strict=True
        ):
            share, least = systematic.get(name, of_gains)
            share *= (
                3 if name == "velocity_i" else 1
            )  # the anti-windup and the hover thrust estimate blur it
            ends = np.abs(np.percentile(drawn, (2.5, 97.5)) - value)
            below, over = np.hypot(ends, _SIGMAS * math.hypot(share * value, least)).tolist()
            is_narrowed = _spread(name, drawn) < _NARROWED * _spread(name, usual)
            source = MEASURED if is_narrowed else ASSUMED
            if (
                name in GAIN_NAMES
                and is_narrowed
                and max(below, over) > max(_SURE_GAIN[0] * value, _SURE_GAIN[1])
            ):
                source = UNCERTAIN
            floor = -math.inf if name == "arm_m" else 0.0
            found[name] = Figure(
                max(value, floor), max(value - below, floor), max(value + over, floor), source
            )
        return found

    def band(self) -> dict[str, list[float]]:
        """The answer to a command by frequency (rad/s): gain and phase (rad), with their ends."""
        answers = np.array([vehicle.answer(_BAND) for vehicle in self.plausible])
        band = {"frequency": _BAND.s.imag}
        for name, part in (("gain", np.abs(answers)), ("phase", np.unwrap(np.angle(answers)))):
            band |= {
                name: part[0],
                f"{name}_low": part.min(axis=0),
                f"{name}_high": part.max(axis=0),
            }
        return {name: values.round(3).tolist() for name, values in band.items()}

    def admits(self, dynamics: Dynamics) -> bool:
        """Whether these are near what is plausible, at every frequency that they were fitted at."""
        answers = np.array([vehicle.answer(_FITTED) for vehicle in self.plausible])
        apart = np.log(answers / (dynamics.gain * dynamics.response(_FITTED.s)))
        sides = np.hstack([apart.real, apart.imag])
        return bool(sides.min(axis=0).max() < _NEAR and sides.max(axis=0).min() > -_NEAR)

    @property
    def doubt(self) -> float:
        """The spread of the answer's logarithm where loops ring, over the plausible vehicles."""
        at = _RINGING
        return float(
            np.log(
                [
                    v.answer(at) / Candidate(self.likely.values, v.axis).answer(at)
                    for v in self.plausible
                ]
            ).std()
        )

    def uncertainty(self, gains: AxisGains, link_delay_s: float) -> Uncertainty:
        """How far the plausible vehicles lie from the likely one with these gains and this link."""
        at = _STATED_AT[self.group]
        believed = _figures(self.likely, at) | gains._asdict() | {"link_delay_s": link_delay_s}
        figures = [_figures(vehicle._replace(axis=0), at) for vehicle in self.plausible]
        apart = (
            max(abs(f[name] - believed[name]) for f in figures) for name in Uncertainty._fields
        )
        return Uncertainty(*(round(float(x), 4) for x in apart))

    def as_if_probed(self) -> "Knowledge":
        """The likely vehicle, known as well as a probe would leave it."""
        mode = self.modes[0]
        return replace(
            self, modes=[replace(mode, root=mode.root * 0.6 * PROBED_DOUBT / self.doubt)]
        )

    def _draws(self, count: int, widening: float = 1.0, varied: bool = True) -> Iterator[Values]:
        """Seeded, and in opposite pairs."""
        random, variation = np.random.default_rng(0), _VARIATION[self.group]
        for index in range(count // 2):
            mode = self.modes[index % len(self.modes)]
            noise, change = random.standard_normal(len(mode.z)), varied * random.standard_normal(3)
            for sign in (1, -1):
                values = mode.values(sign * widening * noise)
                for (name, spread), x in zip(variation.items(), change, strict=False):
                    values[name] *= math.exp(sign * spread * x)
                values["link_delay_s"] += sign * _LINK_VARIATION_S * change[-1]
                yield self._as_flown(values)

    def _as_flown(self, values: dict[str, float]) -> Values:
        if self.lift:
            values["gain"] *= values["thrust_scale"] * self.lift
            values["late_s"] += values["stamp_s"]
        if self.lift and self.group == HORIZONTAL:
            # A probe cannot tell the acceleration from the tilt, which such a law feeds back.
            values["tilt_feedback"], values["velocity_d"] = values["velocity_d"], 0.0
        return values


def own_margin(vehicle: Candidate) -> float:
    """PX4's alone; negative where it is unstable."""
    s = _AT.s
    on_velocity, on_position = vehicle.gains.response(s, D_DELAY_S)
    distance = 1 + vehicle.plant(_AT) * (on_velocity + on_position / s)
    return float(signed_margins(distance * (s / (s + 1)) ** 3, distance))


def signed_margins(winding: Array, distance: Array) -> Array:
    """The least |distance| along the last axis, which is frequency.

    `winding` must never cross the negative real axis. If it does, the result is where.
    """
    least, real, imag = np.asarray(np.abs(distance).min(axis=-1)), winding.real, winding.imag
    if real.min() >= 0:  # as in most steps of a search
        return least
    crosses = (imag[..., 1:] * imag[..., :-1] < 0) & (real[..., 1:] + real[..., :-1] < 0)
    beyond = np.where(crosses, np.abs(real[..., 1:]) + 1e-9, 0.0).max(axis=-1)
    return np.where(beyond > 0, -beyond, least)


def _figures(vehicle: Candidate, at: Frequencies) -> dict[str, float]:
    (answer,), (s,) = vehicle.answer(at), at.s
    lag_s = float(-np.angle(answer) / s.imag)
    return {
        "lag_s": lag_s,
        "gain": float(abs(answer * vehicle.loop(s))),
        "drag": vehicle.values["drag"],
        "link_delay_s": vehicle.values["link_delay_s"],
        "arm_m": vehicle.values["arm_m"],
        **vehicle.gains._asdict(),
    }


def _spread(name: str, drawn: Array) -> float:
    """A large gain is as well known as a small one, if to the same share."""
    is_relative = name in GAIN_NAMES[:3]
    return float(
        np.log(np.maximum(drawn, 1e-3) + 0.05 * (name == "velocity_i")).std()
        if is_relative
        else drawn.std()
    )


def margins_to_keep(min_margin: float, own: Array) -> Array:
    """On a vehicle where PX4 alone has less than `min_margin`, nearly all of its own."""
    return np.minimum(min_margin, own - _GIVEN_UP * np.abs(own))
