"""How to start ArduPilot's SITL and MAVROS, as commands. No ROS."""

import math
import os
from pathlib import Path

from coupled_dob.ardupilot.parameters import LONGEST_TIMEOUT_S
from coupled_dob.arrays import Vector
from coupled_dob.errors import SettingsError
from coupled_dob.ros.sitl.parameters import SimulatorParameters
from coupled_dob.ros.sitl.px4_sitl import find_program

_FIRST_PORT = 14650  # UDP, on this computer alone
# By default its wind fades near the ground, and follows a change only slowly.
_CHANGED = {"GUID_TIMEOUT": LONGEST_TIMEOUT_S, "SIM_WIND_T": 1, "SIM_WIND_TC": 0.1}


class ArduPilotSitl:
    """Raises at once for any program or file that is missing."""

    def __init__(self, parameters: SimulatorParameters) -> None:
        if parameters.payload:
            raise SettingsError("ArduPilot's SITL carries no payload; leave that argument out")
        tree = Path(parameters.ardupilot_dir).expanduser().resolve()
        remedy = "run './waf configure --board sitl && ./waf copter' there, and set ardupilot_dir"
        self._copter = find_program(str(tree / "build/sitl/bin/arducopter"), remedy)
        self._files = [tree / "Tools/autotest/default_params/copter.parm"]
        if parameters.ardupilot_parameters:
            self._files.append(Path(parameters.ardupilot_parameters).expanduser().resolve())
        for file in self._files:
            if not file.is_file():
                raise SettingsError(f"there is no file {file}; check the path")
        prefixes = map(Path, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
        prefix = next((p for p in prefixes if (p / "lib/mavros/mavros_node").exists()), None)
        if prefix is None:
            raise SettingsError("MAVROS was not found; install it, and source its workspace")
        self._mavros, self._instance = prefix, parameters.instance
        self._mavros_port = _FIRST_PORT + 2 * parameters.instance
        self.pilot_port = self._mavros_port + 1

    def command(self, folder: Path) -> list[str]:
        """It runs in `folder`, so that parameters neither persist nor touch the user's own."""
        changed = folder / "changed.parm"
        changed.write_text("".join(f"{name} {value}\n" for name, value in _CHANGED.items()))
        ports = (f"udpclient:127.0.0.1:{port}" for port in (self._mavros_port, self.pilot_port))
        devices = dict(enumerate(ports)) | dict.fromkeys((2, 5, 6, 7, 8), "none")
        return [
            *(self._copter, "--model", "+", "--speedup", "1", "--instance", str(self._instance)),
            *("--defaults", ",".join(map(str, (self._files[0], changed, *self._files[1:])))),
            *(word for n, device in devices.items() for word in (f"--serial{n}", device)),
        ]

    def mavros_command(self, namespace: str) -> list[str]:
        """As its apm.launch starts it."""
        files = (
            self._mavros / f"share/mavros/launch/apm_{x}.yaml" for x in ("pluginlists", "config")
        )
        return [
            str(self._mavros / "lib/mavros/mavros_node"),
            *("--ros-args", "-r", f"__ns:={namespace.rstrip('/')}/mavros"),
            *(word for file in files for word in ("--params-file", str(file))),
            *("-p", f"fcu_url:=udp://127.0.0.1:{self._mavros_port}@"),
        ]


def wind_parameters(wind: Vector) -> dict[str, float]:
    """For the air's velocity (NED). ArduPilot takes the direction that it comes from."""
    direction = math.degrees(math.atan2(-wind[1], -wind[0]))
    return {"SIM_WIND_SPD": math.hypot(*wind[:2]), "SIM_WIND_DIR": direction}
