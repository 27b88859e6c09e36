"""The rival that needs no observer: PX4's own gains, raised as far as the margin allows."""

import math

import numpy as np
from scipy.optimize import minimize

from coupled_dob.arrays import Array
from coupled_dob.feedforward.fit.closed_loop import ClosedLoop
from coupled_dob.vehicle.cascade import AxisGains


def retune(loop: ClosedLoop, usual: AxisGains, stiffest: AxisGains, min_margin: float) -> AxisGains:
    """The least error in the assumed gusts. Noise is limited only by the error that it makes."""
    least = min(min_margin, loop.own(usual).margin)
    best = math.log(loop.own(usual).error_m), usual

    def cost(values: Array) -> float:
        nonlocal best
        gains = AxisGains(*values.tolist())
        verdict = loop.own(gains)
        if verdict.margin >= least:
            best = min(best, (math.log(verdict.error_m), gains))
        return math.log(verdict.error_m)

    def room(values: Array) -> float:
        return loop.own(AxisGains(*values)).margin - least - 0.003

    minimize(
        cost,
        np.minimum(usual, stiffest),
        method="SLSQP",
        bounds=[(min(0.5 * low, high), high) for low, high in zip(usual, stiffest, strict=True)],
        constraints={"type": "ineq", "fun": room},
    )
    return AxisGains(*np.round(best[1], 2).tolist())
