"""What one stretch of flight says about one group of axes.

1. With setpoints and commanded thrust: the logged command is the cascade's.
2. With a measured attitude: the tilt is A u, for u from the thrust or else from the setpoints.
3. v' + drag v is B times that tilt, or without one B A u.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from coupled_dob.arrays import Array
from coupled_dob.identification.candidate import Candidate, Frequencies
from coupled_dob.identification.guided import Guided
from coupled_dob.identification.posterior import Equation, Values, above, noise_of
from coupled_dob.identification.spectra import Stretch
from coupled_dob.vehicle.cascade import GROUPS, HORIZONTAL, VERTICAL, CascadeGains
from coupled_dob.vehicle.dynamics import GRAVITY, Dynamics
from coupled_dob.vehicle.nominal import Vehicle

_USUAL_LAG_S = {HORIZONTAL: 0.18, VERTICAL: 0.06}
_ROUGH_PUSH = 12.0  # times the least misfit
_UNSEEN_LAWLESS = (0.13, 0.06)  # vertically and horizontally: assumed, where no command shows it
_SMOOTHING_S = 0.04
_THINNED, _QUICK_SHARE = 7.0, 0.08  # rad/s, and the share of a probe's power that is quicker
_LEAST_TILT = 0.2  # of the command: an attitude that moves less was not really logged


class Evidence:
    """`from_attitude` takes the logged u for the measured tilt, as many logs' u really is.

    `horizontal` is how the tilt answers a command, which the vertical axis needs to know.
    """

    def __init__(
        self,
        stretch: Stretch,
        group: str,
        vehicle: Vehicle,
        is_guided: bool,
        from_attitude: bool,
        horizontal: Dynamics | None,
    ) -> None:
        flight, axes, lag_s = stretch.flight, GROUPS[group], _USUAL_LAG_S[group]
        self._at, self._is_level = Frequencies(stretch.s), group == HORIZONTAL
        self._guided = Guided(stretch, group, vehicle.can.has_px4_parameters) if is_guided else None
        self._turn = 0.0 * stretch.s
        velocity, command = (
            stretch.even(flight.velocity)[:, axes],
            np.nan_to_num(stretch.command(vehicle)),
        )
        self._speed, self.acceleration = (
            stretch.spectrum(velocity, lag_s),
            stretch.derivative_spectrum(velocity, lag_s),
        )
        tilt = (
            np.nan_to_num(stretch.even(flight.tilt))
            if flight.tilt is not None
            else 0 * command[:, :2]
        )
        has_tilt = tilt.std(axis=0).sum() > _LEAST_TILT * command[:, :2].std(axis=0).sum()
        is_led = flight.lead is not None and flight.lead.rows[stretch.rows].mean() > 0.2
        if is_guided and self._is_level and flight.lead and flight.lead.is_commanded:
            turn = stretch.even(flight.lead.turn, flight.thrust_ages_s)
            turn, is_led = turn * GRAVITY / vehicle.hover_thrust, False
            self._turn = stretch.spectrum(np.hstack([turn[:, axes], stretch.mirrored(turn)]))
        self._logged = self._tilt = None
        if not self._is_level:
            self._logged = stretch.spectrum(command[:, axes]) if flight.has_thrust else None
            asked = tilt if horizontal is None else _asked_tilt(tilt, horizontal, stretch.dt)
            leaning, asked = (
                np.sum(x * x, axis=1, keepdims=True) / (2 * GRAVITY) for x in (tilt, asked)
            )
            self._asked = stretch.spectrum(asked)
            sliding = np.sum(tilt * stretch.even(flight.velocity)[:, :2], axis=1, keepdims=True)
            self._leaning, self._sliding = (
                stretch.spectrum(x, lag_s) for x in (leaning, sliding / GRAVITY)
            )
        elif has_tilt or from_attitude:
            self._tilt = stretch.spectrum(tilt if has_tilt else command[:, axes], lag_s)
        self.sees_attitude = self._is_level and (is_led or (from_attitude and not has_tilt))
        if self._is_level and flight.has_thrust and not self.sees_attitude:
            self._logged = stretch.spectrum(
                np.hstack([command[:, axes], stretch.mirrored(command)])
            )
        self._width = self.acceleration.shape[1]
        self._excitation = (
            self._guided.excitation(CascadeGains().of(group))
            if self._guided
            else _planned_excitation(stretch, group)
        )
        self.has_tilt = bool(has_tilt)

    def equations(self) -> list[Equation]:
        found, has_command = [], self._guided is not None or self._logged is not None
        if self._guided and self._logged is not None:
            found.append(Equation(self._control, self._logged[:, : self._width], self._commanded))
        if self._tilt is not None and has_command:
            found.append(Equation(self._tilting, self._tilt, self._tilted))
        if self._guided and self._logged is None and self._tilt is None:
            found.append(
                Equation(self._closed_loop, self._speed * self._roughness(), self._excited)
            )
        elif self._tilt is not None or has_command:
            found.append(Equation(self.motion, self.acceleration, self._excited))
        return found

    def lawless(self, values: Values) -> float:
        """The share of the logged command that the setpoints and the cascade do not explain."""
        if not self._guided or self._logged is None:
            return _UNSEEN_LAWLESS[self._is_level] if self._guided else 0.0
        whole = np.linalg.norm(self._logged[:, : self._width])
        return float(np.linalg.norm(self._control(values)) / (whole + 1e-9))

    def motion(self, values: Values) -> Array:
        """The acceleration that is left unexplained."""
        vehicle = Candidate(values)
        tilt = self._tilt_of(values) if self._tilt is None else self._tilt
        left = self.acceleration + values["drag"] * self._speed - vehicle.body(self._at) * tilt
        return np.asarray(left if self._is_level else left - self._leaning_push(values))

    def _leaning_push(self, values: Values) -> Array:
        """PX4 lifts for the tilt that it asks for, before it has it. That excites the climb too."""
        early = (
            Candidate(values).answer(self._at)
            * (1 + values["tilt_lag_s"] * self._at.s)
            * self._asked
        )
        return np.asarray(
            values["tilt_cost"] * self._leaning - early + values["tilted_drag"] * self._sliding
        )

    def _roughness(self) -> Array | float:
        """That push is known only roughly, so what it alone excites is trusted less."""
        if self._is_level or self._excitation is None:
            return 1.0
        push = np.abs(_USUAL_LAG_S[HORIZONTAL] * self._at.s * self._leaning)
        return np.asarray(1 + _ROUGH_PUSH * push / (push + np.abs(self._excitation) + 1e-9))

    def _control(self, values: Values) -> Array:
        assert self._guided and self._logged is not None
        stamped = values["thrust_scale"] * np.exp(-values["stamp_s"] * self._at.s)
        lawful = stamped * self._guided.command(Candidate(values))
        return np.asarray(self._command(values) - lawful)[:, : self._width]

    def _tilting(self, values: Values) -> Array:
        return np.asarray(self._tilt - self._tilt_of(values))

    def _closed_loop(self, values: Values) -> Array:
        """The error of the loop's output, which noise in the loop does not bias."""
        vehicle, s = Candidate(values), self._at.s
        on_velocity, on_position = vehicle.gains.response(s)
        loop = s + values["drag"] + vehicle.answer(self._at) * (on_velocity + on_position / s)
        return np.asarray(self.motion(values) / loop)

    def _command(self, values: Values) -> Array:
        if self._logged is not None:
            return np.asarray(self._logged + values.get("lead_s", 0.0) * self._turn)
        assert self._guided
        return self._guided.command(Candidate(values))

    def _tilt_of(self, values: Values) -> Array:
        command = self._command(values)
        if not self._is_level:
            return np.asarray(Candidate(values).attitude(self._at) * command)
        pitch, roll = (Candidate(values, axis).attitude(self._at) for axis in (1, -1))
        return np.asarray(0.5 * ((pitch + roll) * command[:, :2] + (pitch - roll) * command[:, 2:]))

    def _commanded(self, values: Values, strictness: float) -> Array:
        assert self._logged is not None
        return above(self._logged[:, : self._width], noise_of(self._control(values)), strictness)

    def _tilted(self, values: Values, strictness: float) -> Array:
        """Gusts and sensor noise move the command too, and are no noise to the attitude loop."""
        if self._logged is None:  # but they would show only the product of A and the gains
            return self._excited(values, strictness)
        return above(self._logged[:, :2], noise_of(self._tilting(values)), strictness)

    def _excited(self, values: Values, strictness: float) -> Array:
        has_command = self._guided is not None or self._logged is not None
        size = self._command(values)[:, : self._width] if has_command else self._tilt
        assert size is not None
        if self._excitation is not None:
            pushed = 0.0 if self._is_level else np.abs(self._leaning_push(values))
            size = np.minimum(np.abs(size), np.abs(self._excitation) + pushed)
        return above(size, noise_of(self.motion(values)), strictness)


def _planned_excitation(stretch: Stretch, group: str) -> Array | None:
    """What the path in a ULog's offboard flight asks for. The rest of the command answers noise.

    A ULog keeps too few setpoints to show a probe's quickest sines, so under one those all count.
    """
    plan, s = stretch.flight.plan, stretch.s
    if not (plan and plan.is_thinned and plan.followed[stretch.rows].mean() > 0.5):
        return None
    rows, axes = plan.acting(stretch.even(plan.arrival[:, None])[:, 0], 0.0), GROUPS[group]
    places, speeds = rows[:, :3][:, axes], np.nan_to_num(rows[:, 3:6][:, axes])
    paces = np.gradient(places, stretch.dt, axis=0)
    velocity = stretch.spectrum(np.where(np.isfinite(paces), paces, speeds))
    on_velocity, on_position = CascadeGains().of(group).response(s)
    asked, is_quick = np.abs((s + on_velocity + on_position / s) * velocity), s.imag > _THINNED
    is_probe = np.sum((is_quick * asked) ** 2) > _QUICK_SHARE * np.sum(asked**2)
    return np.where(is_probe & is_quick, np.inf, asked)


def _asked_tilt(tilt: Array, horizontal: Dynamics, dt: float) -> Array:
    rate, second_rate = (
        gaussian_filter1d(tilt, _SMOOTHING_S / dt, axis=0, order=n) / dt**n for n in (1, 2)
    )
    first, second = horizontal.lumped
    return np.asarray(tilt + first * rate + second * second_rate)
