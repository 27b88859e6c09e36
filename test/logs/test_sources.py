"""Topics that could serve, commands as people send them, and sources that disagree."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support import logs

from coupled_dob import LogError, LogOptions, read_flight
from coupled_dob.logs import bag_storage, layouts
from coupled_dob.logs.agreement import twist_misfit, unfollowed_setpoints
from coupled_dob.logs.bag_writer import BagWriter
from coupled_dob.logs.reader import survey
from coupled_dob.logs.recording import describe_topic
from coupled_dob.sim.fleet import training_task
from coupled_dob.sim.fly import fly_probe
from coupled_dob.sim.record import as_logged
from coupled_dob.sim.scenario import Scenario
from coupled_dob.sim.trials import draw_real_vehicle
from coupled_dob.vehicle.frames import multiply, rotate

HEADER, THRUST = "std_msgs/Header header\n", "geometry_msgs/Vector3 thrust\n"
DEFINITIONS = {
    "RollPitchYawrateThrust": f"{HEADER}float64 roll\nfloat64 pitch\nfloat64 yaw_rate\n{THRUST}",
    "AttitudeThrust": f"{HEADER}geometry_msgs/Quaternion attitude\n{THRUST}",
    "RateThrust": f"{HEADER}geometry_msgs/Vector3 angular_rates\n{THRUST}",
}


@pytest.fixture(scope="module")
def samples(outcome):
    return logs.telemetry(outcome)[:2800:4]


@pytest.fixture
def write(samples, tmp_path):
    """A bag of what `messages(sample)` gives: (topic, type, fields)."""

    def write_bag(messages):
        with BagWriter(tmp_path / "bag") as bag:
            topics = set()
            for sample in samples:
                for order, (topic, msgtype, fields) in enumerate(messages(sample)):
                    package, _, name = msgtype.split("/")
                    if topic not in topics:
                        is_mavros = package == "mavros_msgs"
                        text = layouts.mavros_layout(name) if is_mavros else DEFINITIONS.get(name)
                        bag.add_topic(topic, name, text, package)
                        topics.add(topic)
                    bag.write_ros(topic, round(1e9 * sample.odometry.t) + 500_000 * order, fields)
        return tmp_path / "bag"

    return write_bag


def moved(sample, **changes):
    return sample._replace(odometry=sample.odometry._replace(**changes))


def turned(sample, angle):
    """Its odometry, in a world that is turned about the vertical."""
    turn, odometry = (math.cos(angle / 2), 0, 0, math.sin(angle / 2)), sample.odometry
    vectors = {name: rotate(turn, getattr(odometry, name)) for name in ("position", "velocity")}
    return moved(sample, attitude=multiply(turn, odometry.attitude), **vectors)


def own(sample):
    return logs.ros_messages(sample, "odometry")


def command(sample, kind):
    """Unstamped. The vehicle faces north, which is a quarter turn in ENU."""
    target, lift = logs.ros_messages(sample, "mavros")[-1][2], np.linalg.norm(sample.thrust)
    vector, thrust = own(sample)[1][2]["vector"], {"thrust": {"z": lift}}
    forward, left, up = vector["y"], -vector["x"], vector["z"]
    angles = {"roll": -math.asin(left / lift), "pitch": math.atan2(forward, up)}
    topic, package, fields = {
        "Vector3Stamped": ("/thrust", "geometry", {"vector": vector}),
        "Vector3": ("/thrust", "geometry", vector),
        "WrenchStamped": ("/thrust", "geometry", {"wrench": {"force": vector}}),
        "AttitudeThrust": ("/command/x", "mav", {"attitude": target["orientation"], **thrust}),
        "RollPitchYawrateThrust": ("/command/x", "mav", angles | thrust),
        "RateThrust": ("/command/x", "mav", thrust),
    }[kind]
    return topic, f"{package}_msgs/msg/{kind}", fields


@pytest.mark.parametrize("kind", ["Vector3Stamped", "Vector3", "WrenchStamped", *DEFINITIONS])
def test_unstamped_odometry_and_commands_of_each_kind_are_read(write, samples, kind):
    def messages(sample):
        topic, msgtype, fields = own(sample)[0]
        return (topic, msgtype, {**fields, "header": {}}), command(sample, kind)

    flight = read_flight(write(messages))
    assert flight.usable_s > 20
    sent = np.array([sample.thrust for sample in samples[:-1]])
    missed = np.abs(flight.thrust[1:] - sent)[flight.airborne[1:]]
    assert missed.max() < (0.06 if kind == "RateThrust" else 1e-3)  # which has no commanded tilt


def test_of_two_odometries_the_one_that_serves_is_taken(write):
    def messages(sample):
        idle = own(moved(sample, velocity=(0, 0, 0), position=(0, 0, 0)))[0]
        return ("/a_wheel_odom", *idle[1:]), *own(sample)

    flight = read_flight(write(messages))
    assert (flight.topics[0].name, flight.usable_s > 20) == ("/odom", True)


def test_two_that_both_serve_are_a_question(write):
    with pytest.raises(LogError, match="add --topic odometry=NAME"):
        read_flight(write(lambda sample: (("/truth", *own(sample)[0][1:]), *own(sample))))


@pytest.mark.parametrize("degrees", [0, 30, 180])
def test_a_camera_s_odometry_serves_mavros_unless_its_world_is_turned(write, degrees):
    def messages(sample):
        camera = own(turned(sample, math.radians(degrees)))[0]
        return ("/vio/odometry", *camera[1:]), logs.ros_messages(sample, "mavros")[-1]

    flight = survey(write(messages), LogOptions())
    assert (flight.controller, flight.usable_s > 20) == ("px4", True)
    found = [float(word) for word in flight.problem.split() if word.isdigit()]
    assert found == approx([degrees] * bool(degrees), abs=4)


@pytest.mark.parametrize("scale", [0.0, 0.01, -1.0])
def test_a_twist_that_does_not_fit_the_positions_is_named(write, scale):
    bag = write(lambda s: own(moved(s, velocity=np.multiply(scale, s.odometry.velocity))))
    with pytest.raises(LogError, match="twist|velocity|ENU") as refusal:
        read_flight(bag)
    assert "never airborne" not in str(refusal.value)


def test_a_poor_estimator_s_wander_in_slow_flight_is_no_misfit_of_the_twist(flight):
    wander = 0.4 * np.sin(np.outer(flight.elapsed_s, (0.7, 0.9, 0.5)))  # 0.35 m/s RMS
    slow = replace(flight, position=0.2 * flight.position + wander, velocity=0.2 * flight.velocity)
    assert twist_misfit(slow) == ""
    assert "does not fit" in twist_misfit(replace(slow, velocity=100 * slow.velocity))


def test_a_second_vehicle_on_the_same_topics_is_named(write):
    def messages(sample):
        bench = moved(sample, t=sample.odometry.t + 0.002, position=(0, 0, 0), velocity=(0, 0, 0))
        return *own(sample), own(bench)[0]

    with pytest.raises(LogError, match="a second vehicle"):
        read_flight(write(messages))


def test_a_recorder_s_gaps_are_named(write):
    with pytest.raises(LogError, match="gaps") as refusal:
        read_flight(write(lambda sample: own(sample) * (sample.odometry.t % 1.9 > 0.25)))
    assert "longer flight" not in str(refusal.value)


@pytest.mark.parametrize("degrees", [0, 90])
def test_a_planner_s_topics_are_joined_and_must_be_in_the_odometry_s_frame(write, degrees):
    def messages(sample):
        asked = turned(sample, math.radians(degrees)).odometry
        place, speed = (
            logs.xyz(logs.NED_TO_ENU.apply(x)) for x in (sample.position, asked.velocity)
        )
        setpoint = "setpoint_position/local", "PoseStamped", {"pose": {"position": place}}
        if sample.odometry.t > 10:
            setpoint = "setpoint_velocity/cmd_vel_unstamped", "Twist", {"linear": speed}
        planned = f"/mavros/{setpoint[0]}", f"geometry_msgs/msg/{setpoint[1]}", setpoint[2]
        return *logs.ros_messages(sample, "mavros")[:-1], planned

    flight = survey(write(messages), LogOptions())
    assert flight.usable_s > 20
    assert ("does not follow the setpoints" in flight.problem) == bool(degrees)


def test_the_probe_of_a_vehicle_that_wanders_is_not_taken_for_a_wrong_frame():
    flight = as_logged(fly_probe(Scenario(path="probe", exports_thrust=False), 0))
    wander = 0.6 * np.sin(np.outer(flight.elapsed_s, (0.9, 1.3, 0.0)))
    assert not unfollowed_setpoints(replace(flight, velocity=flight.velocity + wander))


def test_the_probe_of_a_vehicle_that_rings_is_not_taken_for_a_wrong_frame():
    slow = training_task(draw_real_vehicle(3026, "px4"))
    assert as_logged(fly_probe(slow, 4026)).usable_s > 40


@pytest.mark.parametrize("name", ["log.csv", "log.ulg", "log.mcap"])
def test_a_log_beyond_the_limit_is_refused_at_once(tmp_path, name):
    with (tmp_path / name).open("wb") as file:
        file.truncate(bag_storage.MAX_BYTES + 1)
    with pytest.raises(LogError, match="over the limit of 4 GiB"):
        read_flight(tmp_path / name)


def test_a_bag_with_too_many_messages_is_refused(bag, monkeypatch):
    monkeypatch.setattr(bag_storage, "MAX_MESSAGES", 1000)
    with pytest.raises(LogError, match="over the limit of 1000"):
        read_flight(bag)


@pytest.mark.parametrize(
    ("changed_s", "flown", "warns"), [(0.5, 3, False), (20, 3, True), (1e3, 2, False)]
)
def test_a_ulog_s_gains_are_those_that_were_flown(outcome, tmp_path, changed_s, flown, warns):
    name, path = "MPC_XY_VEL_P_ACC", tmp_path / "log.ulg"
    flight = read_flight(
        logs.write_ulog(path, outcome, parameters={name: 2}, change=(changed_s, name, 3))
    )
    assert (flight.gains.horizontal.velocity_p, bool(flight.warnings)) == (flown, warns)


@pytest.mark.parametrize(
    ("name", "least_s", "said", "unsaid"),
    [
        ("cmd_vel_local", 40, "", "follow"),
        ("cmd_vel_body", 0, "does not follow the setpoints", "?"),
        ("own_controller", 30, "", "?"),
        ("zero_twist", 0, "twist (its velocity) is zero", "never airborne"),
        ("recorder_gaps", 0, "23 gaps", "longer flight"),
        ("pose_then_cmd_vel", 35, "", "?"),
        ("vio_yaw_0", 30, "", "turned"),
        ("vio_yaw_90", 0, "90 degrees of yaw", "?"),
        ("two_boards", 0, "second vehicle", "never airborne"),
        ("throttle_cut.csv", 30, "", "second publisher"),
        ("rotor_fails_flies_on.ulg", 4, "", "crashed"),
    ],
)
def test_recorded_logs_get_their_right_result(recordings, name, least_s, said, unsaid):
    flight = survey(recordings / "field" / name, LogOptions())
    text = " ".join([flight.problem, *flight.warnings])
    assert (flight.usable_s >= least_s, bool(flight.problem)) == (True, bool(said))
    assert said in text
    assert unsaid not in text


def test_two_messages_in_one_burst_have_no_rate():
    assert describe_topic("mode", "/state", np.array([5.0, 5.0002])).rate_hz == 0
    assert describe_topic("mode", "/state", np.array([5.0, 5.5])).rate_hz == 2
