"""Keeps the feedback from hurrying the vehicle past a waypoint.

At its tilt limit PX4 winds its integrator backwards, and that brakes the arrival. The observer
would take it for a headwind. Vectors are complex numbers, north + j east.
"""

from coupled_dob.feedforward.constraint_signs import along

_ARRIVED = 0.1  # m/s


class Arrival:
    """It lasts from a limit of PX4's, on the way to a resting setpoint, until the vehicle stops.

    `withheld` is what was last taken from the feedback (m/s^2).
    """

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._course = self.withheld = 0j

    @property
    def is_under_way(self) -> bool:
        return bool(self._course)

    def allowed(self, feedback: complex, velocity: complex, is_limited: bool) -> complex:
        """The feedback, less any push along the course. It may still brake and steer."""
        if is_limited and velocity:
            self._course = velocity / abs(velocity)
        if not along(velocity, self._course) > _ARRIVED:
            self.clear()
        self.withheld = max(along(feedback, self._course), 0.0) * self._course
        return feedback - self.withheld
