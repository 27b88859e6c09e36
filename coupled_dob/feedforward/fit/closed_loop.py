"""One axis under PX4's cascade and the feedforward, linearised: margin, noise and tracking error.

Arrays are (vehicles, frequencies). The first vehicle is the likely one.
"""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from operator import mul
from typing import NamedTuple

import numpy as np

from coupled_dob.arrays import Array, Vector
from coupled_dob.feedforward.error_observer import FeedbackTuning, observer_gain
from coupled_dob.feedforward.gusts import NO_GUSTS, ROLL_OFF, SLOW, WASHOUT, GustTuning
from coupled_dob.from_thrust.fit.thrust_loop import NOISE_OVER_OWN
from coupled_dob.identification.candidate import Candidate, Frequencies, gains_of, mounted
from coupled_dob.identification.knowledge import signed_margins
from coupled_dob.identification.noise import SLIP_FREQUENCIES, Noise
from coupled_dob.onboard.limiter import GuardLimits
from coupled_dob.vehicle.cascade import D_DELAY_S, DERIVATIVE_FILTER_S, AxisGains
from coupled_dob.vehicle.controller import HANDOVER_S, handover_share
from coupled_dob.vehicle.dynamics import GRAVITY, Dynamics
from coupled_dob.vehicle.outside_force import Mounting

_SETPOINT_WAIT_S = 0.005  # from an odometry sample to the setpoint that carries its answer
_CLEAR_S = 0.02
_AIDING = 2.0  # rad/s: about where an estimator stops its velocity's random walk
SWINGS = (1.8, 5.0)  # rad/s: cables from 3 m to 0.4 m
_HANDOVER_BAND = 1.0  # rad/s: below it, PX4's integrator and the observer share one load
_SWING_SHARES = (1.0, 0.7, 0.5, 0.35, 0.25, 0.18)
_RINGING = 60.0  # rad/s: twice the probe's quickest sine
_REMEMBERED = 10  # tunings
_SCORED = 5  # vehicles that the error is averaged over
# Shares of each gain that act: under positions, velocities, and accelerations alone.
_KINDS = ((1, 1, 1, 1), (0, 1, 1, 1), (0, 0, 0, 0))


class NoiseRule(NamedTuple):
    over_own: float = NOISE_OVER_OWN  # the most, in multiples of the controller's own
    price: float = 0.4  # twice the noise must buy a quarter less error


class Believed(NamedTuple):
    """What the node takes the vehicle for. `period_s` is the odometry's."""

    gains: AxisGains
    dynamics: Dynamics
    link_delay_s: float
    period_s: float
    mounting: Mounting = Mounting()


class Verdict(NamedTuple):
    """Margins are negative, by how far the Nyquist curve has wrapped, where a loop is unstable."""

    margins: Array  # of each vehicle, with the loop cut at its acceleration
    link_margin: float  # the least with the loop cut at the node, also while it limits the slew
    error_m: float  # RMS in the assumed gusts
    command_noise: float  # m/s^2 RMS, PX4's own included
    load_damping: float  # s: the least real part of velocity over force, where slung loads swing
    calm_rate: float = 0.0  # rad/s RMS: of the commanded tilt, in calm air
    gust_rate: float = 0.0  # rad/s RMS: of the vehicle's tilt, in the assumed gusts
    gust_noise: float = 0.0  # as `command_noise`, while the outside force is fed forward
    feedback_error_m: float = 0.0  # in the same gusts, were they not measured
    echo: float = 0.0  # the share of its output that comes back, where that alternates each sample
    shifted: int = 0  # how many of the vehicles, at the end, have a shifted centre of gravity

    @property
    def margin(self) -> float:
        return float(self.margins[: len(self.margins) - self.shifted].min())

    def notes(self) -> dict[str, float]:
        notes = {name: getattr(self, name) for name in ("margin", *self._fields[1:-1])}
        return notes | ({"shifted_margin": float(self.margins.min())} if self.shifted else {})


class Cascade(NamedTuple):
    """All that does not depend on the tuning, under one kind of setpoint."""

    believed: AxisGains
    on_velocity: Array
    on_position: Array
    distance: Array  # 1 + PX4's own loop
    links: Array
    reach: Array  # from the node's output to the velocity


class Signals(NamedTuple):
    """What the observer works from, whatever its tuning. A row for each of its three inputs."""

    velocity: Array
    position: Array
    integrated: Array  # the load that the cascade's integrator carries
    unexplained: Array  # of a step's change of velocity
    slip: Array  # a step's change of position that the velocity does not explain
    lagged: Array  # the acceleration that the commands give
    lagged_rate: Array


class Response(NamedTuple):
    """What the node adds, from the velocity, from the position, and from its own output."""

    cascade: Cascade
    from_velocity: Array
    from_position: Array
    from_itself: Array  # through the link that it believes in
    echo: complex  # the same with no link, at the highest frequency
    has_position: bool


class Cut(NamedTuple):
    """One plus the loop's gain, with the loop cut at the node, and the margins that follow."""

    at_link: Array
    to_command: Array  # turns it into the same at the vehicle's acceleration
    margins: Array
    link_margin: float


class ForcePath(NamedTuple):
    """What feeding the measured force forward does."""

    against: Array  # from the force to the command, without its sign
    left: Array  # the share of a force that is not cancelled
    returned: Array  # from the command back to itself, since the meter misreads the rotors' push


class ClosedLoop:
    horizontal_noise = vertical_noise = NoiseRule()
    more_starts: Sequence[tuple[float, float]] = ()  # for the search of the poles

    def __init__(
        self,
        vehicles: Sequence[Candidate],
        believed: Believed,
        noise: Noise,
        shifted: Sequence[Candidate] = (),
    ) -> None:
        """The `shifted` vehicles come last in each array."""
        self.believed, period_s = believed, believed.period_s
        self.frequencies = w = np.geomspace(0.05, min(0.97 * np.pi / period_s, 120.0), 120)
        self._s = s = 1j * w
        self._back, self._fast = np.exp(-s * period_s), slice(np.sum(w <= _HANDOVER_BAND), None)
        self._step_mean = (1 - self._back) / (s * period_s)
        widths, self._swing_weights = np.gradient(w), np.ones(len(w))
        gusts = widths / (1 + (w / 0.6) ** 2) ** (5 / 6) / (1 + (w / 4) ** 2)
        self._gusts = 0.25**2 * gusts / gusts.sum()
        # What the two estimates disagree by is the velocity's error as far as its random walk can
        # explain it, and else the position's. The rest of that walk is in both.
        slip = _between_octaves(w, noise.slip)
        apart = 1 / (1 / slip + w**2 / (noise.walk + 1e-12))
        self._velocity_noise = widths * (noise.jitter**2 * period_s / np.pi + apart)
        self._position_noise = widths * (slip - apart) / (1 + w**2)
        self._shared_noise = widths * np.maximum(noise.walk / (_AIDING**2 + w**2) - apart, 0)
        # Of the measured force's noise, the velocity's explains a part. The rest is the tilt's.
        self._force_noise = widths * _between_octaves(w, noise.force or [0.0] * len(noise.slip))
        explained = w**2 * (self._velocity_noise + self._shared_noise)
        self._tilt_noise = np.maximum(self._force_noise - explained, 0)
        sent = self._step_mean * np.exp(-s * _SETPOINT_WAIT_S)
        # The node takes up a link that is clearly not the model's, so those vehicles count twice.
        followed = [v for v in vehicles if abs(v.link_delay_s - believed.link_delay_s) > _CLEAR_S]
        known_s = [believed.link_delay_s] * len(vehicles) + [v.link_delay_s for v in followed]
        known_s += [believed.link_delay_s] * len(shifted)
        vehicles = [*vehicles, *followed, *shifted]
        self._shifted = len(shifted)
        self._known_links = sent * np.exp(-np.outer(known_s, s))
        self._links = sent * np.exp(-np.outer([v.link_delay_s for v in vehicles], s))
        # The guard's slew limit, for swings up to its limit of size: its describing function.
        limits = GuardLimits()
        reach = limits.max_slew[0] / (limits.max_acceleration[0] * np.outer(_SWING_SHARES, w))
        lost = np.arccos(np.minimum(np.pi * reach / 2, 1))
        self._slewing = np.minimum(4 * reach / np.pi, 1) * np.exp(-1j * lost)
        at, self._drag = Frequencies(s), vehicles[0].drag
        self._plants = np.array([vehicle.plant(at) for vehicle in vehicles])
        self._tilts = np.array([vehicle.attitude(at) for vehicle in vehicles])
        self._accelerations = self._plants * (s + believed.dynamics.drag)
        self._gains = gains_of(vehicles)
        self._kinds = [self._cascade(self._gains, kind) for kind in _KINDS]
        self._signals = cache(self._observed)
        # A search nudges one setting at a time, which leaves one of these two as it was.
        self._feedback_cuts = lru_cache(_REMEMBERED)(self._cuts)
        self._force_paths = lru_cache(_REMEMBERED)(self._force_path)

    def own(self, gains: AxisGains | None = None) -> Verdict:
        """Of the cascade alone, with these gains or each vehicle's."""
        cascade, s = self._cascade(gains or self._gains, _KINDS[0]), self._s
        margins = signed_margins(cascade.distance * (s / (s + 1)) ** 3, cascade.distance)
        performance = self._performance(cascade.distance, *cascade[1:3], None)
        return Verdict(margins, 1.0, *performance, 0.0, self._shifted)

    def judge(
        self,
        tuning: FeedbackTuning,
        gusts: GustTuning = NO_GUSTS,
        *,
        also_without_feedback: bool = False,
    ) -> Verdict:
        """Under position and velocity setpoints. Stable means so at any weight of the guard.

        The margins hold with all of the outside force's share, and with none.
        """
        cuts, echo = [], 0.0
        force = self._force_paths(gusts) if gusts.gain else None
        for response, cut in self._feedback_cuts(tuning, also_without_feedback):
            cascade, from_velocity, from_position, from_itself, back, has_position = response
            # Unlike a sine, an output that alternates loses nothing by being held or averaged.
            echo = max(echo, float(abs(back / self._step_mean[-1])))
            cuts.append(cut)
            if force:
                at_link = cut.at_link + force.returned / cut.to_command
                cuts.append(self._cut(at_link, cut.to_command, has_position))
            if has_position:
                through = cascade.links[:_SCORED] / (1 - from_itself[:_SCORED])
                performance = self._performance(
                    cut.to_command[:_SCORED] * cut.at_link[:_SCORED],
                    cascade.on_velocity[:_SCORED] - through * from_velocity[:_SCORED],
                    cascade.on_position[:_SCORED] - through * from_position[:_SCORED],
                    force,
                )
        margins, at_node = [cut.margins for cut in cuts], [cut.link_margin for cut in cuts]
        return Verdict(np.min(margins, axis=0), min(at_node), *performance, echo, self._shifted)

    def _cuts(self, tuning: FeedbackTuning, without_feedback: bool) -> list[tuple[Response, Cut]]:
        found = []
        for response in self._responses(tuning, without_feedback):
            cascade, from_velocity, from_position, from_itself, _, has_position = response
            own = 1 - from_itself
            at_link = own - cascade.reach * (from_velocity + from_position / self._s)
            found.append((response, self._cut(at_link, cascade.distance / own, has_position)))
        return found

    def _cut(self, at_link: Array, to_command: Array, has_position: bool) -> Cut:
        least = np.abs(at_link[:, self._fast]).min()
        if has_position:
            limited = 1 - self._slewing * (1 - at_link[0])
            least = min(least, signed_margins(limited, limited[:, self._fast]).min())
        return Cut(at_link, to_command, signed_margins(at_link, to_command * at_link), float(least))

    def added_jerk(self, tuning: FeedbackTuning, gusts: GustTuning, filter_s: float) -> float:
        """The RMS (m/s^3) that the state estimate's noise puts into the rate of the node's push."""
        cascade, from_velocity, from_position, from_itself, *_ = next(
            self._responses(tuning, False)
        )
        s, against = self._s, self.against_force(gusts)
        cut = 1 - from_itself[0] - cascade.reach[0] * (from_velocity[0] + from_position[0] / s)
        velocity = from_velocity[0] - against * s * (1 - from_itself[0])
        paths = velocity, from_position[0], velocity + from_position[0] / s, against
        noises = self._velocity_noise, self._position_noise, self._shared_noise, self._tilt_noise
        power = sum(noise * np.abs(path) ** 2 for noise, path in zip(noises, paths, strict=True))
        rate = s / (1 + filter_s * s) / (cut * cascade.distance[0])
        return float(np.sqrt(power @ np.abs(rate) ** 2))

    @property
    def measures_force(self) -> bool:
        return bool(self._force_noise.max() > 1e-9)

    def force_noise(self, gusts: GustTuning) -> float:
        """The RMS (m/s^2) of the slow force that Gusts weighs, in calm air."""
        followed = (
            self.against_force(gusts._replace(gain=1.0, lead_s=0.0)) / (1 + self._s / SLOW) ** 2
        )
        return float(np.sqrt(2 * self._force_noise @ np.abs(followed) ** 2))

    def ringing_gain(self, gusts: GustTuning) -> float:
        """Of the loop that the meter's short arm closes where no probe has measured.

        It takes the rate loop for perfect. One whose resonance has the inverse of this rings on.
        """
        w, lag_s = self.frequencies, self.believed.dynamics.lag_s
        misread = gusts.shortened_m * w * w / GRAVITY
        gains = np.abs(self.against_force(gusts) / (1 + lag_s * self._s)) * misread
        return float(gains[w >= min(_RINGING, w[-1])].max())

    def _force_path(self, gusts: GustTuning) -> ForcePath:
        arm_m, late_s = self.believed.mounting
        metered = self._tilts * mounted(Mounting(arm_m - gusts.shortened_m, late_s), self._s)
        against = self._links * self.against_force(gusts)
        return ForcePath(against, 1 - against * metered, against * (self._accelerations - metered))

    def against_force(self, gusts: GustTuning) -> Array:
        """Gusts.step, from the true force, at its whole share and without its sign."""
        dt, back = self.believed.period_s, self._back
        meter = self._step_mean * (1 + back) / 2
        washed = (1 - WASHOUT * dt) * (1 - back) / (1 - (1 - WASHOUT * dt) * back)
        ahead = 1 + gusts.lead_s * (1 - back) / dt
        for bandwidth, damping in (ROLL_OFF, (gusts.bandwidth, gusts.damping)):
            rate = (1 - back) / (bandwidth * dt)
            ahead /= 1 + rate * (2 * damping + rate)
        return np.asarray(gusts.gain * meter * washed * ahead)

    def _responses(self, tuning: FeedbackTuning, without_feedback: bool) -> Iterator[Response]:
        """Under each kind of setpoint. The last with a position is the one that is scored."""
        for cascade in self._kinds[: 2 + without_feedback]:
            has_position = cascade is self._kinds[0]
            velocity, position, itself = self.response(tuning, cascade.believed, has_position)
            echoed = itself * self._known_links
            yield Response(
                cascade, velocity[None], position[None], echoed, itself[-1], has_position
            )

    def response(self, tuning: FeedbackTuning, gains: AxisGains, has_position: bool) -> Array:
        """ErrorObserver.demand from the velocity error, the position error and what acts of it."""
        dt, back, change = self.believed.period_s, self._back, 1 - self._back
        velocity, position, integrated, unexplained, slip, lagged, lagged_rate = self._signals(
            gains, has_position
        )
        to_speed, to_load, to_slope = observer_gain(tuning, dt)
        per_slope = to_slope / change
        per_load = (back * dt * per_slope + to_load) / change
        on_load = 1 / self.believed.dynamics.gain + tuning.acceleration_gain
        per_innovation = (
            tuning.velocity_gain * (1 - to_speed)
            - tuning.jerk_gain * per_slope
            - on_load * per_load
        ) / (1 - back * (1 - to_speed - dt * (per_load + 0.5 * dt * per_slope)))
        follow = tuning.drift_bandwidth * has_position
        per_slip = (tuning.velocity_gain + gains.feedback(1.0)) * follow / (change + dt * follow)
        return np.asarray(
            per_innovation * unexplained
            - on_load * integrated
            - tuning.acceleration_gain * lagged
            - tuning.jerk_gain * lagged_rate
            - per_slip * slip
            - (tuning.velocity_gain * velocity + tuning.position_gain * position)
        )

    def _observed(self, gains: AxisGains, has_position: bool) -> Signals:
        dynamics, dt, back = self.believed.dynamics, self.believed.period_s, self._back
        velocity, position, itself = np.eye(3)[:, :, None]
        position = position * has_position
        change, mean = 1 - back, (1 + back) / 2
        added = itself * self._step_mean
        error = -mean * gains.error(position, velocity)
        acceleration = velocity * change / (dt + DERIVATIVE_FILTER_S * change)
        first, second = dynamics.lumped
        warped = change / (mean * dt)
        lagged = (
            dynamics.gain
            * (added + gains.feedback(error, 0.0, acceleration))
            / (1 + warped * (first + second * warped))
        )
        known = lagged - (dynamics.drag if gains.velocity_p else 0.0) * mean * velocity
        handed = added * (self._handover(gains, gains) - 1) * self._s
        integrated = dt * dynamics.gain * (gains.feedback(summed=error) + handed) / change
        unexplained = change * velocity - dt * (known + back * integrated)
        slip, newest = change * position - dt * mean * velocity, lagged / mean
        return Signals(velocity, position, integrated, unexplained, slip, newest, warped * newest)

    def _cascade(self, gains: AxisGains, kind: Sequence[int]) -> Cascade:
        gains, believed = (AxisGains(*map(mul, g, kind)) for g in (gains, self.believed.gains))
        on_velocity, on_position = (
            x + 0 * self._plants for x in gains.response(self._s, D_DELAY_S)
        )
        distance = 1 + self._plants * (on_velocity + on_position / self._s)
        links = self._links * self._handover(believed, gains)
        return Cascade(
            believed, on_velocity, on_position, distance, links, self._plants * links / distance
        )

    def _handover(self, believed: AxisGains, gains: AxisGains) -> Array:
        """A steady feedforward also acts through the integrator that it is handed to."""
        offset = (
            handover_share(believed) / (believed.velocity_p or 1.0) / (1 + HANDOVER_S * self._s)
        )
        return np.asarray(1 + offset * (gains.feedback(1.0, 1 / self._s) - believed.velocity_p))

    def _performance(
        self, distance: Array, on_velocity: Array, on_position: Array, force: ForcePath | None
    ) -> tuple[float, float, float, float, float, float, float]:
        """The error is that of the estimated position, the only one that anything on board sees.

        The `force` acts in gusts, but neither in calm air nor while a load swings.
        """
        distance, on_velocity, on_position, plants = (
            x[:_SCORED] for x in (distance, on_velocity, on_position, self._plants)
        )
        s, w, yielding = self._s, self.frequencies, 1 / (self._s + self._drag)
        pushed = self._gusts * np.abs(yielding) ** 2
        noises = self._velocity_noise, self._position_noise, self._shared_noise

        def commanded(velocity: Array) -> Array:
            paths = velocity, on_position[0], velocity + on_position[0] / s
            return np.asarray(sum(n * np.abs(x) ** 2 for n, x in zip(noises, paths, strict=True)))

        def error_m(distance: Array, on_velocity: Array, against: Array, left: Array) -> float:
            error = (
                (pushed + self._shared_noise) * np.abs(left / s) ** 2
                + self._velocity_noise * np.abs(plants * on_velocity / s) ** 2
                + self._position_noise * np.abs(left + plants * on_velocity) ** 2
                + self._tilt_noise * np.abs(plants * against / s) ** 2
            )
            return float(np.sqrt((error / np.abs(distance) ** 2).sum(axis=1)).mean())

        calm = commanded(on_velocity[0]) / np.abs(distance[0]) ** 2
        against = np.zeros((1, 1))
        least_m = unmeasured_m = error_m(distance, on_velocity, against, 1 + against)
        swings = (w > SWINGS[0]) & (w < SWINGS[1])
        damping = (self._swing_weights * yielding / distance[0])[swings].real.min()
        if force:
            against, left, returned = (x[:_SCORED] for x in force)
            distance, on_velocity = distance + returned, on_velocity + against / yielding
            least_m = error_m(distance, on_velocity, against, left)
        closing = np.abs(distance[0]) ** -2
        noise = closing * (commanded(on_velocity[0]) + self._tilt_noise * np.abs(against[0]) ** 2)
        answering = closing * pushed * np.abs(on_velocity[0] + on_position[0] / s) ** 2
        return (
            least_m,
            float(np.sqrt(calm.sum())),
            float(damping),
            float(np.sqrt(calm @ w**2)) / GRAVITY,
            float(np.sqrt((noise + answering) @ np.abs(s * self._tilts[0]) ** 2)) / GRAVITY,
            float(np.sqrt(noise.sum())),
            unmeasured_m,
        )


def _between_octaves(w: Array, densities: Vector) -> Array:
    logs = np.interp(np.log(w), np.log(SLIP_FREQUENCIES), np.log(np.add(densities, 1e-12)))
    return np.asarray(np.exp(logs))
