"""Parameters of the nodes that make a simulated flight. The launch files offer the same ones."""

from dataclasses import dataclass

from coupled_dob.onboard.parameters import parameter
from coupled_dob.sim.mission import PATHS
from coupled_dob.sim.planners import PLANNERS, WHOLE
from coupled_dob.sim.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class SimulatorParameters:
    simulator: str = parameter(
        "gz",
        "PX4 in Gazebo or in its SIH, ours without PX4, or ArduPilot's SITL.",
        choices=("gz", "sih", "builtin", "ardupilot"),
    )
    px4_dir: str = parameter("~/PX4-Autopilot", "The PX4 source tree, built for px4_sitl_default.")
    agent: str = parameter("MicroXRCEAgent", "The XRCE agent's program.")
    ardupilot_dir: str = parameter("~/ardupilot", "Its source tree, with copter built for sitl.")
    ardupilot_parameters: str = parameter("", "A file of parameters for the simulated ArduPilot.")
    instance: int = parameter(
        0, "The autopilot's instance; each vehicle needs its own.", within=(0, 9)
    )
    world: str = parameter("default", "gz: one of PX4's worlds.")
    headless: bool = parameter(True, "gz: run without the window.")
    wind: float = parameter(0.0, "Gusts from the north, up to this many m/s.", within=(0, 20))
    gustiness: float = parameter(
        Scenario().gustiness, "How far the wind drops between gusts; 0 is steady.", within=(0, 1)
    )
    payload: float = parameter(0.0, "Added mass, as a share of the vehicle's.", within=(0, 0.6))
    seed: int = parameter(0, "Seeds the gusts and the built-in noise.", within=(0, 2**31))


@dataclass(frozen=True, kw_only=True)
class Px4Parameters(SimulatorParameters):
    record: str = parameter("", "The bag's folder, beside which the autopilot's log is kept.")


@dataclass(frozen=True, kw_only=True)
class FlightParameters:
    path: str = parameter("circle", "What to fly.", choices=PATHS)
    planner: str = parameter(WHOLE, "What the flight node sends of the path.", choices=PLANNERS)
    planner_hz: float = parameter(
        0.0, "Its rate; 0 answers each odometry message.", within=(0, 100)
    )
    radius_m: float = parameter(1.0, "The path's size.", within=(0.1, 3))
    lap_s: float = parameter(Scenario().lap_s, "The time for a lap of it.", within=(3, 60))
    duration_s: float = parameter(0.0, "Scored time; 0 suits the path.", within=(0, 36000))
    settle_s: float = parameter(8.0, "Hover between the climb and the path.", within=(0, 600))
    allow_real_vehicle: bool = parameter(False, "Arm although no simulator has announced itself.")
