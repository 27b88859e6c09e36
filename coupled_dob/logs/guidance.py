"""The setpoints that an offboard flight followed, on the companion computer's clock."""

from __future__ import annotations

from array import array
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from coupled_dob.ardupilot.parameters import Parameters
from coupled_dob.arrays import UNKNOWN, Array, resample
from coupled_dob.logs.recording import Stream, in_chunks
from coupled_dob.logs.shaping import shaped_setpoints
from coupled_dob.vehicle.cascade import CascadeGains, Setpoint
from coupled_dob.vehicle.planner import Kind, Planner
from coupled_dob.vehicle.rebuilt_command import CommandRebuilder

_OLDEST_S = 0.6  # PX4 wants setpoints at 2 Hz
_FORWARDING_S = 0.002  # a recorder may see a setpoint's copy first
_ADDED = 0.005  # m/s^2


@dataclass(frozen=True)
class Guidance:
    """A row for each of the flight's: its arrival, and whether setpoints were being followed."""

    arrival: Array
    followed: Array
    setpoints: Stream
    was_compensated: bool  # as far as the log shows
    planned: Stream  # the planner's own, where the log has those too
    was_probed: bool = False  # through the feedforward, under the user's own controller
    is_thinned: bool = False  # the log kept only some of the setpoints, as a ULog does
    targets: Stream | None = None  # as they were sent, where `setpoints` have passed a shaper

    @classmethod
    def of(
        cls,
        arrival: Array,
        setpoints: Stream,
        planned: Stream | None,
        offboard: Array,
        *,
        is_level: bool = False,
    ) -> Guidance:
        """`is_level` is that the node would have corrected the horizontal axes alone."""
        order = np.argsort(setpoints.arrival, kind="stable")
        rows = setpoints.rows[order]
        setpoints = Stream(setpoints.arrival[order], np.where(np.isfinite(rows), rows, np.nan))
        given = np.isfinite(setpoints.rows).reshape(-1, 3, 3).max(axis=1).min(axis=1)
        fresh = Stream(setpoints.arrival, given[:, None]).at(arrival, 0.0, _OLDEST_S)[:, 0] == 1
        asked = planned.at(setpoints.arrival + _FORWARDING_S, np.nan) if planned else setpoints.rows
        added = np.abs(np.nan_to_num(setpoints.rows[:, 6:]) - np.nan_to_num(asked[:, 6:]))
        added = added[:, 0 if is_level else 2]
        is_held = ~np.nan_to_num(asked[:, 3:]).any(axis=1)
        is_probe = np.nan_to_num(setpoints.rows[:, :3] - asked[:, :3]).any(axis=1) & is_held
        was_compensated = bool(np.median(added * ~is_probe) > _ADDED)
        return cls(arrival, fresh & offboard, setpoints, was_compensated, planned or setpoints)

    def shaped(self, position: Array, velocity: Array, parameters: Parameters) -> Guidance:
        """As ArduPilot's cascade got them."""
        targets, is_known = self.targets or self.setpoints, np.isfinite(position + velocity).all(1)
        states = np.column_stack([position, velocity, self.followed & is_known])
        if not targets.arrival[0] < self.arrival[-1]:
            return self
        setpoints = shaped_setpoints(targets, Stream(self.arrival, states), parameters)
        return replace(self, setpoints=setpoints, targets=targets)

    def planner(self, arrival: Array) -> tuple[Kind, Array]:
        """What the planner mostly sent as these samples arrived, and (rows, 9) of its setpoints."""
        planner, kinds = Planner(), Counter[Kind]()
        first, last = np.searchsorted(self.planned.arrival, (arrival[0], arrival[-1]))
        for t, row in in_chunks(self.planned.arrival[first:last], self.planned.rows[first:last]):
            planner.take(t, Setpoint(row[:3], row[3:6], row[6:]))
            kinds[planner.kind] += 1
        rows = replace(self, setpoints=self.planned).acting(arrival, 0.0)
        return max(kinds, key=kinds.__getitem__, default=Kind.NONE), rows

    def acting(self, arrival: Array, link_delay_s: float) -> Array:
        """(rows, 9): the setpoint behind the samples that arrived at these times.

        Each setpoint holds until the next, so it counts at the middle of that time.
        """
        sent = self.setpoints.arrival
        first, last = np.searchsorted(sent, (arrival.min() - 1, arrival.max() + 1))
        sent, rows = (
            sent[max(first - 1, 0) : last + 1],
            self.setpoints.rows[max(first - 1, 0) : last + 1],
        )
        if self.is_thinned:
            return _through(arrival - link_delay_s, sent, rows)
        middles = sent + 0.5 * np.minimum(np.diff(sent, append=sent[-1]), _OLDEST_S)
        return resample(arrival - link_delay_s, middles, rows)

    def command(
        self, t: Array, position: Array, velocity: Array, gains: CascadeGains, link_delay_s: float
    ) -> Array:
        """(rows, 3): what the node rebuilds in place of commanded thrust. NaN where it cannot."""
        middles = self.arrival - 0.5 * np.diff(self.arrival, prepend=self.arrival[0])
        rebuilder, values = CommandRebuilder(gains), array("d")
        rows = in_chunks(t, position, velocity, self.acting(middles, link_delay_s), self.followed)
        for time, p, v, row, followed in rows:
            command = rebuilder.step(time, p, v, Setpoint(row[:3], row[3:6], row[6:]))
            values.extend(command if followed else UNKNOWN)
        return np.array(values).reshape(-1, 3)


def _through(at: Array, sent: Array, rows: Array) -> Array:
    """Along a curve that neither cuts a turn nor rings at a step."""
    found, is_new = resample(at, sent, rows), np.diff(sent, prepend=-np.inf) > 0
    for column, values in enumerate(rows.T):
        if (kept := is_new & np.isfinite(values)).sum() > 2:
            curve = Akima1DInterpolator(sent[kept], values[kept])(at)
            found[:, column] = np.where(
                np.isfinite(curve + found[:, column]), curve, found[:, column]
            )
    return found
