"""A test planner: takes off, flies a path, lands, and prints the tracking error."""

import json
import math
import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from std_msgs.msg import Empty, String

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.errors import CoupledDobError
from coupled_dob.onboard.probe import Stage
from coupled_dob.ros.onboard.runtime import (
    BEST_EFFORT,
    CONDITIONS_TOPIC,
    SIMULATION_TOPIC,
    BaseNode,
    hear_diagnostics,
)
from coupled_dob.ros.sitl.parameters import FlightParameters
from coupled_dob.ros.sitl.px4_sitl import own_logs
from coupled_dob.ros.sitl.score import Score
from coupled_dob.sim.autopilot import LAND
from coupled_dob.sim.mission import PROBE_HOVER_S, Mission
from coupled_dob.sim.moves import MOVES
from coupled_dob.sim.planners import WHOLE, as_sent
from coupled_dob.sim.scenario import TRAINING, Scenario
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.controller import Controller

_START_TIMEOUT_S, _SILENCE_S = 90.0, 10.0
_ANNOUNCEMENT_S = 2.0
_FLUSH_S = 0.1
_DURATIONS_S = {
    "training": TRAINING.duration_s,
    "smooth": TRAINING.duration_s,
    "probe": PROBE_HOVER_S,
    **{name: move.duration_s for name, move in MOVES.items()},
}


class FlyingNode(BaseNode, ABC):
    """A subclass speaks one autopilot's messages. It sets `_setpoints` and `_odometry_topic`."""

    controller: type[Controller]
    _setpoints: Any  # the publisher
    _odometry_topic: str

    def __init__(self) -> None:
        super().__init__("flight")
        self._options = p = self.read_parameters(FlightParameters)
        duration_s = p.duration_s or _DURATIONS_S.get(p.path, Scenario().duration_s)
        self._mission = Mission(p.path, p.radius_m, duration_s, p.settle_s, p.lap_s)
        self._mode: tuple[bool, bool] | None = None
        self._started = time.monotonic()
        self._announced_at = self._odometry_at = -math.inf
        self._waiting_for = "odometry"
        self._score, self._conditions = (
            Score(p.planner != WHOLE),
            dict[str, Any](folder="", force=ZERO),
        )
        self._tick = 0
        self.create_subscription(Empty, SIMULATION_TOPIC, self._on_announcement, BEST_EFFORT)
        self.create_subscription(String, CONDITIONS_TOPIC, self._on_conditions, BEST_EFFORT)
        if p.path == "probe":
            hear_diagnostics(self, self._on_diagnostics)
        self.every(1.0, self._watch)

    def close(self) -> None:
        if self._mission.has_started and not self._mission.finished:
            self._command(LAND)
            time.sleep(_FLUSH_S)

    def _on_announcement(self, _: Empty) -> None:
        self._announced_at = time.monotonic()

    def _on_conditions(self, message: String) -> None:
        self._conditions = json.loads(message.data)

    def _on_diagnostics(self, values: dict[str, str]) -> None:
        if (probe := values.get("probe", "")).startswith(Stage.ENDED.value):
            raise CoupledDobError(f"the probe {probe}; this flight would train a poor model")

    @abstractmethod
    def _command(self, request: str) -> None: ...

    @abstractmethod
    def _send_setpoint(self, setpoint: Setpoint) -> None: ...

    def _take_mode(self, armed: bool, offboard: bool) -> None:
        if self._mode is None and armed:
            raise CoupledDobError("the vehicle is already armed; land and disarm it first")
        self._mode = armed, offboard

    def _obstacle(self, position: Vector) -> str:
        """What still stands in the way of arming."""
        if self._mode is None or not math.isfinite(sum(position)):
            return "a position estimate and the control mode"
        if not self._setpoints.get_subscription_count():
            return "the observer node, which forwards the setpoints"
        if self.count_publishers(self._odometry_topic) > 1:
            return "the second vehicle on these topics to go away"
        if (
            time.monotonic() - self._announced_at > _ANNOUNCEMENT_S
            and not self._options.allow_real_vehicle
        ):
            return "a simulator (a real vehicle needs allow_real_vehicle:=true)"
        return ""

    def _take_position(self, t: float, position: Vector) -> None:
        mission, self._odometry_at = self._mission, time.monotonic()
        if not mission.has_started:
            obstacle = self._obstacle(position)
            self._waiting_for = obstacle or self.controller.reworded("PX4 to arm in offboard mode")
            if obstacle:
                return
        assert self._mode is not None
        wanted = mission.setpoint
        if mission.is_scoring and wanted:
            self._score.add(t, position, wanted.position, self._conditions["force"])
        mission.update(t, position, *self._mode)
        if mission.interrupted or mission.failure:
            failure = mission.failure or "the vehicle left offboard mode or disarmed"
            raise CoupledDobError(self.controller.reworded(f"{failure}; see PX4's output"))
        if mission.finished and self.exit_code is None:
            self._report()
        if mission.setpoint and self._is_due(t):
            self._send_setpoint(as_sent(mission.setpoint, self._options.planner))
        for request in mission.requests:
            self._command(request)

    def _is_due(self, t: float) -> bool:
        last, self._tick = self._tick, int(t * self._options.planner_hz)
        return self._tick != last or not self._options.planner_hz

    def _report(self) -> None:
        folder = self._conditions["folder"]
        log = max(own_logs(Path(folder)), default=None) if folder else None
        error = f"tracking error: {self._mission.tracking_mae_m:.4f} m (mean, {self._options.path})"
        print(error, *self._score.lines(log), sep="\n", flush=True)
        self.exit_code = 0

    def _watch(self) -> None:
        now = time.monotonic()
        if self._mission.has_started:
            if now - self._odometry_at > _SILENCE_S:
                raise CoupledDobError("odometry has stopped; check the autopilot and its link")
        elif now - self._started > _START_TIMEOUT_S:
            raise CoupledDobError(
                f"gave up waiting for {self._waiting_for}; run 'coupled-dob doctor'"
            )
        else:
            self.get_logger().info(f"waiting for {self._waiting_for}", throttle_duration_sec=3.0)
