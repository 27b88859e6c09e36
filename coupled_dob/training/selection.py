"""Chooses bandwidth, degree, ridge and the weight on tracking, on held-out folds.

The best forecast does not fly best: it ignores how the feedforward moves the vehicle. So the choice
is the best forecast among the fits that are predicted to track better than any classical observer
with the same margin.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.core.gains import RiccatiTuning
from coupled_dob.errors import SettingsError
from coupled_dob.training.classical import best_classical_tracking
from coupled_dob.training.pieces import Piece
from coupled_dob.training.residual_fit import GroupData, GroupFit, ResidualFit
from coupled_dob.training.settings import Settings

_BANDWIDTHS = (0.5, 1.0, 2.0, 4.0, 8.0)
_SLOPES_AND_SMOOTHING = ((0.1, 10.0), (0.1, 60.0), (0.7, 30.0))
_RIDGES = (3e-3, 1e-4, 1e-1, 3.0)  # the first ranks the tunings
# The (m/s^2)^2 of forecast error that a m^2 of predicted tracking error is worth.
_WEIGHTS = np.geomspace(0.03, 120, 15)
_CAUTIOUS_WEIGHT = 0.1
_WORTH_IT = 0.98  # a more complex fit must bring the cost below this share
_AXES_IN_GROUP = np.array([2, 1])
ROUNDS = math.ceil(math.log2(len(_WEIGHTS)))


class Choice(NamedTuple):
    """`tracking` is the predicted error under gusts and under manoeuvres, over the classical's."""

    fits: list[GroupFit]
    tracking_weight: float
    tracking: Array


class Selection:
    """`groups` are the horizontal and the vertical axes."""

    def __init__(self, groups: list[GroupData], settings: Settings, learn: bool) -> None:
        self._settings, self._learn = settings, learn
        bandwidths = [settings.bandwidth] if settings.bandwidth else _BANDWIDTHS
        tunings = [RiccatiTuning(w, *rest) for w in bandwidths for rest in _SLOPES_AND_SMOOTHING]
        self._families = [[ResidualFit(g, t, settings.min_margin) for t in tunings] for g in groups]
        self._classical = _in_space(best_classical_tracking(g.loop, settings.min_margin) for g in groups)

    def cautious(self) -> Choice:
        """For logs that say too little about the vehicle to push the bandwidth."""
        return self._at(_CAUTIOUS_WEIGHT)

    def best(self, forecast_limit: float, advance: Callable[[], object]) -> Choice:
        """The least weight that meets the tracking goal, or the most that keeps `forecast_limit`."""
        low, high, choice = -1, len(_WEIGHTS), None
        while high - low > 1:
            middle = (low + high) // 2
            trial = self._at(float(_WEIGHTS[middle]))
            affordable = _AXES_IN_GROUP @ [fit.forecast_error for fit in trial.fits] / 3 <= forecast_limit
            enough = trial.tracking.max() <= self._settings.tracking_goal
            met_already = choice is not None and choice.tracking.max() <= self._settings.tracking_goal
            if (affordable and (enough or not met_already)) or (middle == 0 and choice is None):
                choice = trial
            low, high = (low, middle) if enough or not affordable else (middle, high)
            advance()
        assert choice is not None
        return choice

    def refit_on_all(self, choice: Choice, pieces: list[Piece]) -> Choice:
        fits = [
            next(f for f in family if f.tuning == fit.tuning).refit_on_all(fit, pieces)
            for family, fit in zip(self._families, choice.fits, strict=True)
        ]
        return choice._replace(fits=fits)

    def _at(self, weight: float) -> Choice:
        fits = [self._best_of(family, weight) for family in self._families]
        return Choice(fits, weight, _in_space(fit.tracking_error for fit in fits) / self._classical)

    def _best_of(self, family: list[ResidualFit], weight: float) -> GroupFit:
        def cost(fit: GroupFit) -> float:
            return fit.cost(weight)

        settings = self._settings
        best = min((member.unlearned() for member in family), key=cost)
        if self._learn:
            ridges = [settings.ridge] if settings.ridge else _RIDGES
            degrees = [settings.degree] if settings.degree else [1, 2]
            leaders = sorted(family, key=lambda m: cost(m.learned(degrees[0], ridges[0], weight)))[:2]
            for degree in degrees:
                fit = min((m.learned(degree, ridge, weight) for m in leaders for ridge in ridges), key=cost)
                if cost(fit) < _WORTH_IT * cost(best):
                    best = fit
        if cost(best) == math.inf:
            raise SettingsError(
                f"no observer keeps a margin of {settings.min_margin} on this vehicle; lower"
                " bandwidth, min_margin or link_delay_s"
            )
        return best


def _in_space(per_group: Iterable[Array]) -> Array:
    return np.asarray(np.sqrt(_AXES_IN_GROUP @ np.square(list(per_group))))
