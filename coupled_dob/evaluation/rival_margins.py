"""How fast a classical observer may be within a stability margin."""

import itertools
from collections.abc import Callable

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.from_thrust.fit.thrust_loop import CONTROL_PERIOD_S, S, ThrustLoop, Transfer, probe
from coupled_dob.rivals.fit.tuning import channel_steps
from coupled_dob.rivals.observers import CHANNELS, DEFAULT_TUNING, SNAPSHOT_S, Evolver, Tuning
from coupled_dob.training.pieces import Piece


def rival_transfer(method: str, tuning: Tuning) -> Transfer:
    def start() -> Callable[[float, float], float]:
        channel, before = CHANNELS[method](tuning), 0.0

        def step(velocity: float, nominal: float) -> float:
            nonlocal before
            mean, before = 0.5 * (before + nominal), nominal
            return channel.advance(CONTROL_PERIOD_S, velocity, mean)

        return step

    return probe(start)


def typical_operator(order: int, pieces: list[Piece], axes: slice) -> Array:
    """EVOLVER's Koopman model, as its median over these flights."""
    operators = []
    for piece, axis in itertools.product(pieces, range(3)[axes]):
        channel = Evolver(DEFAULT_TUNING._replace(order=order))
        for velocity, nominal in channel_steps(channel, piece, axis):
            channel.advance(piece.dt, velocity, nominal)
            operators.append(channel.operator)
    return np.asarray(np.median(operators, axis=0))


def evolver_transfer(bandwidth: float, operator: Array) -> Transfer:
    """EVOLVER with its model frozen: an NDO, whose drift is held between snapshots."""
    ndo, back = rival_transfer("ndo", Tuning(bandwidth)), np.exp(-S * SNAPSHOT_S)
    drift = ((1 - back) / SNAPSHOT_S) ** 2 / (S * (S + bandwidth))
    feedback = 1 - drift * np.polyval(operator[-2::-1], back)
    return Transfer(
        (ndo.from_velocity + drift * operator[-1]) / feedback, ndo.from_nominal / feedback
    )


def fastest_admitted(
    method: str, order: int, loop: ThrustLoop, min_margin: float, pieces: list[Piece], axes: slice
) -> float:
    """The highest bandwidth that keeps the margin and the noise limit, to within 1 %."""
    operator = typical_operator(order, pieces, axes) if method == "evolver" else None

    def transfer(bandwidth: float) -> Transfer:
        if operator is None:
            return rival_transfer(method, Tuning(bandwidth, order))
        return evolver_transfer(bandwidth, operator)

    low, high = 0.3, 100.0
    while high > 1.01 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if loop.admits(transfer(middle), min_margin) else (low, middle)
    return low
