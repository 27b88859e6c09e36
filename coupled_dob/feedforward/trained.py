"""What a model holds for the feedforward."""

from dataclasses import dataclass
from typing import NamedTuple

from coupled_dob.arrays import Array
from coupled_dob.feedforward.error_observer import FeedbackTuning
from coupled_dob.feedforward.gusts import NO_GUSTS, GustTuning
from coupled_dob.feedforward.plan_features import PlanFeatures
from coupled_dob.vehicle.cascade import CascadeGains
from coupled_dob.vehicle.dynamics import Dynamics, Uncertainty
from coupled_dob.vehicle.outside_force import Mounting

LEAST_TOLERANCE_S = 0.05  # of delay beyond the model's


class Reading(NamedTuple):
    """How the command of the user's own controller is read."""

    scale: float = 1.0  # the thrust's u, over the acceleration that the controller meant
    late_s: float = 0.0  # its stamp, after that of the odometry that it answers
    lead: float = 0.0  # rad/s: the bandwidth of its lead, where no reference is seen
    tilt_feedback: float = 0.0  # the share of the tilt, as an acceleration, that its law takes off


class GroupDesign(NamedTuple):
    """For the horizontal axes or the vertical one. `plain` feeds no tracking error back.

    `noise` is the RMS (m/s^2) that the state estimate is expected to put into the command.
    """

    dynamics: Dynamics
    tracking: FeedbackTuning
    plain: FeedbackTuning
    noise: float
    uncertainty: Uncertainty = Uncertainty()
    reading: Reading = Reading()


@dataclass(frozen=True)
class FeedforwardModel:
    """`link_delay_s` is the round trip, and `period_s` the odometry's that the margin holds for.

    `lift` is the thrust that held the vehicle up in training, in hover thrusts. It is 0 unless
    the model was designed for the user's own controller.
    """

    gains: CascadeGains
    link_delay_s: float
    period_s: float
    horizontal: GroupDesign
    vertical: GroupDesign
    features: PlanFeatures
    theta: Array
    spread: Array
    lift: float = 0.0
    gusts: GustTuning = NO_GUSTS
    mounting: Mounting = Mounting()

    @property
    def per_axis(self) -> tuple[GroupDesign, GroupDesign, GroupDesign]:
        return self.horizontal, self.horizontal, self.vertical

    @property
    def link_tolerance_s(self) -> float:
        """How much slower than the model's the link may be."""
        designed_for = self.horizontal.uncertainty.link_delay_s + 0.5 * LEAST_TOLERANCE_S
        return max(self.link_delay_s, LEAST_TOLERANCE_S, designed_for)
