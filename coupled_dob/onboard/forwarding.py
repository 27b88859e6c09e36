"""The feedforward between planner and autopilot: what it sends, and what it knows to be acting."""

import math
from collections.abc import Sequence

from coupled_dob.arrays import Vector, is_given, or_zero
from coupled_dob.feedforward.demand import HANDOVER_S, Feedforward, Sent, handover_share
from coupled_dob.feedforward.gain_check import GainCheck
from coupled_dob.onboard.guard import Guard
from coupled_dob.onboard.sent import SentHistory
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.disturbance import withheld
from coupled_dob.vehicle.nominal import Vehicle
from coupled_dob.vehicle.rebuilt_command import CommandRebuilder
from coupled_dob.vehicle.sync import NO_SETPOINT, Odometry

_STALL_S = 0.025  # beyond the usual wait for odometry
# PX4's land detector looks for a descent of 0.275 m/s in the setpoint. δ never crosses that.
_NO_DESCENT, _LANDING, _CLEAR_DESCENT = 0.2, 0.275, 0.3
_MOST_HANDED, _HANDED_S = 1.5, 60.0  # times max_acceleration, within about this time
_OLDEST_S = 1.0  # PX4 leaves offboard mode about then


class Forwarder:
    """The steady part of the feedforward is sent as a velocity δ, with Kv δ less acceleration.

    PX4's P term feels no difference, but its integrator then takes that load over. So the
    feedforward comes to carry only what changes, and can end at any time without a jolt.
    """

    def __init__(self, feedforward: Feedforward, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self.feedforward, model = feedforward, feedforward.model
        self.check = GainCheck(model)
        self.rebuilder = CommandRebuilder(model.gains)
        self.estimate = withheld(NO_SETPOINT)
        self._gains = model.gains.per_axis
        self._shares = [handover_share(gains) / gains.velocity_p for gains in self._gains]
        self._history = SentHistory[Sent](model.link_delay_s)
        self._steady = [0.0, 0.0, 0.0]
        self._handed = [0.0, 0.0, 0.0]  # m/s^2: what δ has lately put into the integrator
        self._sent_at = self._heard_at = self._stalled_at = -math.inf
        self._usual_wait_s = model.period_s

    def acting(self, now: float) -> Sent | None:
        """Call once for each odometry sample: what was sent, as the mean over its step."""
        wait_s, self._heard_at = min(now - self._heard_at, _OLDEST_S), now
        if wait_s > self._usual_wait_s + _STALL_S:
            self._stalled_at = now
        self._usual_wait_s += 0.05 * (wait_s - self._usual_wait_s)
        acting = self._history.mean_since_last(now, self.check.link_delay_s)
        return acting if now - self._sent_at <= _OLDEST_S else None

    def step(
        self, odometry: Odometry, acting: Sent, command: Vector, age_s: float, guard: Guard
    ) -> None:
        """`command` is from commanded thrust of that age. Both are NaN without it."""
        may_learn = not (guard.is_clipping or self._vehicle.is_saturated(command))
        self.feedforward.weights = guard.weights
        self.estimate = self.feedforward.step(
            odometry.t, odometry.position, odometry.velocity, acting, may_learn
        )
        # A stall holds up setpoints too, so for a while it is not known which was acting.
        is_unsure = self._heard_at - self._stalled_at < self.check.link_delay_s + _STALL_S
        if is_unsure or self.feedforward.is_limited or not self.estimate.valid:
            self.check.interrupt()
        else:
            self.check.step(odometry, acting.setpoint, self._history.round_trip_s, command, age_s)
        guard.doubt = self.check.mismatch

    def halt(self, reason: str, *, forget: bool = False) -> None:
        (self.feedforward.reset if forget else self.feedforward.interrupt)()
        (self.check.forget if forget else self.check.interrupt)()
        self.estimate = withheld(reason)

    def on_setpoint(self, now: float, setpoint: Setpoint, pace: tuple[float, float]) -> None:
        self.feedforward.plan(now, setpoint, pace)
        if self.estimate.valid:
            self.estimate = self.feedforward.demand()

    def feedback(self, guard: Guard) -> Vector:
        """The guard's output, less the part that follows the plan."""
        (x, y, z), weights, planned = guard.output, guard.weights, self.feedforward.planned.value
        return x - weights[0] * planned[0], y - weights[1] * planned[1], z - weights[2] * planned[2]

    def send(self, now: float, planned: Setpoint, guard: Guard, axes: Sequence[bool]) -> Setpoint:
        """The setpoint to send; `planned` itself where nothing is added."""
        dt, self._sent_at = min(now - self._sent_at, HANDOVER_S), now
        learned, damping = self.feedforward.planned.value, self.feedforward.damping
        added = [-learned[0] - damping[0], -learned[1] - damping[1], -learned[2] - damping[2]]
        handed, sent, shortfall = [0.0, 0.0, 0.0], planned, guard.shortfall
        if withheld := self.feedforward.arrival.withheld:
            (north, east, down), weights = shortfall, guard.weights
            shortfall = north - weights[0] * withheld.real, east - weights[1] * withheld.imag, down
        if any(guard.weights) or any(guard.output):
            velocity, acceleration = list(planned.velocity), list(planned.acceleration)
            rooms, sizes = self.feedforward.saturation.headroom(), guard.limits.max_acceleration
            rests = self.feedforward.contact.rests
            for axis, feedback in enumerate(self.feedback(guard)):
                # North and east must be given as a pair, even where one is switched off.
                if not (axes[axis] and (sizes[axis] or (axis < 2 and sizes[1 - axis]))):
                    self._steady[axis] = 0.0
                    continue
                weight = guard.weights[axis] if sizes[axis] else 0.0
                extra = guard.output[axis] + weight * damping[axis]
                added[axis] += extra - shortfall[axis]
                self._steady[axis] += (feedback - self._steady[axis]) * dt / (dt + HANDOVER_S)
                if rests[axis]:
                    self._steady[axis] = 0.0
                speed, push, room = velocity[axis], acceleration[axis], rooms[axis]
                if is_given(speed) or is_given(planned.position[axis]):
                    offset = weight * self._shares[axis] * self._steady[axis]
                    offset = offset if -room < offset < room else math.copysign(room, offset)
                    handed[axis] = offset = self._allowed(axis, dt, offset, speed, sizes[axis])
                    velocity[axis] = speed + offset if is_given(speed) else offset
                    extra -= self._gains[axis].velocity_p * offset
                acceleration[axis] = push + extra if is_given(push) else extra
            sent = Setpoint(planned.position, velocity, acceleration)
        else:
            self._steady = [0.0, 0.0, 0.0]
        self._history.add(now, Sent(*planned, added, handed, shortfall, sent[1], sent[2]))
        return sent

    def _allowed(self, axis: int, dt: float, offset: float, speed: float, size: float) -> float:
        """δ, within what the integrator may be handed, and unseen by the land detector."""
        handed = self._handed[axis]
        if offset * handed > 0 and abs(handed) > _MOST_HANDED * size:
            offset = 0.0  # the horizontal integrator has no clamp of its own
        if axis == 2 and speed >= _LANDING:
            offset = max(offset, min(_CLEAR_DESCENT - speed, 0.0))
        elif axis == 2 and offset > 0:
            offset = min(offset, max(_NO_DESCENT - (or_zero(speed)), 0.0))
        self._handed[axis] += dt * (self._gains[axis].velocity_i * offset - handed / _HANDED_S)
        return offset
