"""A flight: one row per odometry sample, in NED and SI, with the usable stretches marked."""

from __future__ import annotations

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.core.cascade import CascadeGains
from coupled_dob.core.dynamics import GRAVITY
from coupled_dob.logs import recording as columns
from coupled_dob.logs.guidance import Guidance
from coupled_dob.logs.recording import Recording, Stream, Topic, in_chunks
from coupled_dob.vehicle import sync
from coupled_dob.vehicle.airborne import AirborneDetector
from coupled_dob.vehicle.nominal import ASSUMED_HOVER_THRUST, Vehicle, tilt_acceleration

FAULTS = (
    "",
    sync.NO_THRUST,
    sync.STALE_THRUST,
    sync.BAD_THRUST,
    sync.BAD_VELOCITY,
    sync.CLOCK_BREAK,
    sync.RESET,
)
MIN_STRETCH_S = 2.0
_REFERENCE_AGE_S = 0.3
_STANDING_STILL = 0.3  # m/s
_LEAST_MOVING = 0.01


@dataclass
class Flight:
    """`t` is vehicle time and may jump between stretches. `thrust` is in the log's own unit."""

    name: str
    controller: str
    t: Array
    velocity: Array
    thrust: Array
    airborne: Array
    fault: Array  # an index into FAULTS
    thrust_age_s: float = 0.0
    wanted: Array | None = None  # the planner's position setpoint; NaN where none was followed
    topics: list[Topic] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problem: str = ""  # why the flight is unusable, and the remedy
    position: Array | None = None
    guidance: Guidance | None = None
    gains: CascadeGains | None = None  # where the log itself names them
    has_thrust: bool = True  # if not, `thrust` is rebuilt from the setpoints

    @cached_property
    def stretches(self) -> list[slice]:
        """Airborne runs with no reset, gap or clock jump inside."""
        usable = np.concatenate([[False], self.airborne & (self.fault == 0), [False]])
        edges = np.flatnonzero(usable[1:] != usable[:-1]).reshape(-1, 2).tolist()
        return [slice(a, b) for a, b in edges if self.t[b - 1] - self.t[a] >= MIN_STRETCH_S]

    @property
    def usable_s(self) -> float:
        return float(sum(self.t[part][-1] - self.t[part][0] for part in self.stretches))

    @property
    def period_s(self) -> float:
        return self.usable_s / sum(part.stop - part.start - 1 for part in self.stretches)

    @property
    def elapsed_s(self) -> Array:
        """Time from the first row, with clock jumps and long gaps closed up."""
        return np.cumsum(np.clip(np.diff(self.t, prepend=self.t[0]), 0, 0.5))

    @property
    def setpoint_distance(self) -> Array:
        """Metres from the position setpoint, or NaN."""
        if self.wanted is None or self.position is None:
            return np.full(len(self.t), np.nan)
        return np.asarray(np.linalg.norm(self.position - self.wanted, axis=1))

    @property
    def tracking_errors(self) -> Array:
        """That distance for the airborne rows that had one."""
        distance = self.setpoint_distance
        return np.asarray(distance[self.airborne & np.isfinite(distance)])

    def nominal(self, vehicle: Vehicle) -> Array:
        return np.column_stack(vehicle.nominal(self.thrust.T))

    def rebuilt(self, vehicle: Vehicle, gains: CascadeGains, link_delay_s: float) -> Flight:
        """The flight with its thrust rebuilt for this controller, if it has none of its own."""
        if self.has_thrust or self.guidance is None or self.position is None:
            return self
        command = self.guidance.command(self.t, self.position, self.velocity, gains, link_delay_s)
        return replace(self, thrust=np.column_stack(vehicle.thrust(command.T)))

    def samples(self) -> Iterator[sync.Sample]:
        for t, velocity, thrust, fault in in_chunks(self.t, self.velocity, self.thrust, self.fault):
            yield sync.Sample(t, velocity, thrust, self.thrust_age_s, FAULTS[fault])


def fit_hover_thrust(flights: list[Flight]) -> float:
    """The thrust that holds the vehicle up: lift impulse over the velocity that it bought."""
    impulse = bought = 0.0
    for flight in flights:
        for part in flight.stretches:
            t, sink = flight.t[part], flight.velocity[part, 2]
            impulse -= float(flight.thrust[part, 2][1:] @ np.diff(t))
            bought += GRAVITY * (t[-1] - t[0]) - (sink[-1] - sink[0])
    return float(GRAVITY * impulse / bought)


def assemble(name: str, recording: Recording) -> Flight:
    """Join a recording's streams as the node would have joined them."""
    setpoints = None if recording.is_onboard else recording.sent or recording.reference
    has_thrust = recording.thrust is not None or setpoints is None
    table = _synchronise(recording, needs_thrust=has_thrust)
    kept = table[:, 0].astype(int)
    odometry, arrival = recording.odometry.rows, recording.odometry.arrival[kept]
    ages = table[np.isfinite(table[:, 4]), 4]
    flight = Flight(
        name=name,
        controller=recording.controller,
        t=odometry[kept, columns.TIME],
        velocity=odometry[kept, columns.VELOCITY],
        thrust=table[:, 1:4].copy(),
        airborne=np.zeros(len(kept), bool),
        fault=table[:, 5].astype(np.uint8),
        thrust_age_s=float(ages.mean()) if len(ages) else 0.0,
        topics=recording.topics,
        warnings=recording.warnings,
        position=odometry[kept, columns.POSITION],
        gains=recording.gains,
        has_thrust=has_thrust,
    )
    armed, offboard = np.ones((2, len(kept)))
    if recording.mode is not None:
        armed, offboard = recording.mode.at(arrival, before=1.0).T
    grounded = armed == 0
    if recording.landed is not None:
        grounded |= recording.landed.at(arrival, before=0.0)[:, 0] == 1
    if setpoints is not None:
        tilt = np.column_stack(tilt_acceleration(odometry[kept, columns.ATTITUDE].T))
        planned = recording.reference if recording.sent else None
        flight.guidance = Guidance.of(arrival, tilt, setpoints, planned, offboard == 1)
    if not has_thrust:
        vehicle = Vehicle(flight.controller, ASSUMED_HOVER_THRUST)
        flight = flight.rebuilt(vehicle, CascadeGains(), 0.0)
        unknown = np.isnan(flight.thrust).any(axis=1) & (flight.fault == 0)
        flight.fault[unknown] = FAULTS.index(sync.NO_THRUST)
    if recording.known_airborne is None:
        flight.airborne = _detect_airborne(flight, grounded, recording.landed is not None)
    else:
        flight.airborne = recording.known_airborne[kept]
        grounded = ~flight.airborne
    if recording.reference is not None:
        target = recording.reference.at(arrival, np.nan, _REFERENCE_AGE_S)[:, :3]
        if offboard[flight.airborne].any():
            target[offboard == 0] = np.nan  # the planner was not being followed
        flight.wanted = target.copy()
    if not flight.stretches:
        flight.problem = _why_unusable(flight, recording, grounded)
    return flight


def _synchronise(recording: Recording, needs_thrust: bool) -> Array:
    """Rows of (odometry index, thrust x, y, z, its age, fault)."""
    joiner = sync.Synchroniser(recording.attitude_lag_s, needs_thrust=needs_thrust)
    thrust = recording.thrust or Stream(np.zeros(0), np.zeros((0, 4)))
    commands = in_chunks(thrust.arrival, thrust.rows)
    command = next(commands, None)
    table = array("d")
    for index, (arrival, row) in enumerate(in_chunks(*recording.odometry)):
        while command is not None and not command[0] > arrival:
            joiner.add_thrust(command[1][0], command[1][1:], recording.thrust_in_body)
            command = next(commands, None)
        sample = joiner.add_odometry(
            sync.Odometry(
                row[columns.TIME],
                row[columns.VELOCITY],
                row[columns.ATTITUDE],
                row[columns.RATES],
                row[columns.RESET_COUNTER],
            )
        )
        if sample:
            table.extend((index, *sample.thrust, sample.thrust_age_s, FAULTS.index(sample.fault)))
    return np.array(table).reshape(-1, 6)


def _detect_airborne(flight: Flight, grounded: Array, has_land_detector: bool) -> Array:
    detector = AirborneDetector(_rough_hover_thrust(flight, grounded))
    detector.has_land_detector = has_land_detector
    asked_sink = None if flight.has_thrust else 0.0
    samples = flight.samples()
    if not flight.has_thrust:
        samples = (s._replace(fault="") if s.fault == sync.NO_THRUST else s for s in samples)
    flying = (
        detector.update(*row, asked_sink) for row in zip(samples, grounded.tolist(), strict=True)
    )
    return np.fromiter(flying, bool, len(flight.t))


def _rough_hover_thrust(flight: Flight, grounded: Array) -> float:
    """From the rows in motion, which neither idling nor a few bursts of full thrust can drag."""
    if not flight.has_thrust:
        return ASSUMED_HOVER_THRUST
    effort = np.linalg.norm(flight.thrust, axis=1)
    known = ~grounded & (flight.fault == 0) & (effort > 0)
    moving = known & (np.linalg.norm(flight.velocity, axis=1) > _STANDING_STILL)
    if moving.sum() > _LEAST_MOVING * known.sum():
        return float(np.median(effort[moving]))
    upper = known & (effort >= 0.4 * np.percentile(effort[known], 99)) if known.any() else known
    return float(np.median(effort[upper])) if upper.any() else 1.0


def _why_unusable(flight: Flight, recording: Recording, grounded: Array) -> str:
    causes = []
    if recording.thrust is None and flight.has_thrust:
        causes.append(
            "it holds no commanded thrust and no setpoints (record the trajectory setpoints of an"
            " offboard flight, or use the autopilot's ULog)"
        )
    flagged = flight.fault[~grounded]
    counts = np.bincount(flagged, minlength=len(FAULTS))
    worst = FAULTS[1 + int(np.argmax(counts[1:]))] if counts[0] < len(flagged) / 2 else ""
    flagged_s = float(np.clip(np.diff(flight.t), 0, 0.5)[~grounded[1:]].sum())
    if len(flight.t) < 2:
        causes.append("it has fewer than two distinct time stamps (check the time stamps)")
    elif worst == sync.BAD_VELOCITY:
        causes.append(
            f"velocity is invalid during its {flagged_s:.1f} s flagged airborne (fly with GPS,"
            " motion capture or another velocity source)"
        )
    elif worst == sync.BAD_THRUST:
        causes.append(
            "its thrust commands are invalid or fixed-wing ones (use a multirotor's log, with"
            " unit quaternions)"
        )
    elif worst in (sync.STALE_THRUST, sync.NO_THRUST):
        if np.nanmax(np.abs(flight.velocity), initial=0.0) < _STANDING_STILL:
            causes.append("the vehicle seems never to leave the ground (record a flight)")
        elif not flight.has_thrust:
            causes.append(
                "it holds no commanded thrust, and little of it follows recorded setpoints (record"
                " an offboard flight, or use the autopilot's ULog)"
            )
        elif recording.thrust is not None:
            causes.append(
                "its thrust commands are too rare, or on another clock than the odometry (record"
                " them at 10 Hz or more, stamped with the same clock)"
            )
    elif worst:
        causes.append(
            f"most samples follow a break: {worst} (record at 10 Hz or more; check the units of"
            " time and velocity)"
        )
    elif flight.airborne.any():
        causes.append(
            f"it has no unbroken {MIN_STRETCH_S:.0f} s in the air (record a longer flight)"
        )
    elif counts[0] or grounded.all():
        causes.append("the vehicle is never airborne (record a flight)")
    return ", and ".join(causes)
