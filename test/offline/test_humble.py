"""The node's core on the Python, NumPy and PyYAML that Humble's Ubuntu ships."""

import glob
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.hover import DISTURBANCE

ROOT = Path(__file__).parents[2]
HOVER = """
import json, sys
from coupled_dob.ros.launching import plans
from coupled_dob.ros.onboard import health
from coupled_dob.vehicle import assembly, parameters
from support.hover import hovering

results = []
for method in parameters.METHODS[:-1]:
    given = parameters.ObserverParameters(
        model=sys.argv[1], method=method, hover_thrust=0.5, compensate=True, forward_setpoints=False
    )
    node = assembly.build_compensator(given, assembly.model_for(given))
    for step in range(1500):
        sample = hovering(step / 100)
        node.on_mode(step / 100, True, True)
        node.on_odometry(step / 100, sample.odometry)
        node.on_thrust(sample.thrust_t, sample.thrust)
        feedforward = node.feedforward(step / 100)
    results.append(feedforward)
print(json.dumps(results))
"""


def find_python_3_10():
    pyenv = os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")
    for python in filter(
        None, [shutil.which("python3.10"), *glob.glob(f"{pyenv}/versions/3.10*/bin/python")]
    ):
        if subprocess.run([python, "-V"], capture_output=True, check=False).returncode == 0:
            return python
    return pytest.skip("NumPy 1.21 needs a Python 3.10, and none was found")


def test_the_core_runs_on_numpy_1_21(tmp_path):
    python = find_python_3_10()
    pins = "numpy==1.21.5", "PyYAML==5.4.1"
    wheels = (
        "--only-binary=:all:",
        "--python-version=3.10",
        "--ignore-requires-python",
        f"--target={tmp_path}",
    )
    install = [sys.executable, "-m", "pip", "install", "--quiet", *wheels]
    # PyYAML 5.4.1 has no wheel for 3.10, so its pure-Python part is taken from the one for 3.9.
    subprocess.run([*install, pins[0]], check=True)
    subprocess.run([*install, "--python-version=3.9", pins[1]], check=True)
    environment = {"PYTHONPATH": os.pathsep.join(map(str, (tmp_path, ROOT, ROOT / "test")))}
    command = [python, "-S", "-c", HOVER, ROOT / "test/fixtures/model_v1.yaml"]
    output = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout
    assert json.loads(output) == [pytest.approx([-part for part in DISTURBANCE], abs=0.02)] * 5
