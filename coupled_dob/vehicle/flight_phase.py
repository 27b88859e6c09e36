"""Whether the vehicle has left the ground, with or without a land detector.

On the ground an observer reads the floor's push as a disturbance. PX4 clears `landed` as its
take-off ramp begins, seconds before lift-off, and sets it a second after touchdown, so motion
has to confirm both.
"""

from enum import Enum

from coupled_dob.vehicle.phase_signs import PhaseSigns, Sign
from coupled_dob.vehicle.sync import Sample


class Phase(Enum):
    UNKNOWN = "not yet seen to fly or to rest"
    LANDED = "at rest on the ground"
    FLYING = "in free flight"
    TOUCHING = "seems to touch the ground, which nothing confirms yet"
    REPORTED = "on the ground by the autopilot's word, which nothing confirms yet"


# Each row is (from, on this sign, to). A sample goes through them in this order.
TRANSITIONS = (
    (tuple(Phase), Sign.IDLING, Phase.LANDED),
    ((Phase.UNKNOWN, Phase.LANDED, Phase.REPORTED), Sign.CLIMBED, Phase.FLYING),
    ((Phase.UNKNOWN, Phase.LANDED, Phase.REPORTED), Sign.CARRIED, Phase.FLYING),
    ((Phase.FLYING,), Sign.CONTACT, Phase.TOUCHING),
    ((Phase.TOUCHING,), Sign.FREE, Phase.FLYING),
    ((Phase.UNKNOWN,), Sign.REPORT, Phase.LANDED),
    ((Phase.FLYING, Phase.TOUCHING), Sign.REPORT, Phase.REPORTED),
    ((Phase.REPORTED,), Sign.SURE_REPORT, Phase.LANDED),
)


class FlightPhase:
    def __init__(self, hover_thrust: float) -> None:
        self.phase, self.has_land_detector = Phase.UNKNOWN, False
        self._signs = PhaseSigns(hover_thrust)

    def update(
        self,
        sample: Sample,
        grounded: bool,
        asked_sink: float | None = None,
        disarmed: bool = False,
        is_pressing: bool = False,
    ) -> bool:
        """Whether it is flying. `grounded` is the autopilot's word: disarmed, landed or in contact.

        `asked_sink` (m/s) comes with a thrust that was rebuilt from setpoints. That one is no
        proof of flight. `is_pressing` is whether more effort has failed to sink the vehicle.
        """
        phase, signs = self.phase, self._signs
        seen = signs.of_landing(sample, grounded, asked_sink, disarmed, is_pressing)
        if phase is Phase.TOUCHING and signs.has_moved(sample):
            seen.append(Sign.FREE)
        elif phase is Phase.FLYING and not seen:  # as on nearly every sample
            return True
        if phase not in (Phase.FLYING, Phase.TOUCHING) and Sign.IDLING not in seen:
            is_trusted = asked_sink is None or self.has_land_detector
            seen += signs.of_take_off(sample, asked_sink is None, is_trusted, phase is Phase.LANDED)
        if grounded or Sign.IDLING in seen:
            signs.forget_take_off()
        for sources, sign, target in TRANSITIONS:
            if sign in seen and phase in sources:
                phase = target
        self.phase = phase
        return phase is Phase.FLYING
