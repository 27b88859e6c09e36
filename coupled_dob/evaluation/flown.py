"""How a logged flight went: what was measured, and nothing simulated."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from coupled_dob.arrays import Array, resample
from coupled_dob.errors import SettingsError
from coupled_dob.evaluation.timeline import FULL, INTERRUPTED, REDUCED, SHADOW, Timeline, timeline
from coupled_dob.logs.flight import Flight
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.frames import is_measured, rotate

AXES = "north", "east", "down"

_LEAST_S = 2.0  # of a part that gets figures
_RATE_SPAN_S = 0.1  # a default ULog shows nothing quicker, so no log is asked to
_TRUTH_AGE_S, _SHOWS_YAW_M = 0.5, 0.3
_NOTABLE_S = 2.0
_HALF_HELD_S = 0.005  # a ULog stamps a setpoint as it comes, and it then acts for a period


@dataclass(frozen=True)
class FlownFlight:
    """A row for each of the flight's, in NED and SI, with NaN where the log does not tell.

    `wanted` is the position setpoint that the autopilot was acting on.
    """

    flight: Flight
    wanted: Array
    position: Array
    true_position: Array | None
    body_rate: Array  # rad/s, of the tilt
    counts: Array
    timeline: Timeline

    @classmethod
    def of(
        cls,
        flight: Flight,
        link_delay_s: float = 0.0,
        start_s: float = 0.0,
        end_s: float = math.inf,
    ) -> "FlownFlight":
        elapsed = flight.elapsed_s
        if not start_s < min(end_s, elapsed[-1]):
            raise SettingsError(
                f"--start is not before --end, or not within the log's {elapsed[-1]:.0f} s"
            )
        position = np.nan * flight.velocity if flight.position is None else flight.position
        counts = flight.is_under_way & (elapsed >= start_s) & (elapsed <= end_s)
        wanted = _wanted(flight, link_delay_s)
        counts &= np.isfinite(wanted + position).all(axis=1) | ~np.isfinite(wanted[counts]).any()
        true = _true_position(flight, position, counts)
        return cls(flight, wanted, position, true, _body_rate(flight), counts, timeline(flight))

    @property
    def errors(self) -> Array:
        return np.asarray(self.position - self.wanted)

    @property
    def parts(self) -> dict[str, Array]:
        """The rows without a feedforward and those with one, where the flight has both."""
        elapsed, rows = self.flight.elapsed_s, self.timeline.rows
        parts = {
            "shadow": self.counts & rows(elapsed, SHADOW),
            "compensated": self.counts & rows(elapsed, FULL, REDUCED, INTERRUPTED),
        }
        return parts if min(map(self._seconds, parts.values())) > _LEAST_S else {}

    def figures(self, rows: Array) -> dict[str, Any]:
        """Errors are None where no position setpoint was followed."""
        errors, rates = self.errors[rows], self.body_rate[rows]
        rates, speeds = (
            rates[np.isfinite(rates)],
            np.linalg.norm(self.flight.velocity[rows], axis=1),
        )
        found: dict[str, Any] = {
            "seconds": self._seconds(rows),
            **_spread(errors),
            "by_axis": {name: _spread(errors[:, [axis]]) for axis, name in enumerate(AXES)},
            "body_rate_deg_s": math.degrees(np.sqrt(np.mean(rates**2))) if len(rates) else None,
            "mean_speed_m_s": float(np.nanmean(speeds)) if len(speeds) else None,
        }
        if self.true_position is not None:
            found["true"] = _spread((self.true_position - self.wanted)[rows])
            found["estimator"] = _spread((self.position - self.true_position)[rows])
        return found

    def summary(self) -> dict[str, Any]:
        return {
            **self.figures(self.counts),
            **{name: self.figures(rows) for name, rows in self.parts.items()},
            "timeline": [episode._asdict() for episode in self.timeline.episodes],
            "timeline_from": self.timeline.source,
        }

    def lines(self) -> Iterator[str]:
        for name, rows in {"in all": self.counts, **self.parts}.items():
            figures = self.figures(rows)
            if figures["mean_error_m"] is None:
                continue
            mean, p95, peak = (100 * figures[f"{key}_error_m"] for key in ("mean", "p95", "peak"))
            yield (
                f"measured error of the estimated position, {name}: mean {mean:.1f} cm, 95th"
                f" percentile {p95:.1f}, peak {peak:.1f}, over {figures['seconds']:.0f} s"
            )
            true, own = (figures.get(key, {}).get("mean_error_m") for key in ("true", "estimator"))
            if true and own:
                yield (
                    f"  of the true position: mean {100 * true:.1f} cm,"
                    f" the estimator's own {100 * own:.1f}"
                )

    def lapses(self) -> Iterator[str]:
        """Where the feedforward was not whole for some seconds, by what the node said of it."""
        elapsed, rows = self.flight.elapsed_s, self.counts
        causes: dict[tuple[str, str], list[tuple[float, float]]] = {}
        for episode in self.timeline.episodes:
            seconds = self._seconds(rows & (elapsed >= episode.start_s) & (elapsed < episode.end_s))
            is_px4_s = episode.words == Fact.AT_LIMIT.value  # as at any long step
            if episode.state in (REDUCED, INTERRUPTED) and seconds and not is_px4_s:
                causes.setdefault(episode[2:], []).append((episode.start_s, seconds))
        for (state, words), spells in causes.items():
            if (seconds := sum(spell[1] for spell in spells)) >= _NOTABLE_S:
                why = f": {words}" if self.flight.node_states else ", and the log does not say why"
                what = f"the feedforward was {state} for {seconds:.0f} s"
                yield f"From {spells[0][0]:.0f} s on, {what}{why}."

    def _seconds(self, rows: Array) -> float:
        return float(np.diff(self.flight.elapsed_s, prepend=0.0) @ rows)


def _spread(errors: Array) -> dict[str, float | None]:
    sizes = np.linalg.norm(errors, axis=1)
    sizes = sizes[np.isfinite(sizes)]
    values = (sizes.mean(), np.percentile(sizes, 95), sizes.max()) if len(sizes) else (None,) * 3
    names = "mean_error_m", "p95_error_m", "peak_error_m"
    return {name: value and float(value) for name, value in zip(names, values, strict=True)}


def _wanted(flight: Flight, link_delay_s: float) -> Array:
    """A recorder on the companion computer sees a setpoint one round trip before its answer."""
    plan, unknown = flight.plan, np.nan * flight.velocity
    if flight.wanted is None or not plan:
        return unknown
    late_s = link_delay_s if flight.guidance is plan else _HALF_HELD_S * plan.is_thinned
    is_followed = np.isfinite(flight.wanted).all(axis=1, keepdims=True)
    return np.where(is_followed, plan.acting(plan.arrival, late_s)[:, :3], unknown)


def _body_rate(flight: Flight) -> Array:
    attitude, elapsed = flight.attitude, flight.elapsed_s
    if attitude is None or not any(map(is_measured, attitude[flight.airborne][::50].tolist())):
        return np.nan * elapsed
    up = np.column_stack(rotate(attitude.T, (0.0, 0.0, -1.0)))
    before, after = (resample(elapsed + s * _RATE_SPAN_S, elapsed, up) for s in (-0.5, 0.5))
    return np.asarray(np.linalg.norm(after - before, axis=1) / _RATE_SPAN_S)


def _true_position(flight: Flight, position: Array, counts: Array) -> Array | None:
    """In the estimate's world: less the constant offset, and the yaw where the path shows one."""
    if flight.truth is None or flight.arrival is None:
        return None
    true = resample(flight.arrival, *flight.truth) + 0 * flight.truth.at(
        flight.arrival, np.nan, _TRUTH_AGE_S
    )
    rows = counts & np.isfinite(true + position).all(axis=1)
    if not rows.any():
        return None
    true, middle = true - true[rows].mean(axis=0), position[rows].mean(axis=0)
    theirs, ours = true[:, :2] @ (1, 1j), (position - middle)[:, :2] @ (1, 1j)
    if ours[rows].std() > _SHOWS_YAW_M:
        theirs = theirs * np.exp(1j * np.angle(np.vdot(theirs[rows], ours[rows])))
    return np.asarray(np.column_stack([theirs.real, theirs.imag, true[:, 2]]) + middle)
