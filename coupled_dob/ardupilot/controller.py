"""ArduPilot in GUIDED mode, as a controller of the control step.

The rest of the step sees the package's cascade, following the shaped path. This part makes that
path of the planner's setpoints, and a message for ArduPilot of the corrected one.
"""

import math
from collections.abc import Mapping
from contextlib import suppress

from coupled_dob.ardupilot.offset import Offset
from coupled_dob.ardupilot.parameters import Parameters, hazard_of
from coupled_dob.ardupilot.shaper import LONGEST_GAP_S, Kind, ShapedPath, joined, level
from coupled_dob.arrays import ZERO, Vector
from coupled_dob.errors import SettingsError
from coupled_dob.vehicle.cascade import CascadeGains, Setpoint
from coupled_dob.vehicle.controller import ArduPilotCascade, Correction
from coupled_dob.vehicle.facts import Fact, Facts
from coupled_dob.vehicle.timing import Stopwatch

_HALF_A_HOLD_S = 0.005  # the step takes a setpoint to hold until the next, and this path moves on

_STARVED = "ArduPilot drops a correction after GUID_TIMEOUT; send setpoints at 5 Hz or more"
_UNFIT: dict[Kind | None, str] = {
    Kind.POSITION: "the planner sends positions alone, and adding velocities now would restart"
    " ArduPilot's controllers; leave GUIDED and enter it again, or send zero velocities too",
    Kind.OTHER: "ArduPilot takes a correction only with positions or velocities on all three axes",
}


class GuidedController(ArduPilotCascade):
    """`gains.parameters` are those of the model's training, if there is a model."""

    def __init__(self, gains: CascadeGains) -> None:
        super().__init__(gains)
        self._hazard, self._change = hazard_of({}), ""
        self._planned_kind: Kind | None = None
        self._is_completing = self._is_in_control = False
        self._motion: tuple[Vector, Vector] | None = None  # the last position and velocity
        self._since_shaped, self._since_carried = Stopwatch(), Stopwatch()
        self._adopt(gains.parameters or Parameters())

    def on_parameters(self, named: Mapping[str, float]) -> None:
        self.parameters, self._hazard, self._change = None, hazard_of(named), ""
        with suppress(SettingsError):  # which the hazard names
            parameters = self.parameters = Parameters.of(named)
            self._change = parameters.change_from(self.gains.parameters or parameters)
            if parameters != self._adopted:
                self._adopt(parameters)

    def _adopt(self, parameters: Parameters) -> None:
        self._adopted, self._path = parameters, ShapedPath(parameters)
        self._offset = Offset(parameters)

    def findings(self) -> Facts:
        obstacle = self._hazard or not self._is_completing and _UNFIT.get(self._planned_kind)
        found = {
            Fact.UNFIT_AUTOPILOT: obstacle or _STARVED * self._path.is_starved,
            Fact.OTHER_PARAMETERS: self._change,
            Fact.NO_JERK_LEFT: Fact.NO_JERK_LEFT.value * (self._offset.share < 0.5),
        }
        return {fact: words for fact, words in found.items() if words}

    def accepted(self, setpoint: Setpoint, may_change: bool) -> Setpoint:
        """Positions get a zero velocity, which ArduPilot flies alike, so that an offset fits in.

        That starts and ends only where ArduPilot restarts its controllers anyway.
        """
        kind = Kind.of(setpoint)
        if kind is not self._planned_kind or not self._is_in_control:
            self._is_completing = kind is Kind.POSITION and may_change and not self._hazard
        self._planned_kind = kind
        return setpoint._replace(velocity=ZERO) if self._is_completing else setpoint

    def on_motion(self, position: Vector, velocity: Vector, is_in_control: bool) -> None:
        self._is_in_control = is_in_control
        if math.isfinite(sum(position) + sum(velocity)):
            self._motion = position, velocity

    def shaped(self, now: float, path: Setpoint | None) -> Setpoint | None:
        dt, shaped, offset = self._since_shaped.restart(now), self._path, self._offset
        if not self._motion:
            return None
        if shaped.follow(dt, path, *self._motion, self._is_in_control):
            offset.advance(dt, shaped.level, shaped.drawn)
        else:
            offset.restart(shaped.level)
        return None if shaped.kind is Kind.OTHER else shaped.setpoint(_HALF_A_HOLD_S)

    def damping(self, acceleration: Vector) -> Vector:
        return ZERO

    def lawful(self, acting: Setpoint) -> Setpoint:
        return self._path.led(acting)

    def carried(
        self,
        now: float,
        path: Setpoint,
        shaped: Setpoint | None,
        corrected: Setpoint,
        correction: Correction,
    ) -> tuple[Setpoint, Vector]:
        dt, offset = min(self._since_carried.restart(now), LONGEST_GAP_S), self._offset
        if not (shaped and correction.handover and self._path.kind is not Kind.POSITION):
            offset.rest(self._path.level)
            offset.shaper.take(level(path))
            return path, ZERO
        _, handed, push = (a - b for a, b in zip(level(corrected), level(shaped), strict=True))
        target = offset.target(dt, self._path.level, push, handed, correction.handover.limits)
        offset.shaper.take(target)
        shortfall = offset.shortfall.real, offset.shortfall.imag, 0.0
        return joined(target, self._path.upright.target), shortfall

    @property
    def moved_on(self) -> Setpoint:
        return joined(self._path.level.target, self._path.upright.target)
