"""Whether the vehicle is held, sideways or vertically, from the first sign until it is free.

`asked` is the velocity that the cascade asks for. `effort` is the feedback, and `total` is that
with PX4's integrator. Vectors are as for the signs.
"""

import math

from coupled_dob.feedforward.constraint_signs import QuickRise, SlowRise, SuddenStop, along

_FREED_M, _LEFT_M = 0.05, 0.15  # beyond where it was held, or back from there
_ASIDE = 0.1  # m/s
_SLOWEST_COLLISION = 0.2  # m/s: gusts stop a slower vehicle
_SLOWEST_DESCENT, _FASTEST_LANDING = 0.05, 0.5  # m/s; the second is sideways
_STILL, _OFF_THE_FLOOR_M = 0.12, 0.02  # m/s, m
_PRESSING = 0.08  # m/s


class _Constraint:
    """`barred` is the direction in which the vehicle cannot go, and 0 while it is free."""

    def __init__(self, quick: QuickRise) -> None:
        self.barred: complex = 0.0
        self._held_position: complex = 0.0
        self._quick, self._slow = quick, SlowRise()

    @property
    def usual_effort(self) -> complex:
        """From before it was held."""
        return self._quick.usual_effort

    def clear(self) -> None:
        self.barred, self._slow = 0.0, SlowRise()
        self._quick.forget()

    def _is_free(self, position: complex, asked: complex) -> bool:
        moved = along(position - self._held_position, self.barred)
        return not (-_LEFT_M < moved < _FREED_M and along(asked, self.barred) > 0)


class Wall(_Constraint):
    """Whatever holds the vehicle sideways: also a line, or friction."""

    def __init__(self) -> None:
        super().__init__(QuickRise(stuck_s=0.12, pushed_s=1.2, rise_s=0.7))
        self._stop = SuddenStop(_SLOWEST_COLLISION)

    def clear(self) -> None:
        super().clear()
        self._stop.forget()

    def watch(
        self,
        dt: float,
        position: complex,
        velocity: complex,
        asked: complex,
        error: complex,
        effort: complex,
    ) -> None:
        """`error` is the vehicle's distance from where it should be."""
        self._held_position = position
        self.barred = self._stop.barred(dt, velocity, asked) or self._quick.barred(
            dt, position, abs(velocity), error, effort
        )

    def watch_slowly(self, dt: float, position: complex, asked: complex, total: complex) -> None:
        self.barred = self.barred or self._slow.barred(dt, position, asked, total)

    def release_if_free(self, position: complex, asked: complex, pull: complex) -> None:
        """`pull` is the position loop's part of `asked`. One across the barred way ends it too."""
        is_blown_aside = abs(along(1j * pull, self.barred)) > max(along(pull, self.barred), _ASIDE)
        if is_blown_aside or self._is_free(position, asked):
            self.clear()


class FloorOrCeiling(_Constraint):
    """Whatever holds the vehicle vertically: also a tether.

    A load let go looks the same for a moment, and more thrust tips nothing over, so it is patient.
    `has_stopped` is not. Gusts and noise also stop a descent, so that ends as the descent goes on.
    """

    def __init__(self) -> None:
        super().__init__(QuickRise(stuck_s=0.5, pushed_s=2.0, rise_s=2.0))
        self._stop, self._floor = SuddenStop(_SLOWEST_DESCENT), math.nan
        self.has_stopped = self.is_pressing = False  # the second: on what stopped it, and in vain

    def clear(self) -> None:
        super().clear()
        self._stop.forget()
        self.has_stopped = self.is_pressing = False

    def watch(self, dt: float, down: float, sink: float, sideways: float, asked: float) -> None:
        if self.barred and self._is_free(down, asked):
            self.clear()
        stops = self._stop.barred(dt, sink, asked).real > 0 and sideways < _FASTEST_LANDING
        if self.has_stopped:
            is_there = abs(down - self._floor) < _OFF_THE_FLOOR_M
            self.has_stopped = is_there and asked > 0.5 * _SLOWEST_DESCENT
        elif stops:
            self.has_stopped, self._floor = True, down
        self.is_pressing = self.has_stopped and self.barred.real > 0 and asked > _PRESSING

    def watch_slowly(
        self, dt: float, down: float, sink: float, asked: float, effort: float, total: float
    ) -> None:
        # The error of a second to come. That from the reference vanishes once the effort clips.
        error = -asked if abs(sink) < _STILL else 0.0
        self._held_position = down
        self.barred = self._quick.barred(dt, down, 0.0, error, effort) or self._slow.barred(
            dt, down, asked, total
        )
