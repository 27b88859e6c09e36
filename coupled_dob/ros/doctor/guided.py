"""The doctor's checks of ArduPilot's parameters. No ROS."""

from collections.abc import Iterator

from coupled_dob.ardupilot.parameters import Parameters, hazard_of
from coupled_dob.feedforward.trained import FeedforwardModel
from coupled_dob.onboard.interfaces import NO_THRUST_FROM_ARDUPILOT
from coupled_dob.ros.doctor.survey import FAULT, FINE, Finding, Survey


def guided_safety(survey: Survey) -> Finding:
    if hazard := hazard_of(survey.parameters):
        return Finding(FAULT, "autopilot", hazard)
    return Finding(FINE, "autopilot", "ArduPilot, set to stop soon if the node dies")


def guided_gains(survey: Survey, trained: FeedforwardModel | None) -> Iterator[Finding]:
    if not trained:
        yield Finding(FAULT, "model", NO_THRUST_FROM_ARDUPILOT)
    elif not hazard_of(survey.parameters):
        change = Parameters.of(survey.parameters).change_from(trained.gains.parameters)
        yield Finding(FAULT if change else FINE, "gains", change or "ArduPilot's are the model's")
