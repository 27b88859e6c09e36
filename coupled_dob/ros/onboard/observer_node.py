"""The onboard node. It only translates messages; the Compensator decides."""

import gc
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import AccelStamped, WrenchStamped
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from std_srvs.srv import SetBool

from coupled_dob.arrays import Vector
from coupled_dob.errors import SettingsError
from coupled_dob.onboard.build import (
    build_compensator,
    model_for,
    refusal_of,
    vehicle_for,
    with_autopilot,
    wrong_autopilot,
)
from coupled_dob.onboard.following.follower import LONGEST_HANDOVER_S
from coupled_dob.onboard.parameters import ObserverParameters
from coupled_dob.onboard.status import ERROR, OK, WARN, Status
from coupled_dob.ros.onboard import health
from coupled_dob.ros.onboard.links import LINKS
from coupled_dob.ros.onboard.outputs import VectorOutput, WindOutput
from coupled_dob.ros.onboard.parameter_file import unmatched_sections
from coupled_dob.ros.onboard.restart import HELD_BACK
from coupled_dob.ros.onboard.runtime import RELIABLE, LeanNode, run
from coupled_dob.vehicle.cascade import Heading, Setpoint
from coupled_dob.vehicle.controller import ARDUPILOT
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.sync import Odometry

_REPORT_S = 1.0
_DISCOVERY_S = 2.0  # silence before this is not yet worth a log line
_FLUSH_S = 0.1
_SHOWN = "method", "listen_only"
_SWITCHES = {"compensate": "guard", "probe": "probe", "follow_path": "follower"}  # and their parts


class ObserverNode(LeanNode):
    def __init__(self) -> None:
        super().__init__("coupled_dob")
        self._options = p = self.read_parameters(ObserverParameters, changeable=tuple(_SWITCHES))
        self._warn_of_sections()
        model = self._model = model_for(p)
        self._compensator = build_compensator(p, model)
        self._source = self._bypass = self._trace = self._autopilot = self._problem = ""
        self._named: dict[str, float] = {}
        for warning in model.warnings if model else []:
            self.get_logger().warning(f"model: {warning}")
        self._estimates = [VectorOutput(self, AccelStamped, "~/disturbance", p.frame_id)]
        if mass_kg := vehicle_for(p, model).mass_kg:
            self._estimates.append(
                VectorOutput(self, WrenchStamped, "~/wrench", p.frame_id, mass_kg)
            )
        self._feedforward = VectorOutput(self, AccelStamped, "~/feedforward", p.frame_id)
        self._force = VectorOutput(self, AccelStamped, "~/outside_force", p.frame_id)
        self._wind = WindOutput(self, "~/wind", p.frame_id)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", RELIABLE)
        self._link = LINKS[p.interface](self, with_autopilot(p, model), self)
        self._compensator.reporter.topics = self._link.topics
        self._forward: Callable[..., None] = self._link.forward
        self._forwards = p.forward_setpoints and not p.listen_only
        if p.listen_only:
            self._forward = lambda *_: None
            self._link.overhear_setpoints(self._on_setpoint, lambda *_: None)
        else:
            self._link.keep_rates()
        if self._forwards:
            self._link.start_forwarding(
                self._on_setpoint, lambda: self._compensator.drop_setpoint()
            )
        self._t = 0.0  # vehicle time of the last odometry
        self._started = self._odometry_at = self._reported_at = self._logged_at = time.monotonic()
        self._reported = self._logged = Status(OK, "")
        self.add_on_set_parameters_callback(self._on_parameters)
        self.create_service(SetBool, "~/set_compensation", self._on_switch)
        self._watchdog = self.every(health.WATCH_S, lambda: self._attempt("watchdog", self._watch))
        self.get_logger().info(f"{p.method} observer on {self._link.topics['odometry']}")
        gc.freeze()  # or a full collection walks all of NumPy and rclpy in mid-flight

    def _warn_of_sections(self) -> None:
        for flag, file in pairwise(sys.argv):
            with suppress(SettingsError):  # ROS has read the file, and its word counts
                name = self.get_fully_qualified_name()
                if flag == "--params-file" and (warning := unmatched_sections(Path(file), name)):
                    self.get_logger().warning(warning)

    def create_subscription(self, kind: Any, topic: str, take: Any, *args: Any, **more: Any) -> Any:
        def receive(message: Any) -> None:
            self._attempt(stage, take, message)

        subscription = super().create_subscription(kind, topic, receive, *args, **more)
        stage = f"handling {subscription.topic_name}"
        return subscription

    def _attempt(self, stage: str, work: Callable[..., None], *arguments: Any) -> None:
        """An exception would end the node, and the planner's setpoints with it."""
        try:
            work(*arguments)
        except Exception as error:
            self._compensator.fail(time.monotonic(), stage, error)

    def on_thrust(
        self, t: float, thrust: Vector, in_body: bool = False, rates: Vector = ()
    ) -> None:
        self._compensator.on_thrust(t, thrust, in_body, rates)

    def on_reference(self, reference: Setpoint) -> None:
        self._compensator.on_reference(time.monotonic(), reference)

    def on_mode(self, armed: bool, offboard: bool) -> None:
        if self._link.autopilot != self._autopilot:
            self._meet_autopilot(self._link.autopilot)
        self._compensator.on_mode(time.monotonic(), armed, offboard and not self._problem)

    def _meet_autopilot(self, autopilot: str) -> None:
        """Without a model, only MAVROS's first state tells which controller to build for."""
        self._autopilot, p, before = autopilot, self._options, self._compensator
        self._problem = wrong_autopilot(p, self._model, autopilot)
        if not self._problem and before.controller.shapes_setpoints != (autopilot == ARDUPILOT):
            switches = {name: getattr(before, part).enabled for name, part in _SWITCHES.items()}
            self._compensator = build_compensator(
                replace(p, controller=autopilot, **switches), None
            )
            self._compensator.reporter.topics, self._t, self._named = self._link.topics, 0.0, {}

    def on_landed(self, landed: bool) -> None:
        self._compensator.landed = landed

    def on_speed_limit(self, speed: float) -> None:
        self._compensator.on_speed_limit(speed)

    def on_odometry(self, odometry: Odometry) -> None:
        now = time.monotonic()
        if not self._t:  # no sooner, since NTP may step the host's clock at boot
            self._compensator.situation.link.host_offset_s = time.time() - now
        if self._compensator.take_odometry(now, odometry):
            self._t, self._odometry_at = odometry.t, now
            self._publish(now)

    def winds_down(self, since_s: float) -> bool:
        """A path that is followed late is handed back by degrees."""
        follower = self._compensator.follower
        follower.enabled = False
        return follower.weight > 0 and since_s < LONGEST_HANDOVER_S + 2 * _FLUSH_S

    def close(self) -> None:
        """Leave no feedforward behind, in PX4's last setpoint or in a subscriber."""
        self._compensator.on_mode(time.monotonic(), armed=False, offboard=False)
        time.sleep(_FLUSH_S)  # so that a resend is due
        now = time.monotonic()
        self._publish(now)
        time.sleep(_FLUSH_S)

    def _on_setpoint(self, setpoint: Setpoint, heading: Heading) -> None:
        sent = self._compensator.on_setpoint(time.monotonic(), setpoint, heading)
        self._forward(sent, self._compensator.heading)

    def _publish(self, now: float) -> None:
        """One step, then the setpoint if one is owed, and last the read-outs."""
        compensator = self._compensator
        if compensator.owes_resend(now):
            self._forward(compensator.compensated(now), compensator.heading)
        else:
            compensator.feedforward(now)
        t = self._t + now - self._odometry_at if now > self._odometry_at else self._t
        self._feedforward.publish(t, compensator.guard.output)
        for output in self._estimates:
            if output.count_listeners():
                output.publish(t, compensator.read_estimate().disturbance)
        if self._force.count_listeners():
            self._force.publish(t, (*compensator.outside_force, 0.0))
        if self._wind.is_due(t):
            self._wind.publish(t, compensator.wind)

    def _watch(self) -> None:
        if self.exit_code is not None:  # a stopping launch ends the odometry too; that is no fault
            return
        now = time.monotonic()
        is_due = now - self._reported_at >= _REPORT_S
        self._attempt("watchdog", self._look, now, is_due)
        state, link = self._compensator.status, self._link
        if self._compensator.failsafe.trace != self._trace:
            self._trace = self._compensator.failsafe.trace
            self.get_logger().error(self._trace)
        if self._problem:
            state = Status(ERROR, self._problem)
        elif self._forwards and link.gate.is_holding_back:
            state = Status(WARN, HELD_BACK)
        elif link.mismatch:  # it lasts, and must not hide what the guard does
            state = Status(max(state.level, WARN), f"{state.message}; {link.mismatch}")
        elif self._bypass and state.level == OK:
            state = Status(WARN, self._bypass)
        elif self._options.listen_only and state.message == Fact.SHADOW.value:
            state = Status(OK, "listening only")
        if state != self._reported or is_due:
            self._reported, self._reported_at = state, now
            self._report(state)
        if self._compensator.estimate.valid and self._compensator.read_out.source != self._source:
            self._source = self._compensator.read_out.source
            self.get_logger().info(f"estimating the disturbance from the {self._source}")
        is_news = health.is_worth_logging(state, self._logged, now - self._logged_at)
        if is_news and now - self._started > _DISCOVERY_S:
            self._logged, self._logged_at = state, now
            if state.level == OK:
                self.get_logger().info(state.message)
            else:
                self.get_logger().warning(state.message)

    def _look(self, now: float, is_report_due: bool) -> None:
        self._pace_watchdog(now - self._odometry_at)
        if self._link.parameters is not self._named:
            self._named = self._link.parameters
            self._compensator.on_parameters(self._named)
        if self._compensator.situation.is_stale(now):
            self._publish(now)
        else:
            self._compensator.feedforward(now)
        self._compensator.read_estimate()
        if is_report_due and self._forwards:
            self._bypass = self._link.find_bypass()
        if is_report_due and not any(self._compensator.guard.weights):  # it takes a millisecond
            self._link.look_for_mismatch()

    def _pace_watchdog(self, age_s: float) -> None:
        period_ns = round(1e9 * health.next_look_s(age_s, self._options.odometry_timeout_s))
        if period_ns != self._watchdog.timer_period_ns:
            self._watchdog.timer_period_ns = period_ns
            self._watchdog.reset()

    def _report(self, state: Status) -> None:
        values: dict[str, object] = {name: getattr(self._options, name) for name in _SHOWN}
        self._attempt("diagnostics", lambda: values.update(health.details(self._compensator)))
        status = DiagnosticStatus(
            level=bytes([state.level]),
            name=self.get_fully_qualified_name(),
            message=state.message,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)

    def _on_parameters(self, changes: list[Parameter]) -> SetParametersResult:
        switched = {change.name: change.value for change in changes if change.name in _SWITCHES}
        for name, value in switched.items():
            if not isinstance(value, bool):
                return SetParametersResult(successful=False, reason=f"{name} is true or false")
            if value and (refusal := refusal_of(name, self._options)):
                return SetParametersResult(successful=False, reason=refusal)
        for name, value in switched.items():
            getattr(self._compensator, _SWITCHES[name]).enabled = value
        return SetParametersResult(successful=True)

    def _on_switch(self, request: Any, response: Any) -> Any:
        (result,) = self.set_parameters([Parameter("compensate", value=request.data)])
        response.success = result.successful
        response.message = result.reason or ("compensation on" if request.data else "shadow mode")
        return response


def main() -> int:
    return run(ObserverNode)


if __name__ == "__main__":
    sys.exit(main())
