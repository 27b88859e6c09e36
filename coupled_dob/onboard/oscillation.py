"""Tells an oscillation that the feedforward drives from hard work that it is handling.

Both make the feedforward swing. In hard work the swings cancel a force, and the vehicle stays on
its path. In an oscillation they are the force: the error's acceleration is as large as they are,
and they repeat at one frequency without dying down.

Quick swings come from too much gain, and less weight ends them. Slow ones come from a model that
counts on stiffer gains than PX4 has. They can go on at any weight, so they take all of it.
"""

import math
from collections import deque

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.vehicle.timing import Decimator

_SMOOTHING_S = 0.03
_SMALLEST_SWING = 0.2  # m/s^2, peak to peak
LONGEST_HALF_PERIOD_S = 1.3
_VIOLENT_RUN, LARGE_RUN, _SMALL_RUN = 4, 6, 14  # swings in a row
_SMALL_RUN_S, _LONGEST_RUN = 3.0, 40  # noise rings for a shorter time
_UNEVEN = 1.35  # the most that a run's periods may differ
_DYING, _JOLT = 0.8, 3.0  # of the swing before: no oscillation grows as fast as a jolt
_SLOWEST_SMALL_S = 0.45  # half a period: small swings that are slower come from a swinging load
_LAGS_S = (0.15, 0.03)  # of a usual tilt and a usual thrust, which a fast swing gets through less
_DRIVING = 0.6

_SLOW_STEP_S, _SLOW_SMOOTHING_S = 0.1, 0.25
_SLOW_HALF_PERIODS_S = (1.0, 5.0)
_SWAY_M = 0.25  # peak to peak; swinging loads drag the vehicle evenly by up to 0.2 m

_BACK_OFF, _LEAST_WEIGHT = 0.6, 0.1
_RECOVERY = 0.03  # of the weight, each second
_CALM_S, _RETRY_S = 4.0, 30.0
_SWING_OVER_NOISE = 6.0


class _Swings:
    """The feedforward's last swings on one axis, smoothed over `smoothing_s`."""

    def __init__(self, smoothing_s: float, longest_s: float, lag_s: float) -> None:
        self._smoothing_s, self._longest_s, self._lag_s = smoothing_s, longest_s, lag_s
        # For each swing: its time, its size, and the range of the velocity error during it.
        self.seen: deque[tuple[float, float, float]] = deque(maxlen=_LONGEST_RUN)
        self.value = self._extreme = self._last_extreme = self._size = self._since_s = 0.0
        self.error = self._low = self._high = 0.0
        self._direction = 1.0

    def has_turned(self, dt: float, feedforward: float, error: float) -> bool:
        share = dt / (dt + self._smoothing_s)
        self.value += share * (feedforward - self.value)
        self.error += share * (error - self.error)
        self._since_s += dt
        if self.error < self._low:
            self._low = self.error
        elif self.error > self._high:
            self._high = self.error
        if self._since_s > 2 * self._longest_s:
            self._size = 0.0
        retreat = (self._extreme - self.value) * self._direction
        if retreat < 0:
            self._extreme = self.value
        # A reversal must undo a third of the last swing, so that noise does not split a large one.
        if retreat < _SMALLEST_SWING or 3 * retreat < self._size:
            return False
        self._size = abs(self._extreme - self._last_extreme)
        self.seen.append((self._since_s, self._size, self._high - self._low))
        self._last_extreme, self._extreme, self._since_s = self._extreme, self.value, 0.0
        self._direction, self._low, self._high = -self._direction, self.error, self.error
        return True

    def usual_s(self, count: int) -> float:
        return sum(swing[0] for swing in list(self.seen)[-count:]) / count

    def is_run(self, count: int, least: float = 0.0) -> bool:
        """Whether the last `count` are regular, keep their size, and move the vehicle."""
        if len(self.seen) < count:
            return False
        times, sizes, errors = zip(*list(self.seen)[-count:], strict=True)
        periods = [a + b for a, b in zip(times, times[1:], strict=False)]
        if min(sizes[-count // 2 :]) < least or not 0 < max(periods) < min(
            _UNEVEN * min(periods), 2 * self._longest_s
        ):
            return False
        if any(size > _JOLT * before for before, size in zip(sizes, sizes[1:], strict=False)):
            return False
        cycles = [a + b for a, b in zip(sizes, sizes[1:], strict=False)]
        if any(size < _DYING * max(cycles[: index + 1]) for index, size in enumerate(cycles)):
            return False
        frequency = math.pi * count / sum(times)
        moved = frequency * sum(errors) * math.hypot(1, frequency * self._lag_s)
        return moved > _DRIVING * sum(sizes)


class _AxisWatch:
    def __init__(self, large_swing: float, lag_s: float) -> None:
        self._large = large_swing
        self._quick = _Swings(_SMOOTHING_S, LONGEST_HALF_PERIOD_S, lag_s)
        self._slow = _Swings(_SLOW_SMOOTHING_S, _SLOW_HALF_PERIODS_S[1], lag_s)

    def restart(self) -> None:
        self._quick.seen.clear()
        self._slow.seen.clear()

    def back_off(
        self,
        dt: float,
        slow_s: float,
        feedforward: float,
        error: float,
        weight: float,
        is_exact: bool,
    ) -> float:
        """The share of its weight that the axis may keep. `slow_s` is 0 between slow steps."""
        quick, share = self._quick, 1.0
        if quick.has_turned(dt, feedforward, error):
            share = self._judge_quick(self._large * max(weight, _BACK_OFF**2), is_exact)
        has_turned = slow_s and self._slow.has_turned(slow_s, quick.value, quick.error)
        return 0.0 if has_turned and is_exact and self._sways() else share

    def _judge_quick(self, large: float, is_exact: bool) -> float:
        swings = self._quick
        if is_exact and swings.is_run(_VIOLENT_RUN, 2 * large):
            return _BACK_OFF**2
        if swings.is_run(LARGE_RUN, large):
            return _BACK_OFF
        usual_s = swings.usual_s(_SMALL_RUN)
        if not is_exact or usual_s > _SLOWEST_SMALL_S:
            return 1.0
        count = round(min(max(_SMALL_RUN_S / (usual_s + 1e-3), _SMALL_RUN), _LONGEST_RUN))
        return _BACK_OFF if swings.is_run(count) else 1.0

    def _sways(self) -> bool:
        swings = self._slow
        for count, least_m in ((_VIOLENT_RUN, 2 * _SWAY_M), (LARGE_RUN, _SWAY_M)):
            usual_s = swings.usual_s(count)
            distance = swings.seen[-1][2] * usual_s / math.pi
            if usual_s > _SLOW_HALF_PERIODS_S[0] and distance > least_m and swings.is_run(count):
                return True
        return False


class _Ceiling:
    """The weight that a group of axes may have. It falls by steps, and creeps back."""

    def __init__(self) -> None:
        self.value = 1.0
        self._calm_s, self._patience_s = 0.0, _RETRY_S / 2

    def back_off(self, share: float) -> None:
        if self._calm_s > _CALM_S or self.value == 1:  # a relapse, so wait longer before the next
            self._patience_s *= 2
        self.value = share * self.value if share * self.value > _LEAST_WEIGHT else 0.0
        self._calm_s = 0.0

    def rest(self, dt: float) -> None:
        self._calm_s += dt
        if self._calm_s > self._patience_s:
            self.value = min(self.value + _RECOVERY * dt, 1.0)


class OscillationWatch:
    """`ceilings` is the weight that each axis may have. North and east share theirs."""

    def __init__(self, large_swing: Vector, noise: Vector = ZERO) -> None:
        """`noise` (m/s^2 RMS) is what the feedforward usually carries."""
        pairs = zip(large_swing, noise, strict=True)
        self._large_swing = [max(swing, _SWING_OVER_NOISE * rms) for swing, rms in pairs]
        self._restart()

    def forgive(self) -> None:
        if self.has_backed_off:
            self._restart()

    def _restart(self) -> None:
        lags_s = (_LAGS_S[0], *_LAGS_S)
        self._axes = [_AxisWatch(*pair) for pair in zip(self._large_swing, lags_s, strict=True)]
        self._groups = _Ceiling(), _Ceiling()
        self._slow_steps = Decimator(_SLOW_STEP_S)
        self.ceilings: Vector = (1.0, 1.0, 1.0)
        self.has_backed_off = False

    def update(
        self, dt: float, feedforward: Vector, error: Vector, weights: Vector, is_exact: bool
    ) -> None:
        """`error` is the velocity's (m/s). Only large swings count unless it `is_exact`, which
        means that it leaves the planned motion out."""
        horizontal, vertical = self._groups
        slow_s = self._slow_steps.tick(dt)
        for axis, watch in enumerate(self._axes):
            share = watch.back_off(
                dt, slow_s, feedforward[axis], error[axis], weights[axis], is_exact
            )
            if share < 1:
                (horizontal if axis < 2 else vertical).back_off(share)
                for other in self._axes[:2] if axis < 2 else self._axes[2:]:
                    other.restart()
        horizontal.rest(dt)
        vertical.rest(dt)
        self.ceilings = horizontal.value, horizontal.value, vertical.value
        self.has_backed_off = horizontal.value < 1 or vertical.value < 1
