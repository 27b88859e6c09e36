"""The closed loop of one axis, linearised: position controller, vehicle, link and observer.

An observer is its frequency response from velocity and from the nominal input, on FREQUENCIES.
The same margin and the same noise limit judge the learned observer and every rival.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.identification.rough_response import CONTROL_PERIOD_S, Response
from coupled_dob.vehicle.cascade import AxisGains

FREQUENCIES = np.concatenate([np.geomspace(0.1, 30, 90), np.linspace(33, 312, 60)])  # rad/s
S = 1j * FREQUENCIES
STEP_BACK = np.exp(-S * CONTROL_PERIOD_S)

# Multiples of (gain, lag, link delay) that the margin must hold for. The first is the nominal.
VARIANTS = ((1, 1, 1), (1, 1, 2), (1.35, 1, 1), (0.75, 1, 1), (1, 1.3, 1), (1, 0.75, 1))
HARMLESS_NOISE = 0.12  # m/s^2 RMS: 0.7 degrees of tilt
_NOISE_OVER_OWN = 2.5
_BASE_MARGIN = 0.25
_WIDTHS = np.gradient(FREQUENCIES)
_PROBE_S = 30.0


def noise_limit(own: float) -> float:
    """The most RMS noise (m/s^2) in the command, given what the vehicle's controller puts there."""
    return max(HARMLESS_NOISE, _NOISE_OVER_OWN * own)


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
    """The gains are lowered where the vehicle could not fly with them, as when only assumed."""

    def __init__(self, response: Response, gains: AxisGains, link_delay_s: float) -> None:
        gain, lag, link = np.array(VARIANTS).T[:, :, None]
        walk = response.acceleration_noise * np.sqrt(_WIDTHS / (2 * np.pi)) / FREQUENCIES
        self._jitter = _amplitudes(np.ones(len(S)), response.velocity_noise)
        self._noise = np.hypot(self._jitter, walk)
        self._plant = (
            response.gain
            * gain
            * np.exp(-S * response.delay_s * lag)
            / ((1 + S * response.lag_s * lag) * (S + response.drag))
        )
        tilt = 1 / (1 + S * response.unseen_lag_s * lag)
        on_velocity, on_position = gains.response(S)
        control = (on_velocity + on_position / S) * STEP_BACK
        for _ in range(8):
            if np.abs(1 + control * tilt * self._plant).min() > _BASE_MARGIN:
                break
            control = 0.8 * control
        self._sensitivity = 1 / (1 + control * tilt * self._plant)
        self._link = tilt * np.exp(-S * link_delay_s * link)
        self._tilt, self._command, self._drag = tilt[0], control * tilt[0], response.drag
        own_noise = np.linalg.norm(self._noise * self._sensitivity[0] * control)
        self.max_noise = noise_limit(float(own_noise))

    def loop_gain(self, observer: Transfer) -> Array:
        """L = link S (P O_v + O_u), around the feedforward: (variants, frequencies, ...).

        P is the vehicle from command to velocity, S the cascade's sensitivity, O the observer.
        """
        spare = (..., *[None] * (observer.from_nominal.ndim - 1))
        estimate = self._plant[spare] * observer.from_velocity + observer.from_nominal
        return np.asarray((self._link * self._sensitivity)[spare] * estimate)

    def margin(self, observer: Transfer, *, nominal: bool = False) -> float:
        """The Nyquist curve's least distance from -1 over all variants; 0 where it is unstable."""
        distance = 1 + self.loop_gain(observer)[: 1 if nominal else None]
        turned = np.unwrap(np.angle(distance), axis=1)[:, -1]
        return 0.0 if (np.abs(turned) > np.pi).any() else float(np.abs(distance).min())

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
        return self.margin(observer) >= min_margin and self.noise(observer) <= self.max_noise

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
