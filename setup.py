import re
from glob import glob
from pathlib import Path

from setuptools import find_packages, setup

NAME = "coupled_dob"
HERE = Path(__file__).parent
NODES = (
    "onboard.observer",
    "sitl.simulator",
    "sitl.flight",
    "bags.recorder",
    "bags.player",
    "calibration.calibration",
)

setup(
    name=NAME,
    version=re.findall("<version>(.*)</version>", (HERE / "package.xml").read_text())[0],
    description="A learned disturbance observer for multirotors, with guarded feedforward into PX4",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[f"{NAME}*"]),
    package_data={NAME: ["py.typed"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*")),
        (f"share/{NAME}/examples", glob("examples/*.py")),
    ],
    install_requires=[
        "numpy>=1.21",
        "PyYAML>=5.4",
        "scipy>=1.8",
        "matplotlib>=3.5",
        "tqdm",
        "rosbags>=0.11",
        "mcap>=1.1",
        "pyulog>=1.0",
        "pymavlink>=2.4.40",
        "lz4",
        "zstandard",
    ],
    extras_require={
        "rotorpy": ["rotorpy>=3,<4"],
    },
    entry_points={
        "console_scripts": [
            "coupled-dob = coupled_dob.cli.main:main",
            *(f"{node.split('.')[1]}_node = coupled_dob.ros.{node}_node:main" for node in NODES),
        ]
    },
)
