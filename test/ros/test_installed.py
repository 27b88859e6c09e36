"""The package, installed away from the checkout, does its main job."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from geometry_msgs.msg import AccelStamped
from support.graph import Program

ROOT = Path(__file__).parents[2]


def run(*command, **options):
    result = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, check=False, **options
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.parametrize("way", ["wheel", "git", "colcon"])
def test_it_reads_logs_and_runs_the_node(graph, bag, model_path, tmp_path, way):
    source, target = tmp_path / "src/coupled_dob", tmp_path / "install"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    )
    pip = sys.executable, "-m", "pip"
    alone = "--quiet", "--no-deps"
    site, programs = target, target / "bin"
    if way == "wheel":
        run(*pip, "wheel", *alone, "--wheel-dir", tmp_path, source)
        run(*pip, "install", *alone, "--target", target, *tmp_path.glob("*.whl"))
    elif way == "git":
        for step in (["init"], ["add", "."], ["commit", "-m", "copy"]):
            run(
                "git",
                "-c",
                "user.name=test",
                "-c",
                "user.email=test@example.org",
                *step,
                cwd=source,
            )
        run(*pip, "install", *alone, "--target", target, f"git+{source.as_uri()}")
    else:
        run("colcon", "build", "--merge-install", cwd=tmp_path)
        site, programs = next(target.glob("lib/python*/site-packages")), target / "lib/coupled_dob"
    shutil.rmtree(source)
    for shipped in (
        "ament_index/resource_index/packages/coupled_dob",
        "coupled_dob/launch/sitl.launch.py",
        "coupled_dob/config/paper.yaml",
    ):
        assert (target / "share" / shipped).exists()

    inside = (
        "env",
        "-C",
        tmp_path,
        f"PYTHONPATH={site}{os.pathsep}{os.environ.get('PYTHONPATH', '')}",
    )
    assert str(site) in run(
        *inside, sys.executable, "-c", "import coupled_dob as c; print(c.__file__)"
    )
    if way == "wheel":  # the others hold the same files
        model_path = tmp_path / "model.yaml"
        run(*inside, programs / "coupled-dob", "train", bag, "-o", model_path)
    else:
        run(*inside, programs / "coupled-dob", "inspect", bag)
    graph.listen("disturbance", AccelStamped, "/coupled_dob/disturbance")
    node = *inside, programs / "observer_node", "--ros-args", "-p", f"model:={model_path}"
    graph.start(Program("observer", list(map(str, node))))
    graph.wait(
        lambda: graph.last("disturbance")[1] == pytest.approx(1.0, abs=0.05), doing=graph.hover
    )
