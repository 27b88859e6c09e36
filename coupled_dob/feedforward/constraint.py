"""Tells a constraint from a disturbance: a wall, a line or friction does not yield to more effort.

A disturbance first pushes the vehicle away, and then gives way. At a constraint the vehicle stops,
or never starts, and the error stays while the effort rises. Only north and east are watched:
vertically, a load let go looks the same for a moment, and PX4 clamps that integrator itself.

Vectors are complex numbers, north + j east.
"""

_LEAST_ERROR_M = 0.025
_STUCK_M, _STUCK_S = 0.02, 0.12  # it moves less than this, for this long
_PUSHED_M, _PUSHED_S = 0.007, 0.4  # lately moved away by this much, it met a disturbance
_RISE, _RISE_S = 0.7, 0.7  # m/s^2 of effort, over its mean of this time
_RISE_WITH_SPEED = 1.0  # 1/s: at speed, drag and lag ask for effort across the path
_FREED_M, _LEFT_M = 0.05, 0.15  # beyond where it was held, or back from there
_ASIDE = 0.1  # m/s


class Constraint:
    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.is_held = False
        self._barred = self._stuck_at = self._usual_position = self._usual_effort = 0j
        self._stuck_s = 0.0
        self._is_new = True

    def watch(
        self, dt: float, position: complex, speed: float, error: complex, effort: complex
    ) -> None:
        """`error` is the vehicle's distance from the reference, and `effort` the feedback w."""
        if self._is_new:
            self._usual_position, self._usual_effort, self._is_new = position, effort, False
        self._usual_position += (position - self._usual_position) * dt / (dt + _PUSHED_S)
        self._usual_effort += (effort - self._usual_effort) * dt / (dt + _RISE_S)
        if not abs(error) > _LEAST_ERROR_M:
            self._stuck_s = 0.0
            return
        self._barred = -error / abs(error)
        if not (self._stuck_s and abs(self._along(position - self._stuck_at)) < _STUCK_M):
            self._stuck_at, self._stuck_s = position, 0.0
        self._stuck_s += dt
        self.is_held = (
            self._stuck_s > _STUCK_S
            and self._along(position - self._usual_position) > -_PUSHED_M
            and self._along(effort - self._usual_effort) > _RISE + _RISE_WITH_SPEED * speed
        )

    def release_if_free(self, position: complex, wanted: complex, pull: complex) -> None:
        """`wanted` is the velocity that the cascade asks for, and `pull` its position loop's part.

        Asking for none ends it too, and so does a pull that is mostly across the barred way.
        """
        moved = self._along(position - self._stuck_at)
        is_blown_aside = abs(self._along(1j * pull)) > max(self._along(pull), _ASIDE)
        if is_blown_aside or not (-_LEFT_M < moved < _FREED_M and self._along(wanted) > 0):
            self.clear()

    def _along(self, vector: complex) -> float:
        return (vector * self._barred.conjugate()).real
