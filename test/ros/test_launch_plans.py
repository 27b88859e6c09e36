from dataclasses import fields
from pathlib import Path

import pytest
import yaml

from coupled_dob import CoupledDobError
from coupled_dob.onboard.parameters import ObserverParameters, foreign_names, parse
from coupled_dob.ros.launching.plans import OBSERVER, REPLAY
from coupled_dob.ros.sitl.parameters import SimulatorParameters
from coupled_dob.ros.sitl.plan import SITL
from coupled_dob.ros.sitl.px4_sitl import Px4Sitl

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
    values = yaml.safe_load(Path(PARAMETERS).read_text())["/**/coupled_dob"]["ros__parameters"]
    assert set(values) == {spec.name for spec in fields(ObserverParameters)}
    assert parse(ObserverParameters, values) == ObserverParameters()


def test_a_parameter_file_goes_to_ros_and_only_given_arguments_follow_it():
    given = {"params": PARAMETERS, "compensate": "True", "namespace": "px4_1", "method": ""}
    (node,) = OBSERVER.build(given)
    assert yaml.safe_load(Path(node.file).read_text()) == yaml.safe_load(
        Path(PARAMETERS).read_text()
    )
    assert node.parameters == {"compensate": True}
    assert node.namespace == "px4_1"


def test_a_file_that_ros_would_refuse_or_ignore(tmp_path):
    file = tmp_path / "parameters.yaml"
    file.write_text("coupled_dob: {ros__parameters: {max_slew: [9, 9, 4.5]}}  # é", "cp1252")
    (node,) = OBSERVER.build({"params": str(file), "namespace": "px4_1"})
    assert Path(node.file).read_text().split() == [
        *("/**/coupled_dob:", "ros__parameters:", "max_slew:"),
        *("-", "9.0", "-", "9.0", "-", "4.5"),
    ]
    file.write_text("planner: {ros__parameters: {speed: 2}}")
    with pytest.raises(CoupledDobError, match="no ros__parameters for coupled_dob"):
        OBSERVER.build({"params": str(file)})


def test_a_parent_s_model_counts():
    assert OBSERVER.build({}, inherited={"model"})[0].parameters == {}
    assert SITL.build({"simulator": "builtin"})[1].defaults["method"] == "eso"
    assert SITL.build({"simulator": "builtin"}, inherited={"model"})[1].defaults == {}


def test_a_list_as_set_parameter_sends_it():
    assert parse(ObserverParameters, {"max_slew": "(9.0, 9.0, 4.5)"}).max_slew == (9, 9, 4.5)


def test_other_nodes_parameters_are_told_from_typing_errors():
    known = ["model", "bandwidth"]
    assert foreign_names(["mode", "speed", "bandwidth"], known) == ["mode", "speed"]
    with pytest.raises(CoupledDobError, match="did you mean 'bandwidth'"):
        foreign_names(["bandwith"], known)


def test_what_sitl_starts(px4_dir):
    def names(**given):
        return [node.name for node in SITL.build({"px4_dir": str(px4_dir), **given})]

    assert names(simulator="builtin") == ["simulator", "observer", "flight"]
    assert names(record=str(px4_dir / "bag")) == ["px4", "recorder", "observer", "flight"]


@pytest.mark.parametrize("program", ["px4", "gz", "MicroXRCEAgent"])
def test_a_missing_program_is_named(px4_dir, program):
    (px4_dir / "build/px4_sitl_default/bin" / program).unlink()
    with pytest.raises(CoupledDobError, match=f"{program} was not found"):
        SITL.build({"px4_dir": str(px4_dir)})


def test_a_second_px4_in_gazebo(px4_dir):
    sitl = Px4Sitl(
        SimulatorParameters(px4_dir=str(px4_dir), world="windy", headless=False, instance=1)
    )
    environment = sitl.environment({"HEADLESS": "0"}, "/b")
    assert "HEADLESS" not in environment
    assert (environment["PX4_SIM_MODEL"], environment["PX4_GZ_WORLD"]) == ("gz_x500", "windy")
    assert environment["PX4_UXRCE_DDS_NS"] == "b"
    assert environment["PX4_UXRCE_DDS_PORT"] == sitl.agent_command[-1] == "8889"
    assert ["--instance", "1", "set", "NAV_DLL_ACT", "0"] in [c[1:] for c in sitl.after_boot()]


def test_a_replay_keeps_off_the_real_vehicle_s_topics(bag, model_path):
    programs = REPLAY.build({"bag": str(bag), "model": str(model_path)})
    assert [program.namespace for program in programs] == ["replay", "replay"]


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


@pytest.mark.parametrize("simulator", ["gz", "sih"])
@pytest.mark.parametrize("name", ["EKF2_GPS_DELAY", "SENS_GPS0_DELAY"])
def test_px4_is_told_that_a_simulated_gps_is_not_late(px4_dir, simulator, name):
    (px4_dir / "build/px4_sitl_default/bin/px4").write_text(name)
    sitl = Px4Sitl(SimulatorParameters(simulator=simulator, px4_dir=str(px4_dir)))
    assert sitl.environment({})[f"PX4_PARAM_{name}"] == "0"
    assert sitl.environment({f"PX4_PARAM_{name}": "50"})[f"PX4_PARAM_{name}"] == "50"
