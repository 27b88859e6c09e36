"""What a log says of the flight that was flown: its error, its timeline, and its true position."""

import json

import numpy as np
import pytest
from pytest import approx
from support import logs
from support.shared import shared

from coupled_dob import LogError, LogOptions, make_compensator, read_flight
from coupled_dob.evaluation.assessment import CAUTION, FLY, flown_under
from coupled_dob.logs.bag_writer import BagWriter
from coupled_dob.ros.onboard import health
from coupled_dob.sim.fly import Simulation
from coupled_dob.sim.record import write_bag
from coupled_dob.sim.scenario import Scenario
from coupled_dob.sim.sensing import Sensing

TASK = Scenario(
    path="legs",
    wind=5.0,
    link_delay_s=0.01,
    exports_thrust=False,
    duration_s=30.0,
    sensing=Sensing(position_drift=(0.1, 8.0)),
)
SWITCHED_ON_S, LAPSE_S, HALF_S = 24.0, (33.0, 38.0), (42.0, 47.0)
MODELS = []


@shared
def flown():
    """In shadow mode at first. Later the odometry is invalid for a while, and the weight halved."""
    node = make_compensator(model=MODELS[0])
    flight, said, true, take = Simulation(TASK, 0, node), [], [], node.on_odometry

    def spoiled(now, odometry):
        is_bad = LAPSE_S[0] < now < LAPSE_S[1]
        return take(now, odometry._replace(position=(np.nan,) * 3) if is_bad else odometry)

    node.on_odometry = spoiled
    while not flight.mission.finished:
        t = flight.autopilot.t
        if t > SWITCHED_ON_S and not node.guard.enabled:
            node.guard.enabled = True
        true.append((t + 0.02, *flight.autopilot.plant.position))
        flight.step()
        if round(100 * t) % 20 == 0:
            values = {key: str(value) for key, value in health.details(node).items()}
            values |= {"weights": "1.00 0.50 1.00"} if HALF_S[0] < t < HALF_S[1] else {}
            said.append((t, *node.status, values))
    return flight.outcome(), said, true


@pytest.fixture(scope="module")
def bags(model, tmp_path_factory):
    """The bare bag, and one with the diagnostics and motion capture in a turned, shifted world."""
    MODELS.append(model)
    (outcome, said, true), folder = flown(), tmp_path_factory.mktemp("flown")
    write_bag(outcome, folder / "bare")
    with BagWriter(folder / "more") as bag:
        bag.add_topic("/diagnostics", "DiagnosticArray", "", "diagnostic_msgs")
        bag.add_topic("/mocap/pose", "PoseStamped", "", "geometry_msgs")
        bag.add_topic("/rtk", "NavSatFix", "", "sensor_msgs")
        for t, level, message, values in said:
            pairs = [{"key": key, "value": value} for key, value in values.items()]
            ours = {"name": "/coupled_dob", "level": level, "message": message, "values": pairs}
            statuses = [
                {"name": "gps"},
                {**ours, "name": "/other/coupled_dob", "message": "?"},
                ours,
            ]
            bag.write_ros("/diagnostics", round(1e9 * t), {"status": statuses})
        for t, north, east, down in true[::2]:
            place = {"x": north + 3, "y": -east, "z": 1 - down}
            bag.write_ros("/mocap/pose", round(1e9 * t), {"pose": {"position": place}})
            fix = {"latitude": 60 + north / 111412, "longitude": east / 55800, "altitude": -down}
            bag.write_ros("/rtk", round(1e9 * t), fix)
    messages = [m for name in ("bare", "more") for m in logs.read_messages(folder / name)]
    return folder / "bare", logs.write_messages(
        folder / "whole", sorted(messages, key=lambda m: m[3])
    )


def summary(model, bag, start_s=0.0, end_s=np.inf, **options):
    return flown_under(model, read_flight(bag, LogOptions(**options)), start_s, end_s).summary()


@pytest.mark.parametrize("truth", ["/mocap/pose", "/rtk"])
def test_the_errors_are_the_simulator_s_own_stops_and_all(model, bags, truth):
    outcome, scored = flown()[0], (18.75, 48.75)
    found, drift = (
        summary(model, bags[1], *scored, truth=truth),
        outcome.drift - outcome.drift.mean(0),
    )
    distances = np.linalg.norm(outcome.errors, axis=1)
    assert found["seconds"] == approx(30, abs=0.1)
    assert found["mean_error_m"] == approx(distances.mean(), abs=0.002)
    assert found["peak_error_m"] == approx(distances.max(), rel=0.05)
    assert found["by_axis"]["east"]["mean_error_m"] == approx(abs(outcome.errors[:, 1]).mean(), 0.1)
    assert found["estimator"]["mean_error_m"] == approx(np.linalg.norm(drift, axis=1).mean(), 0.15)
    true = np.linalg.norm(outcome.errors - drift, axis=1).mean()
    assert found["true"]["mean_error_m"] == approx(true, rel=0.1)


def test_the_timeline_has_what_the_node_said(model, bags):
    found = summary(model, bags[1])
    episodes = [(e["start_s"], e["end_s"], e["state"], e["words"]) for e in found["timeline"]]
    (lapse,) = [e for e in episodes if e[2] == "interrupted" and e[1] - e[0] > 2]
    (halved,) = [e for e in episodes if "0.5" in e[3]]
    assert (lapse[:2], halved[:2]) == (approx(LAPSE_S, abs=0.8), approx(HALF_S, abs=0.8))
    assert (lapse[3], halved[2]) == ("no position in the odometry", "reduced")
    assert found["compensated"]["mean_error_m"] < found["shadow"]["mean_error_m"]


def test_without_the_node_s_word_the_setpoints_tell(model, bags):
    episodes = [e for e in summary(model, bags[0])["timeline"] if e["state"] != "idle"]
    assert [e["state"] for e in episodes] == ["shadow", "full", "interrupted", "full"]
    assert [e["start_s"] for e in episodes[1:]] == approx([SWITCHED_ON_S, *LAPSE_S], abs=1.3)


def test_the_report_leads_with_the_flight_and_does_not_pass_over_a_lapse(
    model_path, bags, cli, tmp_path
):
    page = tmp_path / "report.html"
    result = json.loads(
        cli("replay", bags[1], "--model", model_path, "--report", page, "--json")[1]
    )
    assert result["verdict"] == CAUTION
    assert "interrupted for 4 s: no position" in result["concerns"][0]
    text = page.read_text()
    assert text.index("Measured: this flight") < text.index("the wind") < text.index("Simulated:")
    assert "This is the estimated position" in text
    assert "--start" in cli("replay", bags[0], "--model", model_path, "--start=9", "--end=8")[2]


@pytest.mark.parametrize(
    ("truth", "cause"), [("/diagnostics", "no position"), ("/none", "no messages")]
)
def test_a_wrong_truth_is_named(bags, truth, cause):
    with pytest.raises(LogError, match=cause):
        read_flight(bags[1], LogOptions(truth=truth))


@pytest.mark.parametrize("log", ["circle", "circle.ulg"])
def test_a_flight_s_ulog_and_its_bag_give_one_answer(recordings, cli, tmp_path, log):
    folder = recordings / "compensated"
    options = "--model", folder / "model.yaml", "--truth", folder / "circle.ulg", "--json"
    result = json.loads(cli("replay", folder / log, *options, "--report", tmp_path / "r.html")[1])
    assert result["verdict"] == FLY
    assert result["flown"]["mean_error_m"] == approx(0.034, abs=0.004)
    assert result["flown"]["true"]["mean_error_m"] == approx(0.066, abs=0.004)
