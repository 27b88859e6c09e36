"""Watches how the odometry arrives: whether it stops, stalls, or keeps coming but late."""

import math

from coupled_dob.vehicle.timing import Hysteresis, Stopwatch

_SHARED_CLOCK_S = 1.0
_JUMP_S = 0.1
_DRIFT = 0.005  # s/s: far more than between two real clocks
_KEEPS_TIME_S, _STEADY_S = 5.0, 0.02
_FORGET_S = 10.0
_PERSISTS_S = 0.25
_GAP_MEMORY_S = 4.0
_STEP_S = 0.02  # less is jitter
_ARRIVAL_MEMORY_S, _FURTHEST_S = 0.2, 0.15
_STALL_S, _LONGEST_WAIT_S = 0.025, 1.0  # the first is beyond the usual wait


class LinkMonitor:
    """A stamp on the host's own clock shows its age outright.

    On any other clock only a change shows, and a simulator that has lost time looks the same. So
    there it counts only after the clock has kept time for a while, and is forgotten in the end.
    `host_offset_s` turns `now` into the clock that time-synchronised stamps are on.
    `usual_arrival` is when the last sample would have come over a link without bunches or stalls.
    """

    def __init__(self, delay_s: float, tolerance_s: float, period_s: float) -> None:
        self._usual_s, self._tolerance_s, self._usual_wait_s = delay_s, tolerance_s, period_s
        self.since_heard, self._since_stall = Stopwatch(), Stopwatch()
        self.host_offset_s, self._usual_gap_s = 0.0, period_s  # the gap is that between bunches
        self._t = self._earliest = self.usual_arrival = math.nan
        self._stamp, self._since_stamp, self._stepped_back_s = math.nan, Stopwatch(), 0.0
        self._is_shared: bool | None = None
        self._keeps_time = Hysteresis(on_s=_KEEPS_TIME_S)
        self._late, self._long_late = Hysteresis(on_s=_PERSISTS_S), Hysteresis(on_s=_FORGET_S)

    @property
    def is_late(self) -> bool:
        return self._late.is_on

    def has_stalled(self, now: float, delay_s: float) -> bool:
        """So lately that what was sent a round trip of `delay_s` ago may have been held up too."""
        return self._since_stall.elapsed(now) < delay_s + _STALL_S

    def note_stamp(self, now: float, stamp: float) -> None:
        """Of every message. A link makes a sample wait, where a clock's step only moves its stamp.

        So a true step lies between the wait and the usual period, and the rest is the clock's.
        """
        step, self._stamp = stamp - self._stamp, stamp
        wait_s = self._since_stamp.restart(now)
        least, most = min(wait_s, self._usual_wait_s), max(wait_s, self._usual_wait_s)
        stepped_s = step - min(max(step, least), most)
        if step and _STEP_S < abs(stepped_s) < math.inf:
            self._stepped_back_s = max(self._stepped_back_s - stepped_s, 0.0)

    def update(self, now: float, t: float, sampled_s: float = 0.0) -> None:
        """`t` is the stamp, and `sampled_s` the step on the sample clock, or 0 after a break."""
        wait_s = min(self.since_heard.restart(now), _LONGEST_WAIT_S)
        if wait_s > self._usual_gap_s + _STALL_S:
            self._since_stall.restart(now)
        # A gap that keeps coming back is no stall, however much shorter the others are.
        faded_s = self._usual_gap_s * (1 - min(wait_s, _STALL_S) / _GAP_MEMORY_S)
        self._usual_gap_s = max(faded_s, min(wait_s, self._usual_gap_s + _STALL_S))
        self._usual_wait_s += 0.05 * (wait_s - self._usual_wait_s)
        age, dt, self._t = now + self.host_offset_s - self._stepped_back_s - t, t - self._t, t
        late_s = now - self.usual_arrival - sampled_s
        is_usual = abs(late_s) < _FURTHEST_S and sampled_s > 0
        self.usual_arrival = now - late_s / (1 + sampled_s / _ARRIVAL_MEMORY_S) if is_usual else now
        if self._is_shared is None:
            self._is_shared = -_STEADY_S < age < _SHARED_CLOCK_S
        elif dt < 0 or age < self._earliest - _JUMP_S and age < -_STEADY_S:
            self._is_shared = False
        if not dt > 0 or (self._long_late.is_on and not self._is_shared):
            self._earliest = age
            for timer in (self._keeps_time, self._late, self._long_late):
                timer.reset()
            return
        self._earliest = min(self._earliest + _DRIFT * dt, age)
        beyond = age - (min(self._earliest, self._usual_s) if self._is_shared else self._earliest)
        if self._is_shared or self._keeps_time.is_on:
            self._late.update(dt, beyond > self._tolerance_s)
            self._long_late.update(dt, beyond > self._tolerance_s)
        else:
            self._keeps_time.update(dt, beyond <= _STEADY_S)
            self._earliest = age if beyond > _STEADY_S else self._earliest
