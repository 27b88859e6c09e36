"""The package on the Python and the libraries that Humble's Ubuntu ships."""

import glob
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import logs
from support.hover import DISTURBANCE

ROOT = Path(__file__).parents[2]
HOVER = """
import json, sys
from coupled_dob.ros.launching import plans
from coupled_dob.ros.onboard import health
from coupled_dob.onboard import build, parameters
from support.hover import hovering

results = []
for method in parameters.METHODS[:-1]:
    given = parameters.ObserverParameters(
        model=sys.argv[1], method=method, hover_thrust=0.5, compensate=True, forward_setpoints=False
    )
    node = build.build_compensator(given, build.model_for(given))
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


@pytest.fixture(scope="module")
def humble(tmp_path_factory):
    """A Python 3.10, and an environment in which it has Ubuntu 22.04's libraries."""
    python, system = find_python_3_10(), tmp_path_factory.mktemp("system")
    wheels = "--only-binary=:all:", "--ignore-requires-python", "--no-compile", f"--target={system}"
    install = [sys.executable, "-m", "pip", "install", "--quiet", *wheels]
    pins = "numpy==1.21.5", "scipy==1.8.0", "matplotlib==3.5.1", "pyparsing==2.4.7", "tqdm==4.57.0"
    subprocess.run([*install, "--python-version=3.10", *pins], check=True)
    # PyYAML 5.4.1 has no wheel for 3.10, so its pure-Python part is taken from the one for 3.9.
    subprocess.run([*install, "--python-version=3.9", "PyYAML==5.4.1"], check=True)
    paths = os.pathsep.join(map(str, (system, ROOT, ROOT / "test")))
    return python, {**os.environ, "PYTHON": python, "PYTHONPATH": paths}


def test_the_guide_s_install_trains_and_flies_on_humble_s_libraries(humble, bag, outcome, tmp_path):
    python, environment = humble

    def run(*command):
        return subprocess.check_output(command, env=environment, cwd=tmp_path, text=True)

    for version in (1, 2):
        output = run(python, "-S", "-c", HOVER, ROOT / f"test/fixtures/model_v{version}.yaml")
        assert json.loads(output) == [pytest.approx([-part for part in DISTURBANCE], abs=0.02)] * 5

    run(ROOT / "scripts/install_log_readers.sh", "readers")
    assert not list(tmp_path.glob("readers/lib/*/site-packages/numpy*"))
    ulog = logs.write_ulog(tmp_path / "flight.ulg", outcome)
    steps = (
        f"train {bag} -o model.yaml",
        f"replay {ulog} --model model.yaml --report report.html",
    )
    for step in steps:
        run("bash", "-c", f"source readers/setup.bash && {python} -S -m coupled_dob {step}")
    assert "Fit to fly" in (tmp_path / "report.html").read_text()
