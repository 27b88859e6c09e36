"""The timers of the flight path. Times are in seconds."""

import math


class Hysteresis:
    """Follows a condition: on once it has held for `on_s`, off once it has failed for `off_s`."""

    def __init__(self, on_s: float = 0.0, off_s: float = 0.0) -> None:
        self._on_s, self._off_s = on_s, off_s
        self.reset()

    def reset(self) -> None:
        self.is_on, self._pending_s = False, 0.0

    def update(self, dt: float, condition: bool = True) -> bool:
        if condition == self.is_on:
            self._pending_s = 0.0
            return condition
        self._pending_s += dt
        delay_s = self._off_s if self.is_on else self._on_s
        if self._pending_s > delay_s or not delay_s:
            self.is_on, self._pending_s = condition, 0.0
        return self.is_on


class Decimator:
    """Lets slow work run once in each period, at any sample rate."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self.reset()

    def reset(self) -> None:
        self._waited_s = 0.0

    def tick(self, dt: float, early_s: float = 0.0) -> float:
        """The time since the work was last due, if it is due now or within `early_s`. Else 0."""
        waited_s = self._waited_s + dt
        is_due = waited_s > self._period_s - early_s
        self._waited_s = 0.0 if is_due else waited_s
        return waited_s if is_due else 0.0


class Stopwatch:
    """The time since something last happened, which is infinite before the first time."""

    def __init__(self) -> None:
        self._started = -math.inf

    def elapsed(self, now: float) -> float:
        return now - self._started

    def restart(self, now: float) -> float:
        """Gives the time that had elapsed."""
        elapsed, self._started = now - self._started, now
        return elapsed
