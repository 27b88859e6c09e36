"""What each way of wiring the node offers. No ROS."""

from typing import NamedTuple

from coupled_dob.vehicle.px4_topics import PX4_TOPICS


class Interface(NamedTuple):
    controller: str  # unless a parameter names another
    odometry_topic: str
    thrust_topic: str
    thrust_remedy: str
    has_mode: bool = True  # without a mode topic, a fresh thrust command means "in control"
    has_twist: bool = True  # nav_msgs/Odometry, whose frame is then checked
    sees_reference: bool = True  # what the controller is asked to fly
    may_rewrite: bool = True  # that reference, as the path follower must
    takes_feedforward: bool = False  # as an acceleration alone, which then carries the probe too

    @property
    def may_probe(self) -> bool:
        return self.may_rewrite or self.takes_feedforward


NO_THRUST_FROM_ARDUPILOT = (
    "on ArduPilot only a trained model flies, with the setpoints passing through the node; run"
    " calibrate.launch.py"
)
INTERFACES = {
    "px4": Interface(
        "px4",
        PX4_TOPICS["VehicleOdometry"],
        PX4_TOPICS["VehicleAttitudeSetpoint"],
        "stock PX4 exports none: fly a model that this release trained, with the setpoints passing"
        " through the node, or add vehicle_attitude_setpoint to dds_topics.yaml and rebuild",
        has_twist=False,
    ),
    "mavros": Interface(
        "px4",
        "mavros/local_position/odom",
        "mavros/setpoint_raw/target_attitude",
        "have PX4 stream ATTITUDE_TARGET (message 83)",
    ),
    "odometry": Interface(
        "force_vector",
        "odom",
        "thrust",
        "publish the commanded thrust as a geometry_msgs/Vector3Stamped, or set thrust_source",
        has_mode=False,
        sees_reference=False,
        may_rewrite=False,
        takes_feedforward=True,
    ),
}
