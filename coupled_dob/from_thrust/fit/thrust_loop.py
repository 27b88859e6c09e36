"""The closed loop of one axis, linearised: position controller, vehicle, link and observer.

An observer is its frequency response from velocity and from the nominal input, on FREQUENCIES.
The same margin and the same noise limit judge the learned observer and every rival.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.identification.candidate import Candidate, Frequencies, gains_of
from coupled_dob.identification.knowledge import LINK_SHARE, margins_to_keep
from coupled_dob.identification.known import Known
from coupled_dob.identification.noise import Noise
from coupled_dob.vehicle.cascade import D_DELAY_S

CONTROL_PERIOD_S = 0.01
FREQUENCIES = np.concatenate([np.geomspace(0.1, 30, 90), np.linspace(33, 312, 60)])  # rad/s
S = 1j * FREQUENCIES
STEP_BACK = np.exp(-S * CONTROL_PERIOD_S)

HARMLESS_NOISE = 0.12  # m/s^2 RMS: 0.7 degrees of tilt
NOISE_OVER_OWN = 2.5
_VEHICLES = 12  # of the plausible ones: each adds a constraint at every frequency
_WAIT_S = 0.01  # from an odometry sample to the command that carries its answer
_WIDTHS = np.gradient(FREQUENCIES)
_PROBE_S = 30.0


def noise_limit(own: float, over_own: float = NOISE_OVER_OWN) -> float:
    """The most RMS noise (m/s^2) in the command, given what the vehicle's controller puts there."""
    return max(HARMLESS_NOISE, over_own * own)


def _amplitudes(density: Array, rms: float) -> Array:
    power = density * _WIDTHS
    return np.asarray(rms * np.sqrt(power / power.sum()))


# What tracking is judged on: turbulent gusts (m/s^2), and gentle manoeuvres (m/s).
_GUSTS = _amplitudes((FREQUENCIES < 4) / (1 + (FREQUENCIES / 0.6) ** 2) ** (5 / 6), 0.25)
_MANOEUVRES = _amplitudes((FREQUENCIES > 0.3) & (FREQUENCIES < 1.5), 3.0)


class Transfer(NamedTuple):
    """Frequency along the first axis; any further axes index several responses."""

    from_velocity: Array
    from_nominal: Array


def polynomial_response(numerator: Array, denominator: Array | None = None) -> Array:
    """The response of a filter that runs at the control rate, in lfilter's convention."""
    below = 1.0 if denominator is None else np.polyval(denominator[::-1], STEP_BACK)
    return np.asarray(np.polyval(numerator[::-1], STEP_BACK) / below)


def probe(start: Callable[[], Callable[[float, float], float]]) -> Transfer:
    """Measure an observer. `start` gives a fresh, settled step(velocity, nominal) -> estimate."""
    kick, steps = 1e-4, round(_PROBE_S / CONTROL_PERIOD_S)
    responses = []
    for impulse in ((kick, 0.0), (0.0, kick)):
        kicked, quiet = start(), start()
        outputs = [
            kicked(*(impulse if k == 0 else (0.0, 0.0))) - quiet(0.0, 0.0) for k in range(steps)
        ]
        responses.append(polynomial_response(np.array(outputs) / kick))
    return Transfer(*responses)


class ThrustLoop:
    """Arrays are (vehicles, frequencies), and the first vehicle is the likely one.

    `sees_attitude` is for a controller whose u is built from the measured attitude.
    """

    def __init__(self, vehicles: Sequence[Candidate], noise: Noise, sees_attitude: bool) -> None:
        at = Frequencies(S)
        vehicles = _most_unlike(vehicles, at)
        walk = np.sqrt(noise.walk * _WIDTHS) / FREQUENCIES
        self._jitter = _amplitudes(np.ones(len(S)), noise.jitter)
        self._noise = np.hypot(self._jitter, walk)
        tilt = np.array([v.attitude(at) if sees_attitude else 1 + 0 * S for v in vehicles])
        # A sample is paired with the command of one control period before.
        self._plant = np.array([vehicle.plant(at) for vehicle in vehicles]) / (tilt * STEP_BACK)
        on_velocity, on_position = gains_of(vehicles).response(S, D_DELAY_S)
        control = (on_velocity + on_position / S) * STEP_BACK
        self._sensitivity = 1 / (1 + control * tilt * self._plant)
        self._link = tilt * np.exp(-np.outer([v.link_delay_s + _WAIT_S for v in vehicles], S))
        reach = self._link * self._sensitivity
        self.returns = Transfer(reach * self._plant, reach)  # L, for each unit of the observer
        self._tilt, self._command, self._drag = tilt[0], (control * tilt)[0], vehicles[0].drag
        self.own_margins = 1 / np.abs(self._sensitivity).max(axis=1)
        own_noise = np.linalg.norm(self._noise * (self._sensitivity * control)[0])
        self.max_noise = noise_limit(float(own_noise))

    def loop_gain(self, observer: Transfer) -> Array:
        """L = link S (P O_v + O_u), around the feedforward: (vehicles, frequencies, ...).

        P is the vehicle from command to velocity, S the cascade's sensitivity, O the observer.
        """
        spare = (..., *[None] * (observer.from_nominal.ndim - 1))
        gain = self.returns.from_velocity[spare] * observer.from_velocity
        gain += self.returns.from_nominal[spare] * observer.from_nominal
        return np.asarray(gain)

    def leverage(self, observer: Transfer) -> Array:
        """|1 + L| with the loop cut at the node, over that with the loop cut at the vehicle."""
        spare = (..., *[None] * (observer.from_nominal.ndim - 1))
        echo = self.returns.from_nominal[spare] * observer.from_nominal
        return np.asarray(np.abs(self._sensitivity[spare] + echo))

    def least_distances(self, observer: Transfer, min_margin: float) -> Array:
        """The |1 + L| that keeps the margin at the vehicle, and its share at the node."""
        margins = margins_to_keep(min_margin, self.own_margins)
        return np.maximum((margins * self.leverage(observer).T).T, LINK_SHARE * margins.min())

    def margin(self, observer: Transfer) -> float:
        """The least of any vehicle, with the loop cut at its acceleration; 0 where unstable."""
        distance = 1 + self.loop_gain(observer)
        if _winds(distance):
            return 0.0
        return float((np.abs(distance) / self.leverage(observer)).min())

    def keeps(self, observer: Transfer, min_margin: float) -> bool:
        distance = 1 + self.loop_gain(observer)
        is_clear = (np.abs(distance) >= self.least_distances(observer, min_margin)).all()
        return bool(is_clear) and not _winds(distance)

    def noise(self, observer: Transfer) -> float:
        """The RMS that the state estimate's noise leaves in the feedforward, in flight (m/s^2)."""
        return float(np.linalg.norm(self.noise_rows(observer) / (1 + self.loop_gain(observer)[0])))

    def noise_rows(self, observer: Transfer) -> Array:
        """That noise at each frequency, before the division by 1 + loop gain."""
        # The controller answers the noise too, so it also reaches the observer through u.
        both_ways = observer.from_velocity.T - self._command * observer.from_nominal.T
        return np.asarray((self._noise * self._sensitivity[0] * both_ways).T)

    def jitter_rows(self, observer: Transfer) -> Array:
        """What white noise at the control rate adds to the estimate. A slow log hides it."""
        return np.asarray((self._jitter * observer.from_velocity.T).T)

    def admits(self, observer: Transfer, min_margin: float) -> bool:
        return self.keeps(observer, min_margin) and self.noise(observer) <= self.max_noise

    def uncompensated_error(self) -> Array:
        """Position error (m) at each frequency: (gusts or manoeuvres, frequencies)."""
        plant, reach = self._plant[0], self._sensitivity[0] / S
        return np.array(
            [_GUSTS * reach / (S + self._drag), _MANOEUVRES * reach * (1 - plant * self._tilt * S)]
        )

    def error_change(self, observer: Transfer) -> Array:
        """What the observer adds to that error, before the division by 1 + loop gain."""
        spare = (..., *[None] * (observer.from_nominal.ndim - 1))
        plant, reach = self._plant[0][spare], (self._link[0] * self._sensitivity[0] / S)[spare]
        gusts = (_GUSTS / (S + self._drag))[spare] * observer.from_nominal
        manoeuvres = _MANOEUVRES[spare] * (plant * observer.from_velocity + observer.from_nominal)
        return np.array([reach * gusts, reach * manoeuvres])

    def tracking_error(self, observer: Transfer) -> float:
        """The RMS position error (m) under the assumed gusts and manoeuvres."""
        error = self.uncompensated_error() + self.error_change(observer)
        return float(np.linalg.norm(error / (1 + self.loop_gain(observer)[0])))


def thrust_loop(known: Known, group: str) -> ThrustLoop:
    knowledge = known.identified.groups[group]
    sees_attitude = knowledge.sees_attitude and known.vehicle.can.projects_thrust
    return ThrustLoop(knowledge.plausible, known.noise[group], sees_attitude)


def _winds(distance: Array) -> bool:
    """Whether any curve ends over half a turn round the origin. Frequency is the second axis."""
    curves = np.moveaxis(distance, 1, -1)[(distance.real < 0).any(axis=1)]
    return bool((np.abs(np.unwrap(np.angle(curves))[:, -1]) > np.pi).any())


def _most_unlike(vehicles: Sequence[Candidate], at: Frequencies) -> list[Candidate]:
    """The first, and then each time the one whose loop is furthest from all that were taken."""
    s, band = at.s, (FREQUENCIES > 2) & (FREQUENCIES < 25)
    on_velocity, on_position = gains_of(vehicles).response(s)
    plants = np.array([vehicle.plant(at) for vehicle in vehicles])
    reach = plants * s * np.exp(-np.outer([vehicle.link_delay_s for vehicle in vehicles], s))
    reach = (reach / (1 + plants * (on_velocity + on_position / s)))[:, band]
    apart, taken = np.linalg.norm(reach[:, None] - reach, axis=-1), [0]
    while len(taken) < min(_VEHICLES, len(vehicles)):
        taken.append(int(apart[taken].min(axis=0).argmax()))
    return [vehicles[index] for index in taken]
