"""The motion that the user's controller is after, rebuilt from the command that it gives.

Take from that command what answers the vehicle's error, and the rest is what it would ask of an
undisturbed vehicle. That rest drives a copy of the vehicle. Steps and limits are already in the
command, so neither needs a model, and no reference has to be seen.
"""

from collections import deque

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.vehicle.cascade import AxisGains, filtered_acceleration
from coupled_dob.vehicle.dynamics import Dynamics, Lag


class Recent:
    """The last values of a vector, to be read between their times."""

    def __init__(self) -> None:
        self._rows: deque[tuple[float, Vector]] = deque(maxlen=64)

    def add(self, t: float, value: Vector) -> None:
        self._rows.appendleft((t, value))

    def at(self, t: float) -> Vector:
        later_t, later = self._rows[0] if self._rows else (t, ZERO)
        for then, value in self._rows:
            if then <= t:
                share = (t - then) / (later_t - then) if later_t > t else 0.0
                return [x + share * (y - x) for x, y in zip(value, later, strict=True)]
            later_t, later = then, value
        return later


class RebuiltReference:
    """One axis. `off` and `slip` are the vehicle's position and velocity less the copy's.

    With (v_p, a_p) a plan that is fed forward, and else zero, the copy moves as

        v' = a_p + gain G (command - a_p) - drag (v - v_p)
    """

    def __init__(self, gains: AxisGains, dynamics: Dynamics) -> None:
        self._gains, self._gain, self._drag = gains, dynamics.gain, dynamics.drag
        self._lag, self.summed = (
            Lag(dynamics),
            0.0,
        )  # the sum outlasts a start, as the true one does
        self.start(0.0)

    def start(self, velocity: float) -> None:
        self.velocity = velocity
        self.off = self.slip = self._acceleration = self._slip_rate = 0.0
        self._lag.value = self._lag.rate = 0.0

    def answer(self, dt: float, velocity: float) -> float:
        """What the controller will make of the error that this sample shows."""
        slip = velocity - self.velocity - dt * self._acceleration
        off = self.off + 0.5 * dt * (self.slip + slip)
        self._slip_rate = filtered_acceleration(self._slip_rate, dt, slip - self.slip)
        error = self._gains.error(-off, -slip)
        self.summed += dt * error
        return float(self._gains.feedback(error, self.summed, self._slip_rate))

    def step(
        self, dt: float, velocity: float, beyond: float, planned: float, planned_speed: float
    ) -> None:
        """`velocity` is the vehicle's, and `beyond` the copy's command less the plan's a_p."""
        drag = self._drag * (self.velocity - planned_speed)
        self._acceleration = planned + self._gain * self._lag.step(dt, beyond) - drag
        self.velocity += dt * self._acceleration
        before, self.slip = self.slip, velocity - self.velocity
        self.off += 0.5 * dt * (before + self.slip)
