"""How to start PX4 SITL and set its conditions, as commands. No ROS."""

import itertools
import os
import shutil
from pathlib import Path

from coupled_dob.arrays import Vector
from coupled_dob.errors import SettingsError, unknown_name
from coupled_dob.ros.sitl.parameters import SimulatorParameters

_SIH_MASS_KG, _SIH_DRAG = 1.0, 0.3
_AGENT_PORT = 8888
# SIH's GPS reports 0.9 m while good to 2 cm, so at its defaults EKF2 trusts a very noisy IMU.
_SIH_ESTIMATOR = {
    "EKF2_ACC_NOISE": "1",
    "EKF2_GYR_NOISE": "0.1",
    "EKF2_DELAY_MAX": "30",
    "IMU_INTEG_RATE": "1000",
    "IMU_GYRO_RATEMAX": "1000",
}
# Neither simulator's GPS is late, and PX4 assumes 110 ms. It renamed the parameter in 1.18.
_GPS_DELAYS, _OLD_GPS_DELAYS = ("SENS_GPS0_DELAY", "SENS_GPS1_DELAY"), ("EKF2_GPS_DELAY",)
_AIRFRAMES = {"sih": ("10040", "sihsim_quadx", "sihsim"), "gz": ("4001", "gz_x500", "gz")}


def find_program(name: str, remedy: str) -> str:
    found = shutil.which(os.path.expanduser(name))
    if not found:
        raise SettingsError(f"the program {name} was not found; {remedy}")
    return os.path.abspath(found)


class Px4Sitl:
    """Raises at once for any program that is missing."""

    def __init__(self, parameters: SimulatorParameters) -> None:
        self._options = parameters
        self._build = Path(parameters.px4_dir).expanduser().resolve() / "build" / "px4_sitl_default"
        remedy = "run 'make px4_sitl' in PX4 and set px4_dir, or use simulator:=builtin"
        self._px4 = find_program(str(self._build / "bin" / "px4"), remedy)
        self._param = str(self._build / "bin" / "px4-param")
        self._is_gazebo = parameters.simulator == "gz"
        if self._is_gazebo:
            find_program("gz", "install Gazebo, or use simulator:=sih")
        agent = find_program(parameters.agent, "install Micro XRCE-DDS Agent, or set agent")
        self._port = str(_AGENT_PORT + parameters.instance)
        self.agent_command = [agent, "udp4", "-p", self._port]

    @property
    def own_namespace(self) -> str:
        """Where none is given. Up to 1.16, PX4 prefixes a later instance's topics regardless."""
        can_clear = "PX4_UXRCE_DDS_NS+x" in self._script("rcS")
        return f"px4_{self._options.instance}" if self._options.instance and not can_clear else ""

    def check_world(self) -> None:
        """For a world that PX4 is to start."""
        worlds = sorted(
            f.stem for f in self._build.parents[1].glob("Tools/simulation/gz/worlds/*.sdf")
        )
        if worlds and self._options.world not in worlds:
            raise unknown_name("world", self._options.world, worlds)

    def command(self, folder: Path) -> list[str]:
        """PX4 runs in `folder`, so that parameters neither persist nor touch the user's own."""
        gazebo_paths = self._build / "rootfs" / "gz_env.sh"
        if self._is_gazebo and gazebo_paths.exists():
            shutil.copy(gazebo_paths, folder)
        return [
            self._px4,
            "-d",
            "-i",
            str(self._options.instance),
            "-w",
            str(folder),
            str(self._build / "etc"),
        ]

    def environment(self, inherited: dict[str, str], namespace: str = "") -> dict[str, str]:
        autostart, model, simulator = _AIRFRAMES[self._options.simulator]
        # PX4 takes any value of these two, even 0, as true.
        environment = {
            k: v for k, v in inherited.items() if k not in ("HEADLESS", "PX4_GZ_STANDALONE")
        }
        environment.update(
            PX4_SYS_AUTOSTART=autostart, PX4_SIM_MODEL=model, PX4_SIMULATOR=simulator
        )
        environment.update(PX4_UXRCE_DDS_NS=namespace.strip("/"), PX4_UXRCE_DDS_PORT=self._port)
        environment["PX4_PARAM_UXRCE_DDS_SYNCT"] = "0"  # simulated time is not the host's
        if self._is_gazebo:
            environment.update(PX4_GZ_WORLD=self._options.world, GZ_IP="127.0.0.1")
            if self._options.headless:
                environment["HEADLESS"] = "1"
        is_renamed = _GPS_DELAYS[0].encode() in Path(self._px4).read_bytes()
        timely = dict.fromkeys(_GPS_DELAYS if is_renamed else _OLD_GPS_DELAYS, "0")
        for name, value in (timely | ({} if self._is_gazebo else _SIH_ESTIMATOR)).items():
            environment.setdefault(f"PX4_PARAM_{name}", value)
        return environment

    def after_boot(self) -> list[list[str]]:
        """PX4_PARAM_ variables cannot override the airframe file, so these are set afterwards."""
        values: dict[str, float] = {"NAV_DLL_ACT": 0, "COM_RCL_EXCEPT": 4, "SIM_BAT_MIN_PCT": 100}
        if not self._is_gazebo:
            values.update(SIH_MASS=_SIH_MASS_KG * (1 + self._options.payload), SIH_KDV=_SIH_DRAG)
        return [self._set(name, value) for name, value in values.items()]

    def sih_wind(self, wind: Vector) -> list[list[str]]:
        """Commands that apply this wind (the air's velocity, NED). PX4 has it from 1.18."""
        # As defaults, which PX4 does not save: a save that races the next gust hangs it.
        coming_from = {"SIH_WIND_N": -wind[0], "SIH_WIND_E": -wind[1]}
        return [self._set(name, value, "set-default") for name, value in coming_from.items()]

    def _script(self, name: str) -> str:
        script = self._build / "etc" / "init.d-posix" / name
        return script.read_text() if script.exists() else ""

    def _set(self, name: str, value: float, verb: str = "set") -> list[str]:
        instance = ["--instance", str(self._options.instance)] if self._options.instance else []
        return [self._param, *instance, verb, name, f"{value:.4g}"]


def own_logs(folder: Path) -> list[Path]:
    """Of PX4 or ArduPilot, which ran in this folder. The last is the newest."""
    return sorted([*folder.glob("log/*/*.ulg"), *folder.glob("logs/*.BIN")])


def keep_logs(folder: Path, bag: Path) -> list[Path]:
    """Moves them to BAG.ulg, BAG_2.ulg and so on, or to BAG.BIN. Overwrites nothing."""
    bag.parent.mkdir(parents=True, exist_ok=True)
    kept = []
    for log in own_logs(folder):
        names = (f"{bag.name}{f'_{n}' * (n > 1)}{log.suffix}" for n in itertools.count(1))
        free = next(path for path in map(bag.with_name, names) if not path.exists())
        kept.append(Path(shutil.move(log, free)))
    return kept
