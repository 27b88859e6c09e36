"""The steps of a calibration flight, and what the pilot is told at each. No ROS."""

import math
from enum import Enum

from coupled_dob.arrays import UNKNOWN, ZERO, Vector
from coupled_dob.onboard.probe import Stage
from coupled_dob.onboard.probe_room import OUT_OF_ROOM
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.frames import heading_of
from coupled_dob.vehicle.sync import Odometry, reset_offset

STICKS = (
    "Take over with the mode switch. The sticks alone do not end offboard mode, unless"
    " COM_RC_OVERRIDE allows it (3; the default is 1)."
)
FAILSAFE = "PX4 is in a failsafe. Take over with the mode switch, and land."
PILOTED = "You have control. Land; training starts on the ground."

# PX4 takes off for a position above its estimate, which on the ground is a matter of noise.
_STILL = Setpoint(UNKNOWN, ZERO, ZERO)
_UNSURE = [fact.value for fact in (Fact.NO_MODE, Fact.DISARMED, Fact.ON_GROUND)]


class Step(Enum):
    WAITING = "Take off, hover with room around the vehicle, and switch to offboard mode."
    GROUNDED = "Calibration does not take off. Climb in another mode, then switch to offboard mode."
    HOLDING = "Holding this position. The probe starts by itself; any other mode stops it."
    HANDING_OVER = "The probe is over. Take over now, and land."
    LANDING = "The vehicle has left offboard mode. Land; training starts on the ground."
    LANDED = "Landed."


OWN_WORDS = {  # where the user's own controller flies
    Step.WAITING: "Take off, and have your controller hold a hover with room around the vehicle.",
    Step.GROUNDED: "Take off, and have your controller hold a hover with room around the vehicle.",
    Step.HOLDING: "Keep the reference still. The probe starts by itself.",
    Step.HANDING_OVER: "The probe is over. Land now; training starts on the ground.",
    Step.LANDING: "Land; training starts on the ground.",
}


class Procedure:
    """`hold` is the position to send, if any. `failure` says why the probe did not finish."""

    def __init__(self) -> None:
        self.step, self.failure = Step.WAITING, ""
        self.hold: Vector | None = None
        self.heading = math.nan
        self.is_offboard = self._is_down = self._is_airborne = False
        self._landed: bool | None = None
        self._probe = ""
        self._last: Odometry | None = None

    @property
    def setpoint(self) -> Setpoint:
        return Setpoint(self.hold, ZERO, ZERO) if self.hold else _STILL

    @property
    def remedy(self) -> str:
        """For the `failure`."""
        wider = ", with a larger probe_radius_m if there is room" * (OUT_OF_ROOM in self.failure)
        return f"launch this again{wider}"

    def on_mode(self, armed: bool, offboard: bool, landed: bool | None) -> None:
        """`landed` is None without a land detector."""
        self.is_offboard, self._is_down = armed and offboard, bool(landed) or not armed
        self._landed = landed
        self._advance()

    def on_probe(self, status: str) -> None:
        """As the observer node's diagnostics give it."""
        self._probe = status
        self._advance()

    def on_odometry(self, odometry: Odometry) -> None:
        """The held place and heading move with a reset of the estimate, as PX4's own do."""
        last, self._last = self._last, odometry
        is_known = math.isfinite(sum(odometry.position) + sum(odometry.attitude))
        is_held = self.step in (Step.HOLDING, Step.HANDING_OVER)
        if not (is_held and self.is_offboard and self._is_airborne):
            self.hold, self.heading = None, math.nan
        elif self.hold is None and is_known:
            self.hold, self.heading = tuple(odometry.position), heading_of(odometry.attitude)
        elif self.hold and last and odometry.reset_counter != last.reset_counter:
            moved = reset_offset(last, odometry) or ZERO
            self.hold = tuple(a + b for a, b in zip(self.hold, moved, strict=True))
            self.heading = heading_of(odometry.attitude)

    def _advance(self) -> None:
        stage, _, reason = self._probe.partition(": ")
        seems_airborne = bool(stage) and reason not in _UNSURE
        self._is_airborne = seems_airborne if self._landed is None else not self._landed
        if stage == Stage.ENDED.value:
            self.failure = reason
        if self.step in (Step.WAITING, Step.GROUNDED, Step.HOLDING):
            in_offboard = Step.HOLDING if self._is_airborne else Step.GROUNDED
            self.step = in_offboard if self.is_offboard else Step.WAITING
            if stage in (Stage.DONE.value, Stage.ENDED.value):
                self.step = Step.HANDING_OVER
        if self.step is Step.HANDING_OVER and not self.is_offboard:
            self.step = Step.LANDING
        if self.step is Step.LANDING and self._is_down:
            self.step = Step.LANDED
