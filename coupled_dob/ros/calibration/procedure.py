"""The steps of a calibration flight, and what the pilot is told at each. No ROS."""

import math
from enum import Enum

from coupled_dob.arrays import Vector
from coupled_dob.onboard.probe import Stage
from coupled_dob.vehicle.frames import heading_of
from coupled_dob.vehicle.sync import Odometry


class Step(Enum):
    WAITING = "Take off, hover with room around the vehicle, and switch to offboard mode."
    HOLDING = "Holding this position. The probe starts by itself; any other mode stops it."
    HANDING_OVER = "The probe is over. Take over now, and land."
    LANDING = "You have control. Land; training starts on the ground."
    LANDED = "Landed."


OWN_WORDS = {  # where the user's own controller flies
    Step.WAITING: "Take off, and have your controller hold a hover with room around the vehicle.",
    Step.HOLDING: "Keep the reference still. The probe starts by itself.",
    Step.HANDING_OVER: "The probe is over. Land now; training starts on the ground.",
}


class Procedure:
    """`hold` is the position to send, if any. `failure` says why the probe did not finish."""

    def __init__(self) -> None:
        self.step, self.failure = Step.WAITING, ""
        self.hold: Vector | None = None
        self.heading = math.nan
        self._is_offboard = self._is_down = False
        self._probe = ""
        self._resets = math.nan

    def on_mode(self, armed: bool, offboard: bool, landed: bool) -> None:
        self._is_offboard, self._is_down = armed and offboard, landed or not armed
        self._advance()

    def on_probe(self, status: str) -> None:
        """As the observer node's diagnostics give it."""
        self._probe = status
        self._advance()

    def on_odometry(self, odometry: Odometry) -> None:
        """A reset of the estimate moves its origin, so the place is then taken anew."""
        is_reset, self._resets = odometry.reset_counter != self._resets, odometry.reset_counter
        is_known = math.isfinite(sum(odometry.position) + sum(odometry.attitude))
        if not self._is_offboard or self.step not in (Step.HOLDING, Step.HANDING_OVER):
            self.hold = None
        elif is_known and (self.hold is None or is_reset):
            self.hold, self.heading = tuple(odometry.position), heading_of(odometry.attitude)

    def _advance(self) -> None:
        stage, _, reason = self._probe.partition(": ")
        is_over = stage in (Stage.DONE.value, Stage.ENDED.value)
        if stage == Stage.ENDED.value:
            self.failure = reason
        if self.step in (Step.WAITING, Step.HOLDING):
            self.step = (
                Step.HANDING_OVER
                if is_over
                else Step.HOLDING
                if self._is_offboard
                else Step.WAITING
            )
        if self.step is Step.HANDING_OVER and not self._is_offboard:
            self.step = Step.LANDING
        if self.step is Step.LANDING and self._is_down:
            self.step = Step.LANDED
