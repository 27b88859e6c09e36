"""What a simulated flight meets, and the paper's cases."""

import math
from dataclasses import dataclass, field

from coupled_dob.sim.airframe import Airframe
from coupled_dob.sim.link import Delivery, Stalls
from coupled_dob.sim.planners import WHOLE
from coupled_dob.sim.sensing import Sensing, Shift
from coupled_dob.sim.sling import Sling
from coupled_dob.vehicle.cascade import CascadeGains

LAP_S = 7.0


@dataclass(frozen=True, kw_only=True)
class Scenario:
    path: str = "hover"
    radius_m: float = 1.0
    lap_s: float = LAP_S
    duration_s: float = 28.0  # the scored part: four laps
    payload: float = 0.0  # share of the empty mass
    payload_from_s: float = 0.0
    payload_drop_s: float = math.inf
    payload_inertia: float = 1.0  # the vehicle's with it, over that without
    sling: Sling | None = None
    yaw_rate: float = 0.0  # rad/s
    wind: float = 0.0  # m/s at the peak of a gust
    gustiness: float = 0.5
    noise: float = 1.0  # multiple of the state estimate's error
    sensing: Sensing = field(default_factory=Sensing)
    sink_bias: float = 0.0  # m/s, of the vertical velocity estimate
    tilt_bias: tuple[float, float] = (0.0, 0.0)  # rad, of the estimated roll and pitch
    lever_arm_m: float = 0.0  # the estimate is of a point so far above the centre of gravity
    shift: Shift = Shift()
    telemetry_hz: float = 100.0
    planner_hz: float = 100.0
    planner: str = WHOLE
    speed_limit: float = math.inf  # m/s, that the state estimate sets, as over optical flow
    exports_thrust: bool = True
    exports_land_detector: bool = True  # PX4 1.14 and 1.15 do not
    link_delay_s: float = 0.01  # each way
    stalls: Stalls | None = None
    delivery: Delivery = Delivery()
    controller: str = "px4"
    gains: CascadeGains = field(default_factory=CascadeGains)
    shaper_pull: float = 0.5  # of ArduPilot's shaper; later releases have twice this
    configured_hover: float = 0.5  # MPC_THR_HOVER
    airframe: Airframe = field(default_factory=Airframe)

    @property
    def holds_setpoints(self) -> bool:
        """Between messages. ArduPilot moves a position on by its velocity."""
        return not (self.gains.parameters and self.planner in (WHOLE, "positions_and_velocities"))


TRAINING = Scenario(path="training", duration_s=60.0, payload=0.35)
SCENARIOS = {
    "hover_wind": Scenario(wind=5.0),
    "circle_payload": Scenario(path="circle", payload=0.35),
    "circle_payload_wind": Scenario(path="circle", payload=0.35, wind=5.0),
    "outdoor": Scenario(path="circle", radius_m=1.2, payload=0.42, wind=6.0, gustiness=0.9),
}
