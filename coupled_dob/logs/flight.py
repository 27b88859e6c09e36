"""A flight: one row per odometry sample, in NED and SI, with the usable stretches marked."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.logs.guidance import Guidance
from coupled_dob.logs.recording import Choice, NodeState, Stream, Topic, in_chunks
from coupled_dob.vehicle import sync
from coupled_dob.vehicle.cascade import CascadeGains
from coupled_dob.vehicle.dynamics import GRAVITY
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.nominal import Vehicle

VOID_TARGET = "attitude target with IGNORE_ATTITUDE or IGNORE_THRUST set"
NOT_AIRBORNE, SATURATED, TOO_SHORT = "not airborne", "saturated thrust", "stretch under 2 s"
# The node takes a void target for invalid thrust; the reports tell the two apart.
FACTS = (
    None,
    *(Fact.NO_THRUST, Fact.STALE_THRUST, Fact.BAD_THRUST, Fact.BAD_VELOCITY),
    *(Fact.CLOCK_BREAK, Fact.RESET, Fact.WARMING_UP, Fact.NO_SETPOINT),
    Fact.BAD_THRUST,
)
FAULTS = (*(fact.value if fact else "" for fact in FACTS[:-1]), VOID_TARGET)
MIN_STRETCH_S, MIN_TRAINING_S = 2.0, 8.0
TAKE_OFF_S, LANDING_S = 8.0, 3.0  # PX4's own ramp and touchdown say nothing of the observer

_ON_GROUND_S = 1.5  # a shorter stay is a break in the log


class Lead(NamedTuple):
    """Where only the body thrust was logged, the commanded attitude is the measured one, led.

    `turn` is the rate of the thrust vector (NED) on those rows, and zero on the others.
    """

    lag_s: float
    turn: Array
    rows: Array
    is_commanded: bool = False  # the rates that lead it are the controller's, and not measured


@dataclass
class Flight:
    """`t` is vehicle time and may jump between stretches. `thrust` is in the log's own unit."""

    name: str
    controller: str
    t: Array
    velocity: Array
    thrust: Array
    airborne: Array
    fault: Array  # an index into FACTS and FAULTS
    thrust_age_s: float = 0.0
    wanted: Array | None = None  # the planner's position setpoint; NaN where none was followed
    topics: list[Topic] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problem: str = ""  # why the flight is unusable, and the remedy
    unsupported: str = ""  # why it can be read and replayed, but no model should fly its vehicle
    position: Array | None = None
    guidance: Guidance | None = None
    gains: CascadeGains | None = None  # where the log itself names them
    attitude_lag_s: float | None = None  # likewise
    has_thrust: bool = True  # if not, `thrust` is rebuilt from the setpoints
    saturated: Array | None = None  # the thrust is at its limit, so the command was not met
    lead: Lead | None = None
    thrust_ages_s: Array | None = None  # of each row's command
    tilt: Array | None = None  # the measured attitude as a horizontal acceleration (NED, m/s^2)
    heading: Array | None = None  # rad
    attitude: Array | None = None  # quaternions; NaN where the log has none
    other_topics: list[Choice] = field(default_factory=list)
    arrival: Array | None = None  # of each row, on the recorder's clock
    plan: Guidance | None = None  # the setpoints, also where they do not show the link or the law
    node_states: list[NodeState] = field(default_factory=list)
    feedforward: Stream | None = None  # as the user's own controller got it
    truth: Stream | None = None  # positions, in a world of their own with z down

    @cached_property
    def stretches(self) -> list[slice]:
        """Airborne runs with no reset, gap or clock jump inside."""
        return self._runs(self.fault == 0)

    @property
    def moving_stretches(self) -> list[slice]:
        """The same, whether or not the command is known."""
        broken = map(FACTS.index, (Fact.BAD_VELOCITY, Fact.CLOCK_BREAK, Fact.RESET))
        return self._runs(~np.isin(self.fault, list(broken)))

    def _runs(self, is_sound: Array) -> list[slice]:
        usable = np.concatenate([[False], self.airborne & is_sound, [False]])
        edges = np.flatnonzero(usable[1:] != usable[:-1]).reshape(-1, 2).tolist()
        return [slice(a, b) for a, b in edges if self.t[b - 1] - self.t[a] >= MIN_STRETCH_S]

    @property
    def usable_s(self) -> float:
        """The time in those, less where the thrust is saturated."""
        free = ~self.is_saturated
        return float(sum(np.diff(self.t[part]) @ free[part][1:] for part in self.stretches))

    @property
    def is_saturated(self) -> Array:
        return np.zeros(len(self.t), bool) if self.saturated is None else self.saturated

    @property
    def left_out(self) -> dict[str, float]:
        """Seconds that are not usable, by their first reason."""
        steps, unused = np.diff(self.elapsed_s, prepend=0.0), np.ones(len(self.t), bool)
        unused[:1] = False
        for part in self.stretches:
            unused[part] = self.is_saturated[part]
        faults = {name: self.fault == index for index, name in enumerate(FAULTS) if index}
        # A fault that hides the velocity or the thrust also hides whether the vehicle flew.
        reasons = {
            **faults,
            NOT_AIRBORNE: ~self.airborne,
            SATURATED: self.is_saturated,
            TOO_SHORT: unused,
        }
        seconds = {}
        for reason, rows in reasons.items():
            if (rows & unused).any():
                seconds[reason] = float(steps[rows & unused].sum())
                unused = unused & ~rows
        return seconds

    @property
    def saturated_share(self) -> float:
        """Of the time in the air."""
        return float(self.is_saturated[self.airborne].mean()) if self.airborne.any() else 0.0

    @property
    def period_s(self) -> float:
        seconds = sum(self.t[part][-1] - self.t[part][0] for part in self.stretches)
        return float(seconds) / sum(part.stop - part.start - 1 for part in self.stretches)

    @property
    def elapsed_s(self) -> Array:
        """Time from the first row, with clock jumps and long gaps closed up."""
        return np.cumsum(np.clip(np.diff(self.t, prepend=self.t[0]), 0, 0.5))

    @property
    def is_under_way(self) -> Array:
        """Airborne, and neither just after a take-off nor just before a landing."""
        rows, elapsed = self.airborne.copy(), self.elapsed_s
        aloft = elapsed[rows]
        is_stay = np.diff(aloft, prepend=-np.inf, append=np.inf) > _ON_GROUND_S
        for first, last in zip(aloft[is_stay[:-1]], aloft[is_stay[1:]], strict=True):
            if first > _ON_GROUND_S / 2:  # else the log starts in the air
                rows &= (elapsed < first) | (elapsed > first + TAKE_OFF_S)
            if last < elapsed[-1]:
                rows &= (elapsed < last - LANDING_S) | (elapsed > last)
        return rows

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

    def attitudes(self) -> Array | None:
        """The measured ones, or where the log has none, those of a level nose along the thrust."""
        if self.attitude is not None and np.nan_to_num(self.attitude[:, 1:3]).any():
            return self.attitude
        if not self.has_thrust:
            return None
        north, east, down = self.thrust.T
        half = np.column_stack(
            [np.hypot(np.hypot(north, east), down) - down, east, -north, 0 * down]
        )
        return np.asarray(half / (np.linalg.norm(half, axis=1, keepdims=True) + 1e-12))

    def nominal(self, vehicle: Vehicle) -> Array:
        return np.column_stack(vehicle.nominal(self.thrust.T))

    def rebuilt(self, vehicle: Vehicle, gains: CascadeGains, link_delay_s: float) -> Flight:
        """The flight with its thrust rebuilt for this controller, if it has none of its own."""
        if self.has_thrust or self.guidance is None or self.position is None:
            return self
        command = self.guidance.command(self.t, self.position, self.velocity, gains, link_delay_s)
        return replace(self, thrust=np.column_stack(vehicle.thrust(command.T)))

    def under(self, gains: CascadeGains | None) -> Flight:
        """With ArduPilot's parameters from elsewhere, where its log has other ones or none."""
        if not (gains and gains.parameters) or gains == self.gains:
            return self
        if self.guidance is None or self.position is None:
            return replace(self, gains=gains)
        guidance = self.guidance.shaped(self.position, self.velocity, gains.parameters)
        return replace(self, gains=gains, guidance=guidance)

    def led_by(self, lag_s: float | None) -> Flight:
        """The flight with this attitude lag, where it needs one and the log gave none."""
        lead = self.lead
        if lag_s is None or lead is None or self.attitude_lag_s:
            return self
        size = np.linalg.norm(self.thrust, axis=1, keepdims=True)
        thrust = self.thrust + (lag_s - lead.lag_s) * lead.turn
        thrust *= size / (np.linalg.norm(thrust, axis=1, keepdims=True) + 1e-12)
        return replace(self, thrust=thrust, lead=lead._replace(lag_s=lag_s))

    def samples(self) -> Iterator[sync.Sample]:
        for t, velocity, thrust, fault in in_chunks(self.t, self.velocity, self.thrust, self.fault):
            yield sync.Sample(t, velocity, thrust, self.thrust_age_s, FACTS[fault])


def fit_hover_thrust(flights: list[Flight]) -> float:
    """The thrust that holds the vehicle up: lift impulse over the velocity that it bought."""
    impulse = bought = 0.0
    for flight in flights:
        for part in flight.stretches:
            free = ~flight.is_saturated[part][1:]
            steps, gained = np.diff(flight.t[part]), np.diff(flight.velocity[part, 2])
            impulse -= float(flight.thrust[part, 2][1:] @ (steps * free))
            bought += float((GRAVITY * steps - gained) @ free)
    return float(GRAVITY * impulse / bought) if bought else float("nan")
