"""Checks how the feedforward reaches the user's own controller. No ROS."""

from collections.abc import Iterator

from coupled_dob.ros.doctor.survey import FAULT, FINE, NOTE, Endpoint, Finding, Survey
from coupled_dob.vehicle.planner import Kind

UNPROBED = (
    "it was not trained on a probe under this controller, so it is gentle and knows no contact;"
    " run calibrate.launch.py with interface:=odometry"
)

_ONLOOKERS = ("coupled_dob", "calibration", "rosbag2", "_ros2cli", "plotjuggler", "foxglove", "rqt")


def own_wiring(survey: Survey) -> Iterator[Finding]:
    topic, passed = (
        survey.topics.get("feedforward", "/coupled_dob/feedforward"),
        survey.topics.get("setpoint", ""),
    )
    adders, takers = (_others(survey.subscribers.get(each, [])) for each in (topic, passed))
    if twice := sorted(set(adders) & set(takers)):
        text = f"{twice[0]} takes both {topic} and {passed}, and would add it twice; keep one"
        yield Finding(FAULT, "feedforward", text)
    elif takers or (adders and not passed):
        yield Finding(
            FINE, "feedforward", f"{passed or topic} goes to {', '.join(sorted(takers or adders))}"
        )
    else:
        remedy = "have the controller add it, or set setpoint_topic to the controller's reference"
        remedy = "remap the controller's reference to it" if passed else remedy
        yield Finding(FAULT, "feedforward", f"no controller takes {passed or topic}; {remedy}")
    reference = survey.topics.get("planner", "reference")
    if writers := _others(survey.publishers.get(passed, [])):
        text = f"{writers[0]} publishes on {passed}, past the observer; remap it to {reference}"
        yield Finding(FAULT, "setpoint", text)
    kind = survey.planner.kind
    if kind is Kind.TRAJECTORY:
        yield Finding(FINE, "reference", f"it is {kind.value}")
    elif kind is Kind.NONE:
        text = f"nothing arrives on {reference}; with it the node tracks a brisk path better"
        yield Finding(NOTE, "reference", text)
    else:
        text = f"it holds {kind.value}; only one with velocity and acceleration is fed forward"
        yield Finding(NOTE, "reference", text)


def _others(endpoints: list[Endpoint]) -> list[str]:
    return [endpoint.node for endpoint in endpoints if not endpoint.node.startswith(_ONLOOKERS)]
