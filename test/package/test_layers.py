"""Which folder may import which."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "coupled_dob"
PARTS = ("features", "rivals", "from_thrust", "feedforward", "estimate", "model")
FLYING = (
    "decomposition",
    "vehicle",
    "ardupilot",
    *PARTS,
    "onboard/following",
    "onboard",
    "ros/onboard",
)
FITTING = ("logs", "training", "identification", *(f"{part}/fit" for part in PARTS))
ORDER = (*FLYING, *FITTING, "sim", "sim/own", "evaluation")


def folder_of(module):
    path = PACKAGE.joinpath(*module.split(".")[1:])
    return (path if path.is_dir() else path.parent).relative_to(PACKAGE).as_posix()


@pytest.mark.parametrize("folder", ORDER)
def test_a_folder_imports_only_those_before_it(folder):
    source = "".join(file.read_text() for file in (PACKAGE / folder).glob("*.py"))
    imported = set(map(folder_of, re.findall(r"(?:from|import) (coupled_dob[.\w]*)", source)))
    assert imported
    assert imported <= {".", *ORDER[: ORDER.index(folder) + 1]}


def test_the_node_loads_no_fitting_no_log_reading_and_no_scipy(model_path):
    script = (
        "import sys, coupled_dob, coupled_dob.ros.onboard.observer_node\n"
        "coupled_dob.make_compensator(model=sys.argv[1], compensate=True)\n"
        "print(*sys.modules)"
    )
    command = [sys.executable, "-c", script, model_path]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    ours = {folder_of(module) for module in loaded if module.startswith("coupled_dob.")}
    assert ours == {".", "ros", *FLYING}
    assert not {"scipy", "matplotlib", "rosbags", "mcap", "pyulog"} & set(loaded)


def test_what_flies_or_calibrates_a_real_vehicle_loads_no_simulator():
    modules = ("ros.onboard.observer_node", "ros.calibration.calibration_node", "cli.doctor")
    modules += ("ros.launching.plans", "ros.doctor.graph_survey", "model.fit.trainer")
    script = f"import sys, {', '.join(f'coupled_dob.{m}' for m in modules)}; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not re.findall(r"coupled_dob\.(?:sim|ros\.sitl)\S*", run.stdout)
