"""The controllers that the node serves: what each can do, and how a correction enters its message.

Other code asks a controller what it can do, and never for its name.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from coupled_dob.arrays import ZERO, Vector, is_given, or_zero
from coupled_dob.vehicle.cascade import (
    GROUPS,
    HORIZONTAL,
    AxisGains,
    CascadeGains,
    Limits,
    Setpoint,
)
from coupled_dob.vehicle.facts import Facts
from coupled_dob.vehicle.timing import Stopwatch

ARDUPILOT = "ardupilot"
HANDOVER_S = 1.0  # the mean over this time counts as the steady load
OFFSET_SPAN_S = 0.5  # a velocity that carries a correction stays within this times max_acceleration

_FASTEST_HANDOVER = 0.4  # 1/s
_MOST_HANDED, _HANDED_S = 1.5, 60.0  # times max_acceleration, within about this time
# δ never takes a descent across the land detector's threshold, and keeps these shares of it.
_NO_DESCENT, _CLEAR_DESCENT = 0.2 / 0.275, 0.3 / 0.275


class Handover(NamedTuple):
    """What may go to the controller's integrator, for each axis."""

    feedback: Vector  # m/s^2: the part of the correction that answers the vehicle
    weights: Vector
    limits: Vector  # m/s^2
    headroom: Vector  # m/s, below the controller's speed limits
    rests: Sequence[bool]  # against a wall or the floor, where no load is steady


class Correction(NamedTuple):
    """What the guard lets into a setpoint (NED, m/s^2), on the axes that may change.

    `shortfall` is that less what was asked, as far as `max_acceleration` made the difference.
    """

    axes: Sequence[bool] = (False, False, False)
    acceleration: Vector = ZERO
    shortfall: Vector = ZERO
    handover: Handover | None = None

    def less(self, lost: Vector, message: Setpoint) -> tuple[Setpoint, "Correction"]:
        """The message and the correction as they act, where a shaper changes them by `lost`."""
        pushed, added, short = (
            [a + b for a, b in zip(vector, lost, strict=True)]
            for vector in (message.acceleration, self.acceleration, self.shortfall)
        )
        return Setpoint(*message[:2], pushed), Correction(self.axes, added, short, self.handover)


class Controller:
    """A cascade that commands a force vector. `gains` hold its law and its linear response."""

    title, mode = "the controller", "offboard"  # and that in which it follows setpoints
    groups: Sequence[str] = tuple(GROUPS)  # of axes that take a correction
    shapes_setpoints = False  # so that its cascade follows another path than it is sent
    probe_jerk = math.inf  # m/s^3, of each of the probe's sines
    boot_s = 30.0  # it, its link and its estimator may start this long after the node
    parameters: Any = None  # its own, as last read in flight
    takes_setpoints = False  # from the node, so that a feedforward can rest on them
    has_px4_parameters = False  # which name its gains and its attitude lag
    tilts_by_gravity = False  # tan(tilt) = a / g, whatever mass it assumes
    projects_thrust = True  # on the measured attitude
    full_thrust = math.inf  # where its thrust is normalised

    def __init__(self, gains: CascadeGains) -> None:
        self.gains = gains
        self.per_axis = gains.per_axis

    @classmethod
    def reworded(cls, text: str) -> str:
        """A text about PX4, in this controller's terms."""
        return text.replace("PX4", cls.title).replace("offboard mode", f"{cls.mode} mode")

    def on_parameters(self, named: Mapping[str, float]) -> None:
        """The autopilot's own, by name; empty while they are not known."""

    def on_motion(self, position: Vector, velocity: Vector, is_in_control: bool) -> None:
        """`is_in_control` is whether the setpoints steer the vehicle."""

    def findings(self) -> Facts:
        """Why it can take no correction."""
        return {}

    def accepted(self, setpoint: Setpoint, may_change: bool) -> Setpoint:
        """The planner's, in a form that can carry a change if the node `may_change` it."""
        return setpoint

    def shaped(self, now: float, path: Setpoint | None) -> Setpoint | None:
        """What its cascade follows now, if that is not the path itself."""
        return None

    def lawful(self, acting: Setpoint) -> Setpoint:
        """That under which the law of `gains` gives its command."""
        return acting

    def damping(self, acceleration: Vector) -> Vector:
        """What its D term takes from a planned acceleration."""
        north, east, down = self.per_axis
        x, y, z = acceleration
        return north.velocity_d * x, east.velocity_d * y, down.velocity_d * z

    def corrected(self, now: float, path: Setpoint, correction: Correction) -> Setpoint:
        """The message that carries this correction; `path` itself where there is none."""
        if not any(correction.axes):
            return path
        each = zip(path.acceleration, correction.acceleration, correction.axes, strict=True)
        acceleration = [or_zero(own) + added if is_open else own for own, added, is_open in each]
        return Setpoint(path.position, path.velocity, acceleration)

    def carried(
        self,
        now: float,
        path: Setpoint,
        shaped: Setpoint | None,
        corrected: Setpoint,
        correction: Correction,
    ) -> tuple[Setpoint, Vector]:
        """The message that brings `corrected` through its shaper, and what that loses (m/s^2)."""
        return corrected, ZERO

    @property
    def moved_on(self) -> Setpoint:
        """The last path, as far as its shaper has extrapolated that."""
        raise NotImplementedError


class Px4Controller(Controller):
    """The steady part of a correction is sent as a velocity δ, with Kv δ less acceleration.

    PX4's P term feels no difference, but its integrator then takes that load over. So the
    correction comes to carry only what changes, and can end at any time without a jolt.
    """

    title = "PX4"
    takes_setpoints = has_px4_parameters = tilts_by_gravity = True
    projects_thrust = False
    full_thrust = 0.98

    def __init__(self, gains: CascadeGains) -> None:
        super().__init__(gains)
        self._shares = [handover_share(axis) / axis.velocity_p for axis in self.per_axis]
        self._landing = (gains.limits or Limits()).landing
        self._steady = [0.0, 0.0, 0.0]
        self._handed = [0.0, 0.0, 0.0]  # m/s^2: what δ has lately put into the integrator
        self._since_sent = Stopwatch()

    def corrected(self, now: float, path: Setpoint, correction: Correction) -> Setpoint:
        dt, steady = min(self._since_sent.restart(now), HANDOVER_S), self._steady
        if not correction.handover:
            self._steady = [0.0, 0.0, 0.0]
            return super().corrected(now, path, correction)
        feedback, weights, limits, headroom, rests = correction.handover
        velocity, acceleration = list(path.velocity), list(path.acceleration)
        for axis, is_open in enumerate(correction.axes):
            steady[axis] += (feedback[axis] - steady[axis]) * dt / (dt + HANDOVER_S)
            if rests[axis] or not is_open:
                steady[axis] = 0.0
            if not is_open:
                continue
            added = correction.acceleration[axis]
            if is_given(velocity[axis]) or is_given(path.position[axis]):
                speed, room = or_zero(velocity[axis]), headroom[axis]
                offset = weights[axis] * self._shares[axis] * steady[axis]
                offset = offset if -room < offset < room else math.copysign(room, offset)
                offset = self._allowed(axis, dt, offset, speed, limits[axis])
                velocity[axis] = speed + offset
                added -= self.per_axis[axis].velocity_p * offset
            acceleration[axis] = or_zero(acceleration[axis]) + added
        return Setpoint(path.position, velocity, acceleration)

    def _allowed(self, axis: int, dt: float, offset: float, speed: float, limit: float) -> float:
        """δ, within what the integrator may be handed, and unseen by the land detector."""
        handed = self._handed[axis]
        if offset * handed > 0 and abs(handed) > _MOST_HANDED * limit:
            offset = 0.0  # the horizontal integrator has no clamp of its own
        if axis == 2 and speed >= self._landing:
            offset = max(offset, min(_CLEAR_DESCENT * self._landing - speed, 0.0))
        elif axis == 2 and offset > 0:
            offset = min(offset, max(_NO_DESCENT * self._landing - speed, 0.0))
        self._handed[axis] += dt * (self.per_axis[axis].velocity_i * offset - handed / _HANDED_S)
        return offset


class ArduPilotCascade(Px4Controller):
    """What ArduPilot can do. ardupilot/controller.py flies it.

    Its vertical loop closes on the measured acceleration, and so is a disturbance observer already.
    """

    title, mode, groups = "ArduPilot", "GUIDED", (HORIZONTAL,)
    shapes_setpoints, has_px4_parameters = True, False
    probe_jerk = 0.9  # together they stay within its default limit of 5
    boot_s = 60.0  # it sends no position until its estimator takes up the GPS, after about 42 s


def handover_share(gains: AxisGains) -> float:
    """The share of the steady feedforward that is sent as velocity, for the integrator to take."""
    if gains.velocity_i <= 0:
        return 0.0
    return min(_FASTEST_HANDOVER * gains.velocity_p / gains.velocity_i, 1.0)


CONTROLLERS: dict[str, type[Controller]] = {
    "px4": Px4Controller,
    "force_vector": Controller,
    ARDUPILOT: ArduPilotCascade,
}
