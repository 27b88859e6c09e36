"""Gives the feedforward up where the node's copy of PX4, or of the plan, is wrong.

It needs no cause, and names none. Vectors are complex numbers, north + j east.
"""

from collections.abc import Sequence

from coupled_dob.arrays import Vector, is_given, or_zero
from coupled_dob.feedforward.acting import Sent
from coupled_dob.feedforward.counterfactual import Effect, TiltMisfit
from coupled_dob.feedforward.reference import Reference
from coupled_dob.feedforward.tilt_ceiling import TiltCeiling
from coupled_dob.feedforward.trained import FeedforwardModel
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.sync import Odometry
from coupled_dob.vehicle.timing import Hysteresis

_RISE_S, _LONGEST_RISE_S, _RELAPSE, _FORGIVEN_S = 1.0, 60.0, 3.0, 5.0
_MISFIT_FALL_S, _HARM_FALL_S = 0.1, 1.0
# Of the misfit allowed, and for how long: a new try must not swing the vehicle as wide again.
_WHILE_WARY, _WARY_S = 0.5, 10.0
_STIRRED_S = 0.6  # half a slow swing
_RESTS_BELOW, _TOLD_BELOW = 0.3, 0.5  # shares
_HARM_S, _FARTHEST_M = 1.5, 0.1  # one moment counts for no more than this distance
_WORSE, _WORSE_M = 1.06, 0.005
_STEADY_S, _HANDED_S, _DAMPING_S = 1.5, 3.0, 0.5


class _Share:
    """It falls quickly, and each whole fall makes its return _RELAPSE times slower."""

    def __init__(self, fall_s: float) -> None:
        self.value, self._fall_s, self._rise_s = 1.0, fall_s, _RISE_S

    def step(self, dt: float, is_wrong: bool) -> None:
        if is_wrong:
            lost = min(dt / self._fall_s, self.value)
            self.value -= lost
            self._rise_s = min(self._rise_s * _RELAPSE**lost, _LONGEST_RISE_S)
        elif self.value < 1:
            self.value = min(self.value + dt / self._rise_s, 1.0)
        else:
            self._rise_s = max(self._rise_s * (1 - dt / _FORGIVEN_S), _RISE_S)


class _Remainder:
    """What a share leaves of a demand. Its steady part fades slowly, for PX4's integrator."""

    def __init__(self) -> None:
        self._left = self._steady = 0j

    def of(self, demand: complex, share: float) -> complex:
        self._left = share * demand + (1 - share) * self._steady
        return self._left

    def step(self, dt: float, share: float) -> None:
        taken = share * (self._left - self._steady) / _STEADY_S
        self._steady += dt * (taken - (1 - share) * self._steady / _HANDED_S)


class Backstop:
    """`share` of the horizontal feedforward remains.

    A tilt that misfits takes the vertical one too: lift that is added at a tilt feeds the swing.
    """

    def __init__(self, model: FeedforwardModel) -> None:
        self._model, self.ceiling = model, TiltCeiling()
        self.forget()

    def forget(self) -> None:
        gains, dynamics = self._model.gains.horizontal, self._model.horizontal.dynamics
        self._tilt = TiltMisfit(gains, dynamics)
        self._effect, self._detour = Effect(gains, dynamics), Effect(gains, dynamics)
        self._by_tilt, self._by_benefit = _Share(_MISFIT_FALL_S), _Share(_HARM_FALL_S)
        self.share, self._harm_m, self._wary = 1.0, 0.0, Hysteresis(off_s=_WARY_S)
        self._stirred = Hysteresis(off_s=_STIRRED_S)
        self.interrupt()

    def interrupt(self) -> None:
        """What was steady before a break may be stale after it."""
        self._sideways, self._upright = _Remainder(), _Remainder()
        self._damping = self._slow_damping = self._command = 0j
        self.ceiling.clear()

    @property
    def rests(self) -> tuple[bool, bool]:
        """Whether an error is no sign of a disturbance now: horizontally, and vertically."""
        misfits = self._by_tilt.value < _RESTS_BELOW
        return misfits or self.ceiling.is_holding_back, misfits

    @property
    def finding(self) -> Fact | None:
        if self.share >= _TOLD_BELOW:
            return None
        return Fact.TILT_MISFIT if self._by_tilt.value < _TOLD_BELOW else Fact.NO_BENEFIT

    def weigh_tilt(
        self, dt: float, attitude: Vector, command: complex, error: complex, is_expected: bool
    ) -> None:
        """`is_expected` is that a misfit has a known and passing cause: a stall, or a jolt.

        That excuses no swing which was growing already.
        """
        misfit = self._tilt.step(dt, attitude, command, error)
        misfit *= self._stirred.is_on or not is_expected
        # It holds through a swing's reversals, where a brief return would push in time with them.
        is_stirred = self._stirred.update(dt, misfit > _WHILE_WARY)
        self._by_tilt.step(dt, self._wary.update(dt, misfit > 1) and is_stirred)
        self._command = command + self._tilt.integral

    def weigh_benefit(
        self, dt: float, odometry: Odometry, acting: Sent, references: Sequence[Reference]
    ) -> None:
        """Compares the distance from the setpoint with what it would be under PX4 alone.

        A planner of velocities is judged by the distance that it misses in a second. Where the node
        has given way, its reference tells how it would do.
        """
        (north, east, _), effect, share = references, self._effect, self._by_benefit.value
        is_placed = is_given(acting.position[0])
        self._step_effects(dt, acting, is_placed)
        if is_placed:
            # The setpoint is the step's mean, and the sample is from its end.
            wanted = _level(acting.wanted) + 0.5 * dt * complex(north.velocity, east.velocity)
            flown, ours = _level(odometry.position), effect.position
            aim = complex(north.position, east.position)
        else:
            wanted, flown = _level(acting.planned_velocity), _level(odometry.velocity)
            ours, aim = effect.velocity, complex(north.velocity, east.velocity)
        with_node = share * abs(flown - wanted) + (1 - share) * abs(aim - wanted)
        harm_m = or_zero(with_node - _WORSE * abs(flown - ours - wanted))
        harm_m = min(max(harm_m, -_FARTHEST_M), _FARTHEST_M)
        self._harm_m += (harm_m - self._harm_m) * dt / (dt + _HARM_S)
        self._by_benefit.step(dt, self._harm_m > _WORSE_M)
        share = self.share = min(self._by_tilt.value, self._by_benefit.value)
        self._slow_damping += (share * self._damping - self._slow_damping) * dt / _DAMPING_S
        self._sideways.step(dt, share)
        self._upright.step(dt, self._by_tilt.value)

    def _step_effects(self, dt: float, acting: Sent, is_placed: bool) -> None:
        """A cut from a detour is a change of the path, which the push is not judged by."""
        ceiling, planned = self.ceiling, _given(acting.planned_acceleration)
        added, handed = _given(acting.acceleration) - planned, _level(acting.handed)
        faster, harder = _level(acting.detour_velocity), _level(acting.detour_acceleration)
        self._effect.step(dt, added + ceiling.cut_from_detour, handed, is_placed)
        if faster or harder or self._detour.command:
            self._detour.step(dt, harder - ceiling.cut_from_detour, faster, is_placed)
        gain = self._model.gains.horizontal.velocity_p
        push, detour = added + gain * handed, harder + gain * faster
        ours = self._effect.command + self._detour.command
        ceiling.step(dt, self._command, planned, push, detour, ours)

    def shared(self, planned: Vector) -> Vector:
        """What is cut from a detour counts as planned, or it would pass for an oscillation."""
        level = self.share * _level(planned) - self.ceiling.cut_from_detour
        return level.real, level.imag, self._by_tilt.value * planned[2]

    def allowed(
        self, demand: Vector, damping: Vector, planned: Vector, lasting: float
    ) -> tuple[Vector, Vector]:
        """Of the demand, and of what cancels the D term, beside that planned acceleration."""
        share, self._damping = self.share, _level(damping)
        asked, upright = self._sideways.of(_level(demand), share), self._by_tilt.value
        # In a long dash the D term is large, and to drop that at once would be a kick.
        damped = share * self._damping + (1 - share) * self._slow_damping
        asked -= self.ceiling.excess(_given(planned), asked + damped, lasting)
        down = self._upright.of(demand[2], upright).real
        return (asked.real, asked.imag, down), (damped.real, damped.imag, upright * damping[2])


def _given(vector: Vector) -> complex:
    return complex(or_zero(vector[0]), or_zero(vector[1]))


def _level(vector: Vector) -> complex:
    return complex(vector[0], vector[1])
