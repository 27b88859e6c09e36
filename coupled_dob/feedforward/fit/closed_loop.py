"""One axis under PX4's cascade and the feedforward, linearised: margin, noise and tracking error.

Arrays are (cases, frequencies). A case is one plant and one kind of setpoint; the first is the
vehicle as identified, following positions.
"""

import itertools
from typing import NamedTuple

import numpy as np

from coupled_dob.arrays import Array, Vector
from coupled_dob.feedforward.demand import HANDOVER_S, handover_share
from coupled_dob.feedforward.error_observer import FeedbackTuning, observer_gain
from coupled_dob.from_thrust.fit.thrust_loop import VARIANTS
from coupled_dob.identification.airframe import SLIP_FREQUENCIES
from coupled_dob.onboard.guard import GuardLimits
from coupled_dob.vehicle.cascade import DERIVATIVE_FILTER_S, AxisGains
from coupled_dob.vehicle.dynamics import Dynamics

LEAST_DOUBT_S = 0.02  # the link's delay is doubled, or raised by this if that is more

_SETPOINT_WAIT_S = 0.005  # from an odometry sample to the setpoint that carries its answer
_D_DELAY_S = 0.005  # PX4 differences backwards
_AIDING = 2.0  # rad/s: about where an estimator stops its velocity's random walk
_LEAST_OWN_MARGIN = 0.1
_SWINGS = (1.8, 5.0)  # rad/s: cables from 3 m to 0.4 m
_HANDOVER_BAND = 1.0  # rad/s: below it, PX4's integrator and the observer share one load


class Noise(NamedTuple):
    """Of the state estimate. Densities are one-sided, per rad/s."""

    jitter: float  # m/s RMS, white
    walk: float  # (m/s^2)² s: the velocity estimate's random walk
    slip: Vector  # (m/s)² s at SLIP_FREQUENCIES: the position estimate against the velocity's


class Verdict(NamedTuple):
    """`margin` is negative, by how far the Nyquist curve has wrapped, where a case is unstable."""

    margin: float
    error_m: float  # RMS in the assumed gusts, averaged over the plants
    command_noise: float  # m/s^2 RMS, PX4's own included
    load_damping: float  # s: the least real part of velocity over force, where slung loads swing


class ClosedLoop:
    """`believed` is the feedforward's gains and dynamics, where it was made for another vehicle.

    The margin is then that on this vehicle as it is, with no variants.
    """

    def __init__(
        self,
        gains: AxisGains,
        dynamics: Dynamics,
        noise: Noise,
        link_delay_s: float,
        period_s: float,
        believed: tuple[AxisGains, Dynamics] | None = None,
    ) -> None:
        self._believed = believed or (gains, dynamics)
        self._variants = VARIANTS[:1] if believed else VARIANTS
        self.gains, self._dynamics, self._dt = gains, dynamics, period_s
        self.frequencies = w = np.geomspace(0.05, min(0.97 * np.pi / period_s, 120.0), 110)
        self._s = s = 1j * w
        self._back = np.exp(-s * period_s)
        self._step_mean = (1 - self._back) / (s * period_s)
        widths = np.gradient(w)
        gusts = widths / (1 + (w / 0.6) ** 2) ** (5 / 6) / (1 + (w / 4) ** 2)
        self._gusts = 0.25**2 * gusts / gusts.sum()
        # What the two estimates disagree by is the velocity's error as far as its random walk can
        # explain it, and else the position's. The rest of that walk is in both.
        slip = np.exp(
            np.interp(np.log(w), np.log(SLIP_FREQUENCIES), np.log(np.add(noise.slip, 1e-12)))
        )
        apart = 1 / (1 / slip + w**2 / (noise.walk + 1e-12))
        self._velocity_noise = widths * (noise.jitter**2 * period_s / np.pi + apart)
        self._position_noise = widths * (slip - apart) / (1 + w**2)
        self._shared_noise = widths * np.maximum(noise.walk / (_AIDING**2 + w**2) - apart, 0)
        sent = self._step_mean * np.exp(-s * _SETPOINT_WAIT_S)
        self._known_link = sent * np.exp(-s * link_delay_s)
        later_s = max(link_delay_s, LEAST_DOUBT_S)
        self._links = np.array(
            [self._known_link * np.exp(-s * later_s * (v[2] - 1)) for v in self._variants]
        )
        # The guard's slew limit, for a swing between its limits of size: its describing function.
        limits = GuardLimits()
        reach = limits.max_slew[0] / (limits.max_acceleration[0] * w)
        lost = np.arccos(np.minimum(np.pi * reach / 2, 1))
        self._slewing = np.minimum(4 * reach / np.pi, 1) * np.exp(-1j * lost)
        self._plants = self._flyable_plants()

    def own(self, gains: AxisGains | None = None) -> Verdict:
        """Of the cascade alone, with these gains or the vehicle's."""
        on_velocity, on_position = (gains or self.gains).response(self._s, _D_DELAY_S)
        distance = 1 + self._plants * (on_velocity + on_position / self._s)
        margin = _signed_margin(distance * (self._s / (self._s + 1)) ** 3, distance)
        return Verdict(margin, *self._performance(distance, on_velocity, on_position))

    def judge(self, tuning: FeedbackTuning, *, also_without_feedback: bool = False) -> Verdict:
        """The margin is the least distance from -1, with the loop cut at the vehicle or the link.

        It holds for position and for velocity setpoints, at every partial weight of the guard, and
        on the nominal vehicle also while the guard limits the slew.
        """
        margins, performance, s = [], (0.0, 0.0, 0.0), self._s
        # Shares of each gain that act: under positions, velocities, and accelerations alone.
        for kind in ((1, 1, 1, 1), (0, 1, 1, 1), (0, 0, 0, 0))[: 2 + also_without_feedback]:
            gains, believed = (
                AxisGains(*np.multiply(g, kind)) for g in (self.gains, self._believed[0])
            )
            has_position = bool(kind[0])
            from_velocity, from_position, from_itself = self.response(
                tuning, believed, has_position
            )
            on_velocity, on_position = gains.response(s, _D_DELAY_S)
            links = self._links * self._handover(believed, gains)
            own = 1 + self._plants * (on_velocity + on_position / s)
            cut_at_link = 1 - from_itself
            cut_at_link = (
                cut_at_link - self._plants * links * (from_velocity + from_position / s) / own
            )
            cut_at_vehicle = own * cut_at_link / (1 - from_itself)
            fast = self.frequencies > _HANDOVER_BAND
            margins.append(
                min(_signed_margin(cut_at_link, cut_at_vehicle), np.abs(cut_at_link[:, fast]).min())
            )
            if has_position:
                limited = (1 - self._slewing * (1 - cut_at_link))[:1]
                margins.append(_signed_margin(limited, limited[:, fast]))
                through = links / (1 - from_itself)
                performance = self._performance(
                    cut_at_vehicle,
                    on_velocity - through * from_velocity,
                    on_position - through * from_position,
                )
        return Verdict(float(min(margins)), *performance)

    def response(self, tuning: FeedbackTuning, gains: AxisGains, has_position: bool) -> Array:
        """ErrorObserver.demand from the velocity error, the position error and its own output."""
        dynamics, dt, back = self._believed[1], self._dt, self._back
        velocity, position, itself = np.eye(3)[:, :, None]
        position = position * has_position
        change, mean = 1 - back, (1 + back) / 2
        added = itself * self._known_link * self._step_mean
        error = -mean * gains.error(position, velocity)
        bend = velocity * change / (dt + DERIVATIVE_FILTER_S * change)
        first, second = dynamics.lumped
        warped = change / (mean * dt)
        lagged = (
            dynamics.gain
            * (added + gains.feedback(error, 0.0, bend))
            / (1 + warped * (first + second * warped))
        )
        known = lagged - (dynamics.drag if gains.velocity_p else 0.0) * mean * velocity
        handed = added * (self._handover(gains, gains) - 1) * self._s
        integrated = dt * dynamics.gain * (gains.feedback(summed=error) + handed) / change
        to_speed, to_load, to_slope = observer_gain(tuning, dt)
        per_slope = to_slope / change
        per_load = (back * dt * per_slope + to_load) / change
        innovation = (change * velocity - dt * (known + back * integrated)) / (
            1 - back * (1 - to_speed - dt * (per_load + 0.5 * dt * per_slope))
        )
        load, slope = per_load * innovation + integrated, per_slope * innovation
        follow = tuning.drift_bandwidth * has_position
        drift = follow * (change * position - dt * mean * velocity) / (change + dt * follow)
        return np.asarray(
            -load / dynamics.gain
            - tuning.acceleration_gain * (lagged / mean + load)
            - tuning.jerk_gain * (warped * lagged / mean + slope)
            - tuning.velocity_gain * (velocity - (1 - to_speed) * innovation + drift)
            - tuning.position_gain * position
            - gains.feedback(drift)
        )

    def _handover(self, believed: AxisGains, gains: AxisGains) -> Array:
        """A steady feedforward also acts through the integrator that it is handed to."""
        offset = (
            handover_share(believed) / (believed.velocity_p or 1.0) / (1 + HANDOVER_S * self._s)
        )
        return 1 + offset * (gains.velocity_i / self._s + gains.velocity_p - believed.velocity_p)

    def _performance(
        self, distance: Array, on_velocity: Array, on_position: Array
    ) -> tuple[float, float, float]:
        """The error is that of the estimated position, the only one that anything on board sees."""
        s, plants, closing = self._s, self._plants, np.abs(distance) ** -2
        sources = (
            (self._velocity_noise, on_velocity, plants * on_velocity / s),
            (self._position_noise, on_position, 1 + plants * on_velocity),
            (self._shared_noise, on_velocity + on_position / s, 1 / s),
        )
        noise = closing * sum(power * np.abs(command) ** 2 for power, command, _ in sources)
        error = self._gusts / np.abs(s * (s + self._dynamics.drag)) ** 2
        error = closing * (error + sum(power * np.abs(moved) ** 2 for power, _, moved in sources))
        swings = (self.frequencies > _SWINGS[0]) & (self.frequencies < _SWINGS[1])
        yielding = (1 / ((self._s + self._dynamics.drag) * distance[0]))[swings].real.min()
        return (
            float(np.sqrt(error.sum(axis=1)).mean()),
            float(np.sqrt(noise[0].sum())),
            float(yielding),
        )

    def _flyable_plants(self) -> Array:
        """The variants, drawn in where PX4 alone could not fly them, since it did fly the log."""
        for doubt, share in itertools.chain(
            zip((1.0, 0.7, 0.4, 0.0), itertools.repeat(1.0)),
            zip(itertools.repeat(0.4), 0.85 ** np.arange(1, 15)),
        ):
            plants = []
            for gain, lag, _ in 1 + doubt * (np.array(self._variants) - 1):
                usual = self._dynamics
                varied = usual._replace(lag_s=lag * usual.lag_s, delay_s=lag * usual.delay_s)
                plants.append(
                    share * gain * usual.gain * varied.response(self._s) / (self._s + usual.drag)
                )
            self._plants = np.array(plants)
            if self.own().margin > _LEAST_OWN_MARGIN:
                break
        return self._plants


def _signed_margin(winding: Array, distance: Array) -> float:
    """`winding` must never cross the negative real axis; if it does, how far along it."""
    phase = np.angle(winding)
    crosses = np.abs(np.diff(phase, axis=1)) > np.pi
    if crosses.any():
        return -float(np.abs(winding[:, 1:][crosses]).max())
    return float(np.abs(distance).min())
