"""The node that runs PX4 SITL, on scripts that answer as PX4 1.17 does."""

import os
import signal

import pytest
from std_msgs.msg import Empty

from coupled_dob.ros.launching.plans import NodeSpec
from coupled_dob.ros.sitl.plan import SITL

SCRIPTS = {
    "px4": 'mkdir -p "$5/log/day"; echo flight > "$5/log/day/now.ulg"; exec sleep 60',
    "px4-param": 'case "$*" in *SIH_WIND*) exit 1;; esac',
    "agent": "exec sleep 60",
}


@pytest.fixture
def start(graph, tmp_path):
    folder = tmp_path / "build/px4_sitl_default/bin"
    folder.mkdir(parents=True)
    for name, script in SCRIPTS.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    usual = {"simulator": "sih", "px4_dir": str(tmp_path), "agent": str(folder / "agent")}
    return lambda **given: graph.start(NodeSpec("px4", {**usual, **given}))


def test_still_air_needs_no_wind_parameter_and_the_ulog_is_kept(graph, start, tmp_path):
    (tmp_path / "bag.ulg").write_text("older")
    graph.listen("announced", Empty, "/simulation")
    node = start(record="bag")
    graph.wait(lambda: graph.heard["announced"], doing=graph.hover)
    node.send_signal(signal.SIGINT)
    assert node.wait(10) == 0
    assert [file.read_text() for file in sorted(tmp_path.glob("bag*.ulg"))] == ["older", "flight\n"]


def test_wind_that_this_px4_lacks_is_named(graph, start):
    node = start(wind=5.0)
    graph.wait(lambda: node.poll() is not None, doing=graph.hover)
    assert node.returncode == 1
    assert "came with 1.18" in graph.output("px4")


@pytest.mark.parametrize("running", ["", "/world/default/clock"])
def test_a_wrong_world_and_a_joined_one_are_named(graph, start, tmp_path, monkeypatch, running):
    (tmp_path / "gz").write_text(f"#!/bin/sh\necho {running}\n")
    (tmp_path / "gz").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    (worlds := tmp_path / "Tools/simulation/gz/worlds").mkdir(parents=True)
    (worlds / "windy.sdf").touch()
    start(simulator="gz", world="default" if running else "windi")
    words = "joins the running world default" if running else "did you mean 'windy'"
    graph.wait(lambda: words in graph.output("px4"))


@pytest.mark.parametrize(("script", "namespace"), [("", "px4_2"), ("${PX4_UXRCE_DDS_NS+x}", "")])
def test_a_later_instance_is_met_where_this_px4_puts_it(start, tmp_path, script, namespace):
    build = tmp_path / "build/px4_sitl_default"
    (build / "etc/init.d-posix").mkdir(parents=True)
    (build / "etc/init.d-posix/rcS").write_text(script)
    given = {"px4_dir": str(tmp_path), "agent": str(build / "bin/agent"), "instance": "2"}
    assert {node.namespace for node in SITL.build({"simulator": "sih", **given})} == {namespace}
