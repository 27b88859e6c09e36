"""Forces for Gazebo, against a stand-in that keeps ApplyLinkWrench's rules."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from coupled_dob import CoupledDobError
from coupled_dob.ros.sitl import gazebo, score


class Entity(SimpleNamespace):
    MODEL, LINK = 2, 3


class World:
    """Wrenches add up. A clear waits for the next step, and then takes all on its entity."""

    def __init__(self):
        self.wrenches, self.clears, self.listens, self.lost = [], [], True, ""

    def advertise(self, topic, _):
        assert topic.startswith("/world/windy/wrench/")
        queue = self.clears if topic.endswith("clear") else self.wrenches
        return SimpleNamespace(
            publish=lambda m: topic.split("/")[-1] == self.lost or queue.append(m),
            has_connections=lambda: self.listens,
        )

    def step(self):
        self.wrenches[:] = [w for w in self.wrenches if w.entity not in self.clears]
        self.clears.clear()
        return np.sum([(0, 0, 0), *(list(vars(w.wrench.force).values()) for w in self.wrenches)], 0)


@pytest.fixture
def world(monkeypatch):
    def wrench(entity):
        return SimpleNamespace(entity=entity, wrench=SimpleNamespace(force=SimpleNamespace()))

    stand_in = World()
    for name, content in (
        ("transport13", {"Node": lambda: stand_in}),
        ("msgs10.entity_wrench_pb2", {"EntityWrench": wrench}),
        ("msgs10.entity_pb2", {"Entity": Entity}),
    ):
        monkeypatch.setitem(sys.modules, f"gz.{name}", SimpleNamespace(**content))
    return stand_in


def test_a_north_wind_pushes_south_and_a_payload_down():
    assert gazebo.x500_force((-4, 0, 0), 0.1) == pytest.approx((0, -0.992, -2.023), abs=1e-3)


@pytest.mark.parametrize("lost", ["persistent", "clear"])
def test_a_lost_message_leaves_no_lasting_offset(world, lost):
    forces, felt = gazebo.ForcePublisher("windy", "x500_0"), []
    for step in range(1, 8):
        world.lost = lost if step == 3 else ""
        forces.push((step, 0, -2))
        felt.append(world.step().tolist())
    assert felt[2] != [3, 0, -2]
    assert felt[:2] + felt[4:] == [[step, 0, -2] for step in (1, 2, 5, 6, 7)]
    forces.release()
    assert not world.step().any()


def test_a_world_that_takes_no_forces_is_named(world, monkeypatch):
    world.listens = False
    monkeypatch.setattr(gazebo, "_DISCOVERY_S", 0.1)
    with pytest.raises(CoupledDobError, match="ApplyLinkWrench"):
        gazebo.ForcePublisher("windy", "x500_0")


def test_the_world_is_found_by_its_model(tmp_path):
    def listing(*topics):
        (tmp_path / "gz").write_text("#!/bin/sh\n" + "".join(f"echo {t}\n" for t in topics))
        (tmp_path / "gz").chmod(0o755)
        return {"PATH": str(tmp_path)}

    running = listing("/world/forest/clock", "/world/forest/model/x500_0/link/base_link/imu")
    assert gazebo.find_world("x500_0", running) == "forest"
    with pytest.raises(CoupledDobError, match=r"\(forest\) has no model x500_1"):
        gazebo.find_world("x500_1", running)
    with pytest.raises(CoupledDobError, match="no Gazebo world"):
        gazebo.find_world("x500_0", listing())


def test_a_steady_force_goes_by_a_service_that_must_agree(tmp_path):
    def answering(answer):
        (tmp_path / "gz").write_text(f'#!/bin/sh\necho "$*" > {tmp_path}/asked\necho {answer}\n')
        (tmp_path / "gz").chmod(0o755)
        return {"PATH": str(tmp_path)}

    gazebo.push_once("windy", "x500_0", (0, -1, -7), answering("data: true"))
    assert "/world/windy/entity/system/add" in (tmp_path / "asked").read_text()
    assert "<force>0.0000 -1.0000 -7.0000</force>" in (tmp_path / "asked").read_text()
    with pytest.raises(CoupledDobError, match="did not take"):
        gazebo.push_once("windy", "x500_0", (0, -1, -7), answering("Service call timed out"))


@pytest.mark.parametrize(("thrust", "acts"), [(0.728, False), (0.876, True)])
def test_a_payload_that_the_vehicle_did_not_feel_fails_the_flight(monkeypatch, thrust, acts):
    def logged(_, t):
        truth = np.column_stack([5 + 0.02 * (-1) ** np.arange(len(t)), 0 * t, 0 * t])
        command = np.tile((1, 0, 0, 0, -thrust), (len(t), 1))
        return {"vehicle_local_position_groundtruth": truth, "vehicle_attitude_setpoint": command}

    monkeypatch.setattr(score, "_read", logged)
    flight = score.Score(is_late=False)
    for t in (0.0, 2.0):
        flight.add(t, (0, 0, 0), (0, 0, 0), (0, 0, 7.1))
    if acts:
        true, felt = flight.lines(Path("flight.ulg"))
        assert (true.endswith("0.0200 m"), "7.1 N down, of" in felt) == (True, True)
    else:
        with pytest.raises(CoupledDobError, match="does not count"):
            flight.lines(Path("flight.ulg"))
