"""The launch files under the real `ros2 launch`."""

import importlib.util
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from rcl_interfaces.srv import GetParameters
from support.graph import Program

ROOT = Path(__file__).parents[2]
SITL, OBSERVER = (str(ROOT / f"launch/{name}.launch.py") for name in ("sitl", "observer"))
PARENT = """
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch_ros.actions import PushRosNamespace, SetParameter, SetRemap

def include(**arguments):
    usual = {{"simulator": "builtin", "settle_s": "1", "wind": "5"}}
    return IncludeLaunchDescription({sitl!r}, launch_arguments={{**usual, **arguments}}.items())

def generate_launch_description():
    return LaunchDescription([
        DeclareLaunchArgument("mode", default_value="survey"),
        SetParameter("use_sim_time", True),
        GroupAction([
            PushRosNamespace("a"),
            SetParameter("model", {model!r}),
            SetParameter("max_slew", [9.0, 9.0, 9.0]),
            SetRemap("coupled_dob/disturbance", "load"),
            include(duration_s="2"),
        ]),
        GroupAction([include(namespace="b", params={params!r}, model={model!r}, duration_s="6")]),
    ])
"""

pytestmark = pytest.mark.skipif(
    not (importlib.util.find_spec("launch_ros") and shutil.which("ros2")),
    reason="launch_ros and the ros2 command are not among the ROS wheels",
)


def launch(*arguments):
    done = subprocess.run(
        ["ros2", "launch", *arguments], capture_output=True, text=True, check=False, timeout=150
    )
    return done.returncode, done.stdout + done.stderr


def test_a_clean_flight(graph):
    code, output = launch(SITL, "simulator:=builtin", "duration_s:=2", "settle_s:=1")
    assert (code, "tracking error" in output) == (0, True)
    assert not re.search("ERROR|no odometry", output)


def test_one_default_for_each_argument(graph):
    _, output = launch(SITL, "--show-args")
    assert output.count("(default:") == len(re.findall(r"^    '\w+':", output, re.MULTILINE)) > 30
    assert "(default: 'gz')" in output


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((SITL, "simulater:=sih"), "did you mean 'simulator'"),
        ((OBSERVER, f"params:={ROOT}/config/observer.yaml"), "no model is given"),
    ],
)
def test_a_bad_set_up_fails_the_launch(graph, arguments, cause):
    code, output = launch(*arguments)
    assert code
    assert cause in output


def test_two_vehicles_from_one_parent(graph, model_path, tmp_path):
    parent, params = tmp_path / "fleet.launch.py", str(ROOT / "config/observer.yaml")
    parent.write_text(PARENT.format(sitl=SITL, model=str(model_path), params=params))
    process = graph.start(Program("launch", ["ros2", "launch", str(parent), "mode:=race"]))
    for vehicle in "ab":
        service, request = f"/{vehicle}/coupled_dob/get_parameters", GetParameters.Request()
        request.names = ["model", "method"]
        values = graph.call(GetParameters, service, request, graph.spin).values
        assert [value.string_value for value in values] == [str(model_path), "learned"]
    graph.wait(lambda: graph.node.count_publishers("/a/load"))
    assert process.wait(150) == 0
    assert graph.output("launch").count("tracking error") == 2
    assert "ERROR" not in graph.output("launch")
