"""What the control step asks of a feedforward."""

from abc import ABC, abstractmethod

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.feedforward.acting import Detour
from coupled_dob.feedforward.contact import Contact
from coupled_dob.onboard.limiter import Demand, Limiter
from coupled_dob.onboard.situation import Situation
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.controller import Correction
from coupled_dob.vehicle.facts import Facts
from coupled_dob.vehicle.sync import Odometry, Sample


class Strategy(ABC):
    """It reads the situation, and the guard's last step. It writes to neither."""

    source: str  # what its feedforward rests on
    contact: Contact
    needs_estimate = False
    is_limited = False  # the controller may be at a limit, so the feedback rests
    noise: Vector = ZERO  # m/s^2 RMS: what its demand usually carries
    planned: Vector = ZERO  # m/s^2: the part of the demand that follows the plan
    velocity_error: Vector = ZERO  # m/s
    is_error_exact = True  # whether that leaves the planned motion out

    def with_command(
        self, now: float, odometry: Odometry, sample: Sample, situation: Situation
    ) -> tuple[Sample, float | None]:
        """The sample with its thrust. One that was rebuilt comes with the asked descent (m/s)."""
        return sample, None

    @abstractmethod
    def observe(
        self, now: float, odometry: Odometry, sample: Sample, situation: Situation, guard: Limiter
    ) -> None:
        """Steps on a sample from `with_command`."""

    @abstractmethod
    def halt(self, *, forget: bool) -> None:
        """In place of `observe`. With `forget`, what it has learned goes too."""

    @abstractmethod
    def findings(self) -> Facts:
        """Why it has no demand, or one that is not to be trusted."""

    @abstractmethod
    def demand(self, now: float, path: Setpoint | None, situation: Situation) -> Demand: ...

    def record(  # noqa: B027
        self, now: float, correction: Correction, guard: Limiter, *messages: Setpoint
    ) -> None:
        """The correction is being sent.

        `messages` are any path as the cascade follows it, as corrected, and before a shaper.
        """

    def on_detour(self, detour: Detour) -> None:  # noqa: B027
        """The path of the next `demand` departs from the planner's setpoint by this."""

    def on_speed_limit(self, speed: float) -> None:  # noqa: B027
        """The controller has lowered its horizontal limit to this (m/s), or has lifted that."""

    def on_tilt_limit(self, acceleration: float) -> None:  # noqa: B027
        """The controller's largest horizontal command (m/s^2), as read in flight."""
