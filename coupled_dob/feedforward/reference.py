"""What the planner's setpoints mean: the motion of an undisturbed vehicle under the same cascade.

A whole trajectory is followed exactly. Positions or velocities alone, steps and all, are answered
as PX4 would answer them in still air. The tracking error is measured from this motion, so the
feedforward rejects disturbances and never hurries a step. Its integrator only serves to carry the
drag of a partial path, and what the guard's limits cut off. At a waypoint it empties, so that no
slow tail follows a step.
"""

from coupled_dob.arrays import is_given
from coupled_dob.vehicle.cascade import AxisGains, filtered_acceleration
from coupled_dob.vehicle.dynamics import Dynamics, Lag

_EMPTYING_S = 0.3


class Reference:
    """One axis. With (v_p, a_p) the planner's for a whole trajectory, and else zero:

    v' = a_p + gain G (cascade's command - a_p) - drag (v - v_p)
    """

    def __init__(self, gains: AxisGains, dynamics: Dynamics) -> None:
        self._gains, self._gain, self._drag = gains, dynamics.gain, dynamics.drag
        self._lag = Lag(dynamics)
        self.pull = self.wanted = 0.0  # m/s: the position loop's share, and the whole demand
        self.command = 0.0  # m/s^2
        self.behind = 0.0  # m/s^2: how far the vehicle trails the cascade's part of it
        self._trailing_s = dynamics.lumped[0]
        self.emptied = 0.0  # m/s: the rate at which its sum empties, as PX4's does not
        self.gap = 0.0  # m/s^2: what a whole trajectory's acceleration lacks
        self.settle()
        self.place(0.0, 0.0)

    def place(self, position: float, velocity: float) -> None:
        """Its sum empties meanwhile. To wipe it at a brief limit would shift the whole path."""
        self.position, self.velocity, self._summed = position, velocity, self._held

    def settle(self) -> None:
        self._lag.value = self._lag.rate = self._acceleration = self._answered = self._held = 0.0

    def step(
        self,
        dt: float,
        position: float,
        velocity: float,
        acceleration: float,
        offset: float,
        limit: float,
        is_paced: bool,
    ) -> None:
        """Takes the step's mean setpoint, NaN where not given.

        `offset` is added to the command, after `limit`.
        `is_paced` is whether the positions move along a path for which no velocity is given.
        """
        gains = self._gains
        has_position, has_velocity = is_given(position), is_given(velocity)
        planned = planned_speed = command = 0.0
        if is_given(acceleration):
            if has_velocity:
                planned, planned_speed = acceleration + self.gap, velocity
            else:
                command = acceleration
        speed = self.velocity + 0.5 * dt * (planned + self._acceleration)
        self.pull = (
            gains.error(position - self.position - 0.5 * dt * speed, 0.0) if has_position else 0.0
        )
        self.wanted = self.pull + velocity if has_velocity else self.pull
        drag = self.emptied = 0.0
        self._held = self._summed * _EMPTYING_S / (dt + _EMPTYING_S)
        if has_position or has_velocity:
            error = self.wanted - speed
            command += gains.feedback(error, self._summed, self._acceleration)
            if has_position and not (is_paced or offset or abs(velocity - planned_speed) > 0):
                self.emptied = self._summed / (dt + _EMPTYING_S)
            self._summed += dt * (error - self.emptied)
            drag = self._drag * (speed - planned_speed)
        self.command = command + planned
        if abs(self.command) > limit:
            command = (limit if self.command > 0 else -limit) - planned
        self._answered += (command - self._answered) * dt / (dt + self._trailing_s)
        self.behind = command - self._answered
        response = self._gain * self._lag.step(dt, command + offset) - drag
        self._acceleration = filtered_acceleration(self._acceleration, dt, dt * response)
        change = dt * (planned + response)
        self.position += dt * (self.velocity + 0.5 * change)
        self.velocity += change
