"""How the command that shows in flight departs from the cascade's law, as a regression."""

from typing import Any, NamedTuple

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.feedforward.trained import FeedforwardModel
from coupled_dob.vehicle.cascade import DERIVATIVE_FILTER_S, GROUPS

LEAST_DAMPING = 0.5  # the D term is judged against at least this, since it may be zero

_NARROW_S, _WIDE_S = 0.06, 0.24  # the band-pass


class Seen(NamedTuple):
    """A window of samples, as arrays. The setpoint is the one that was acting."""

    t: Any
    delay_s: Any
    position: Any
    velocity: Any
    wanted: Any
    speed: Any
    pushed: Any
    command: Any


class Terms(NamedTuple):
    """What each change would do to the command, or any figure for each of those changes."""

    velocity: Any  # more of each gain, as far as `integral`
    position: Any
    damping: Any
    integral: Any
    pushed: Any  # the acceleration that is sent counts for more
    timing: Any  # the command shows earlier
    drained: Any  # the anti-windup acts
    delay: Any  # the link is slower


def misfit_table(model: FeedforwardModel, group: str, rows: Seen, band: Array) -> Array:
    """Band-passed columns: each of Terms, and last the misfit."""
    gains, axes = model.gains.of(group), GROUPS[group]
    t, dt = rows.t, float(np.diff(rows.t).mean())

    def rate(signal: Array) -> Array:
        steps = signal[1:] - signal[:-1]
        return np.concatenate([steps[:1], 0.5 * (steps[1:] + steps[:-1]), steps[-1:]]) / dt

    shown = rows.position, rows.velocity, rows.command
    position, velocity, command = ((x[1:, axes] + x[:-1, axes]) / 2 for x in shown)
    wanted, speed, pushed = (x[1:, axes] for x in (rows.wanted, rows.speed, rows.pushed))
    is_controlled = np.isfinite(wanted) | np.isfinite(speed)
    speed, pushed = _or_zero(speed), _or_zero(pushed)
    pull, slip = (
        gains.error(_or_zero(wanted - position), 0.0),
        is_controlled * (speed - velocity),
    )
    acceleration = np.diff(rows.velocity[:, axes], axis=0) / np.maximum(np.diff(t), 1e-4)[:, None]
    acceleration = is_controlled * (acceleration - DERIVATIVE_FILTER_S * rate(acceleration))
    summed = dt * np.cumsum(pull + slip, axis=0)
    asked = gains.error(_or_zero(wanted), speed)
    later = -rate(pushed) - gains.feedback(rate(asked), asked)
    lawful = pushed + gains.feedback(pull + slip, summed, acceleration)
    misfit, turning = command - lawful, rate(lawful)
    misfit += later * (rows.delay_s[1:, None] - model.link_delay_s)
    terms = Terms(
        velocity=gains.feedback(slip),
        position=gains.feedback(pull),
        damping=-max(gains.velocity_d, LEAST_DAMPING) * acceleration,
        integral=gains.feedback(summed=summed),
        pushed=pushed,
        timing=turning,
        drained=dt * np.cumsum(command - command.mean(axis=0), axis=0),
        delay=later,
    )
    table = np.stack([*terms, misfit], axis=-1)
    return np.asarray((band @ table.reshape(len(table), -1)).reshape(-1, table.shape[-1]))


def regress(gram: Array, noise: float, spreads: Terms) -> tuple[Terms, Terms]:
    """Each column's weight in the misfit and its deviation, from a prior of zero ± its spread."""
    inverse = np.linalg.inv(gram[:-1, :-1] + noise * np.diag(np.power(spreads, -2.0)))
    return Terms(*inverse @ gram[:-1, -1]), Terms(*np.sqrt(noise * np.diag(inverse)))


def band_pass(count: int, dt: float) -> Array:
    """Rows of overlapping bumps with no mean and no slope, which leave nothing at the edges."""
    centres = np.arange(3 * _WIDE_S, count * dt - 3 * _WIDE_S, _NARROW_S)
    offsets = dt * np.arange(count) - centres[:, None]
    narrow, wide = (np.exp(-0.5 * (offsets / width) ** 2) for width in (_NARROW_S, _WIDE_S))
    return np.asarray(narrow / narrow.sum(1, keepdims=True) - wide / wide.sum(1, keepdims=True))


def _or_zero(signal: Array) -> Array:
    return np.where(np.isfinite(signal), signal, 0.0)
