"""Chooses the bandwidth, degree and ridge of the feedforward from thrust, on held-out folds.

The best forecast does not fly best, because it ignores how feeding it forward moves the vehicle.
So the choice is for predicted tracking.
"""

import math
from functools import cache, partial

from coupled_dob.decomposition.gains import RiccatiTuning
from coupled_dob.errors import SettingsError
from coupled_dob.from_thrust.fit.residuals import GroupData, GroupFit, ResidualFit
from coupled_dob.from_thrust.fit.shaping import Aim
from coupled_dob.training.pieces import Piece
from coupled_dob.training.settings import Settings

_BANDWIDTHS = (0.5, 1.0, 2.0, 4.0, 8.0)
_SLOPES_AND_SMOOTHING = ((0.1, 10.0), (0.1, 60.0), (0.7, 30.0))
_LAST_RESORT = RiccatiTuning(0.1, 0.02, 3.0)  # for a controller with hardly any margin to spare
_RIDGES = (3e-3, 1e-4, 1e-1, 3.0)  # the first ranks the tunings
_LEADERS = 3
# A more complex fit must bring the cost below this share. Folds of one flight cannot show how badly
# a polynomial extrapolates, so a higher degree has more to prove.
_WORTH_IT, _CURVE_WORTH_IT = 0.98, 0.85


class Selection:
    """For one group of axes. `pieces` is all of the data, of which `data` may hold a sample."""

    def __init__(
        self, data: GroupData, pieces: list[Piece], settings: Settings, learn: bool
    ) -> None:
        self._data, self._settings, self._learn = data, settings, learn
        self._unsampled = pieces if len(pieces) > len(data.sample) else None
        bandwidths = [settings.bandwidth] if settings.bandwidth else _BANDWIDTHS
        tunings = [RiccatiTuning(w, *rest) for w in bandwidths for rest in _SLOPES_AND_SMOOTHING]
        self._family = {tuning: ResidualFit(data, tuning) for tuning in tunings}

    def best(self, aim: Aim) -> GroupFit:
        def cost(fit: GroupFit) -> float:
            return fit.cost

        settings, family = self._settings, self._family.values()
        best = min((member.unlearned(aim) for member in family), key=cost)
        if self._learn:
            ridges = [settings.ridge] if settings.ridge else _RIDGES
            degrees = [settings.degree] if settings.degree else [1, 2]
            learned = cache(partial(ResidualFit.learned, aim=aim))
            leaders = sorted(family, key=lambda m: learned(m, degrees[0], ridges[0]).cost)
            for degree in degrees:
                fits = (learned(m, degree, ridge) for m in leaders[:_LEADERS] for ridge in ridges)
                fit = min(fits, key=cost)
                if fit.cost < (_CURVE_WORTH_IT if best.degree else _WORTH_IT) * best.cost:
                    best = fit
        if best.cost == math.inf and not settings.bandwidth:
            return ResidualFit(self._data, _LAST_RESORT).unlearned(aim._replace(min_margin=0.0))
        if best.cost == math.inf:
            raise SettingsError(
                f"no observer keeps a margin of {aim.min_margin:.2f} on this vehicle; lower"
                " bandwidth, min_margin or link_delay_s"
            )
        if self._unsampled:
            return self._family[best.tuning].refit_on_all(best, self._unsampled)
        return best
