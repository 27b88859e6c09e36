"""What a simulated flight meets, and the paper's cases."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from coupled_dob.sim.airframe import Airframe


@dataclass(frozen=True, kw_only=True)
class Scenario:
    path: str = "hover"
    radius_m: float = 1.0
    duration_s: float = 28.0  # the scored part: four laps
    payload: float = 0.0  # share of the empty mass
    payload_drop_s: float = math.inf
    wind: float = 0.0  # m/s at the peak of a gust
    gustiness: float = 0.5
    noise: float = 1.0  # multiple of the usual state estimate's noise
    link_delay_s: float = 0.01  # each way
    controller: str = "px4"
    airframe: Airframe = field(default_factory=Airframe)


TRAINING = Scenario(path="training", duration_s=60.0, payload=0.35)
SCENARIOS = {
    "hover_wind": Scenario(wind=5.0),
    "circle_payload": Scenario(path="circle", payload=0.35),
    "circle_payload_wind": Scenario(path="circle", payload=0.35, wind=5.0),
    "outdoor": Scenario(path="circle", radius_m=1.2, payload=0.42, wind=6.0, gustiness=0.9),
}
