"""One axis under the user's own controller, whose command gives the reference. Linearised.

Whatever the node believes wrongly of that controller or of the link moves the rebuilt reference,
and so closes a loop. Its margin holds with a reference, and with the lead that stands in for one.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.feedforward.error_observer import FeedbackTuning
from coupled_dob.feedforward.fit.closed_loop import (
    SWINGS,
    Believed,
    Cascade,
    ClosedLoop,
    NoiseRule,
    Response,
)
from coupled_dob.feedforward.lead import lead_weights
from coupled_dob.identification.candidate import Candidate
from coupled_dob.identification.knowledge import signed_margins
from coupled_dob.identification.noise import Noise
from coupled_dob.vehicle.cascade import D_DELAY_S, AxisGains

_LEADS = np.geomspace(30.0, 2.0, 30)  # rad/s, best first
_MOST_LEAD = 2.0  # of the command: it scales noise, and whatever the gains are later changed by
_COPY_MARGIN = 0.3
_MOST_RETURNED = 0.4  # of the lead, through what is believed wrongly


class CommandLoop(ClosedLoop):
    """`lead` is the bandwidth of that lead, in rad/s; 0 where none is safe."""

    # A lab's state estimate is mostly white, and plain observers multiply that by 3 to 5. The
    # attitude loop smooths it away, but vertically it goes straight to the motors.
    horizontal_noise, vertical_noise = NoiseRule(4.0, 0.15), NoiseRule(1.8)
    more_starts = ((25.0, 1.0),)

    def __init__(self, vehicles: Sequence[Candidate], believed: Believed, noise: Noise) -> None:
        super().__init__(vehicles, believed, noise)
        s, dynamics = self._s, believed.dynamics
        # A load's swing grows by its share of the mass, times ω², times what the vehicle yields.
        self._swing_weights = (self.frequencies / SWINGS[1]) ** 2
        on_velocity, on_position = believed.gains.response(s, D_DELAY_S)
        self._law = on_velocity + on_position / s
        self._vehicle = dynamics.gain * dynamics.response(s) / (s + dynamics.drag)
        self.lead = float(next(filter(self._is_safe, _LEADS), 0.0))
        self._copies = [self._copy(self.lead), (self._vehicle, 0 * s)]

    def _responses(self, tuning: FeedbackTuning, without_feedback: bool) -> Iterator[Response]:
        """The errors are the velocity's and its sum, less the copy's. No position is read."""
        cascade = self._kinds[0]
        from_velocity, from_position, from_itself = self.response(tuning, cascade.believed, True)
        from_velocity = from_velocity + from_position / self._s
        echo, from_itself = from_itself[-1], from_itself * self._known_links
        for motion, led in self._copies:
            passed = (led * (1 - from_itself) - from_velocity * motion) / (1 + self._law * motion)
            yield Response(
                cascade,
                from_velocity + passed * (self._law - self._control(cascade)),
                0 * from_position[None],
                from_itself + passed * (cascade.links - self._known_links),
                echo,
                True,
            )

    def _handover(self, believed: AxisGains, gains: AxisGains) -> Array:
        """Nothing is handed to its integrator."""
        return np.ones_like(self._s)

    def _control(self, cascade: Cascade) -> Array:
        return np.asarray(cascade.on_velocity + cascade.on_position / self._s)

    def _lead(self, bandwidth: float) -> Array:
        if not bandwidth:
            return 0 * self._s
        weights = lead_weights(self.believed.dynamics, self.believed.link_delay_s, bandwidth)
        return np.asarray(np.polyval(weights[::-1], self._s) / (1 + self._s / bandwidth) ** 3)

    def _copy(self, bandwidth: float) -> tuple[Array, Array]:
        """The copy's velocity, and what is added, for each unit of its command."""
        dynamics, link, lead = self.believed.dynamics, self._known_links[0], self._lead(bandwidth)
        drag = dynamics.drag / dynamics.gain
        motion = self._vehicle * (1 + link * lead) / (1 - self._vehicle * link * drag)
        return motion, lead + drag * motion

    def _is_safe(self, bandwidth: float) -> bool:
        """The copy must be stable, and so must the lead's loop on each plausible vehicle."""
        motion, led = self._copy(bandwidth)
        distance, cascade = 1 + self._law * motion, self._kinds[0]
        wrong = (
            cascade.links - self._known_links + cascade.reach * (self._law - self._control(cascade))
        )
        if np.abs(led / distance * wrong).max() > _MOST_RETURNED:
            return False
        margin = signed_margins(distance * (self._s / (self._s + 1)) ** 3, distance)
        return bool(np.abs(self._lead(bandwidth)).max() < _MOST_LEAD and margin > _COPY_MARGIN)
