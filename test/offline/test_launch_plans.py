from dataclasses import fields
from pathlib import Path

import pytest

from coupled_dob import CoupledDobError
from coupled_dob.ros.launching.plans import OBSERVER, REPLAY, SITL, read_parameter_file
from coupled_dob.ros.sitl.parameters import SimulatorParameters
from coupled_dob.ros.sitl.px4_sitl import Px4Sitl
from coupled_dob.vehicle.parameters import ObserverParameters, parse

PARAMETERS = str(Path(__file__).parents[2] / "config/observer.yaml")


@pytest.fixture
def px4_dir(tmp_path, monkeypatch):
    """Empty files in the places of the programs, which are looked for and never run."""
    folder = tmp_path / "build/px4_sitl_default/bin"
    folder.mkdir(parents=True)
    for name in ("px4", "gz", "MicroXRCEAgent"):
        (folder / name).touch(0o755)
    monkeypatch.setenv("PATH", str(folder))
    return tmp_path


def test_the_parameter_file_lists_every_default():
    values = read_parameter_file(PARAMETERS)
    assert set(values) == {spec.name for spec in fields(ObserverParameters)}
    assert parse(ObserverParameters, values) == ObserverParameters()


def test_arguments_override_the_parameter_file(model_path):
    given = {
        "params": PARAMETERS,
        "model": str(model_path),
        "compensate": "True",
        "namespace": "px4_1",
    }
    (program,) = OBSERVER.build(given)
    assert {"compensate:=true", "__ns:=/px4_1", "max_slew:=[20.0, 20.0, 20.0]"} <= set(
        program.command
    )


def test_what_sitl_starts(px4_dir):
    def names(**given):
        return [program.name for program in SITL.build({"px4_dir": str(px4_dir), **given})]

    assert names(simulator="builtin") == ["simulator", "observer", "flight"]
    assert names(record=str(px4_dir / "bag")) == ["agent", "px4", "recorder", "observer", "flight"]


@pytest.mark.parametrize("program", ["px4", "gz", "MicroXRCEAgent"])
def test_a_missing_program_is_named(px4_dir, program):
    (px4_dir / "build/px4_sitl_default/bin" / program).unlink()
    with pytest.raises(CoupledDobError, match=f"{program} was not found"):
        SITL.build({"px4_dir": str(px4_dir)})


def test_gazebo_s_environment_and_forces(px4_dir):
    sitl = Px4Sitl(
        SimulatorParameters(px4_dir=str(px4_dir), world="windy", headless=False, payload=0.1)
    )
    environment = sitl.environment({"HEADLESS": "0"})
    assert "HEADLESS" not in environment
    assert (environment["PX4_SIM_MODEL"], environment["PX4_GZ_WORLD"]) == ("gz_x500", "windy")
    assert ["set", "NAV_DLL_ACT", "0"] in [command[1:] for command in sitl.after_boot()]
    (first,), (second,) = sitl.conditions((-4, 0, 0)), sitl.conditions((-5, 0, 0))
    assert "/world/windy/wrench/persistent" in first
    assert "x: 0.0000, y: -0.9920, z: -2.0230" in first[-1]
    assert "x: 0.0000, y: -0.2480, z: 0.0000" in second[-1]


def test_a_replay_keeps_off_the_real_vehicle_s_topics(bag, model_path):
    programs = REPLAY.build({"bag": str(bag), "model": str(model_path)})
    assert ["__ns:=/replay" in program.command for program in programs] == [True, True]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({}, "no model is given"),
        ({"modell": "m.yaml"}, "did you mean 'model'"),
        ({"model": "missing.yaml"}, "cannot read"),
        ({"method": "eso"}, "hover thrust is unknown"),
        ({"method": "eso", "hover_thrust": "23"}, "from 0 to 1"),
        ({"compensate": "maybe"}, "compensate is 'maybe'"),
        ({"model": "MODEL", "interface": "odometry"}, "the model is for a px4 controller"),
    ],
)
def test_a_bad_set_up_stops_the_launch(model_path, given, cause):
    with pytest.raises(CoupledDobError, match=cause):
        OBSERVER.build(
            {name: value.replace("MODEL", str(model_path)) for name, value in given.items()}
        )
