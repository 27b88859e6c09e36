"""Holds a hover while the observer node probes, records it, and trains once it has landed."""

import math
import shlex
import subprocess
import sys
import time
from contextlib import suppress

from coupled_dob.ardupilot.parameters import hazard_of
from coupled_dob.arrays import Vector
from coupled_dob.errors import CoupledDobError
from coupled_dob.logs.parameter_file import read_gains
from coupled_dob.model.pair import arrays_path
from coupled_dob.onboard.interfaces import INTERFACES
from coupled_dob.onboard.parameters import ObserverParameters
from coupled_dob.ros.bags.recorder import Recorder
from coupled_dob.ros.calibration.holders import MavrosHolder, Px4Holder
from coupled_dob.ros.calibration.parameters import CalibrationParameters, Files, refuse_existing
from coupled_dob.ros.calibration.procedure import (
    FAILSAFE,
    OWN_WORDS,
    PILOTED,
    STICKS,
    Procedure,
    Step,
)
from coupled_dob.ros.onboard.links import LINKS
from coupled_dob.ros.onboard.runtime import BaseNode, hear_diagnostics, run
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.controller import ARDUPILOT, CONTROLLERS
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.sync import Odometry
from coupled_dob.vehicle.timing import Stopwatch

_HOLDERS: dict[str, type[Px4Holder | MavrosHolder]] = {"px4": Px4Holder, "mavros": MavrosHolder}
_LOOK_S, _REMIND_S, _SILENT_S = 0.1, 10.0, 3.0
_STATUS_S = 0.6  # the news of a failsafe may come this long after that of the mode


class CalibrationNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("calibration")
        p = self.read_parameters(CalibrationParameters)
        self._files, self._procedure = Files.of(p), Procedure()
        if p.px4_parameters:
            read_gains(p.px4_parameters)  # a bad file must not cost a flight
        self._is_own = INTERFACES[p.interface].takes_feedforward  # that controller holds the hover
        self._armed = self._offboard = self._is_own
        self._landed: bool | None = None
        self._since_thrust, self._since_offboard = Stopwatch(), Stopwatch()
        self._holder = None if self._is_own else _HOLDERS[p.interface](self)
        names = "interface", "version_suffix", "odometry_topic", "thrust_topic", "thrust_source"
        heard = ObserverParameters(**{name: getattr(p, name) for name in names})
        link = self._link = LINKS[p.interface](self, heard, self)
        self._recorder = Recorder(self, self._files.bag, p.interface, p.version_suffix, link.kinds)
        hear_diagnostics(self, self._on_diagnostics)
        self._named = ["--topic", f"thrust={link.topics['thrust']}"] if p.thrust_topic else []
        self._commands = [self._files.training + self._named, self._files.judging + self._named]
        self._running: subprocess.Popen[bytes] | None = None
        self._said, self._said_at, self._has_odometry = "", -math.inf, False
        self._owes_warning = bool(self._holder)
        self.every(_LOOK_S, self._look)

    def on_thrust(
        self, t: float, thrust: Vector, in_body: bool = False, rates: Vector = ()
    ) -> None:
        self._since_thrust.restart(time.monotonic())

    def on_reference(self, reference: Setpoint) -> None:
        pass

    def on_mode(self, armed: bool, offboard: bool) -> None:
        self._armed, self._offboard = armed, offboard and not self._link.is_external
        self._procedure.on_mode(self._armed, self._offboard, self._landed)

    def on_speed_limit(self, speed: float) -> None:
        pass

    def on_landed(self, landed: bool) -> None:
        self._landed = landed
        self._procedure.on_mode(self._armed, self._offboard, landed)

    def on_odometry(self, odometry: Odometry) -> None:
        procedure, self._has_odometry = self._procedure, True
        procedure.on_odometry(odometry)
        if procedure.is_offboard:
            self._since_offboard.restart(time.monotonic())
        # Any target would end ArduPilot's take-off, and it needs none before its mode changes.
        may_send = self._link.autopilot == "px4" or self._link.autopilot and procedure.hold
        if self._holder and may_send and procedure.step not in (Step.LANDING, Step.LANDED):
            self._holder.send(procedure.setpoint, procedure.heading, procedure.is_offboard)

    def close(self) -> None:
        self._recorder.close()
        if self._running and self._running.poll() is None:
            self._running.terminate()
            self._running.wait()
        if not self._files.model.exists():
            command = shlex.join(["coupled-dob", *self._files.training, *self._named])
            print(f"No model was written. The bag is kept; to train from it: {command}", flush=True)

    def _on_diagnostics(self, values: dict[str, str]) -> None:
        """The user's own controller has no land detector. It rests, or has stopped commanding."""
        self._procedure.on_probe(values.get("probe", ""))
        if self._is_own:
            is_silent = self._since_thrust.elapsed(time.monotonic()) > _SILENT_S
            is_down = is_silent or values.get("feedforward") == Fact.ON_GROUND.value
            self._procedure.on_mode(self._armed, self._offboard and not is_down, is_down)

    def _look(self) -> None:
        step, now = self._procedure.step, time.monotonic()
        if refusal := step is Step.WAITING and self._link.mismatch:
            raise CoupledDobError(refusal)
        if self._owes_warning and self._link.autopilot == "px4":
            self._owes_warning = False
            _tell(STICKS)
        text = CONTROLLERS[self._link.autopilot or "px4"].reworded(self._words(step))
        if text != self._said or (step is Step.HANDING_OVER and now - self._said_at > _REMIND_S):
            self._said, self._said_at = text, now
            _tell(text)
        if step is Step.LANDED and self.exit_code is None:
            self._recorder.close()
            self._run_next()

    def _words(self, step: Step) -> str:
        link, words = self._link, OWN_WORDS.get(step, step.value) if self._is_own else step.value
        if not self._has_odometry:
            return "Waiting for the vehicle's odometry."
        if self._holder and not link.autopilot:  # its warnings must come before the take-off
            return "Waiting for a flight mode that tells the autopilot; any but ACRO does."
        if link.in_failsafe and self._armed and step in (Step.WAITING, Step.LANDING):
            return FAILSAFE
        is_before = step in (Step.WAITING, Step.GROUNDED, Step.HOLDING)
        if link.autopilot == ARDUPILOT and is_before and (hazard := hazard_of(link.parameters)):
            return f"The probe waits: {hazard}."
        is_settled = self._since_offboard.elapsed(time.monotonic()) > _STATUS_S
        if step is Step.LANDING and link.is_piloted and link.in_failsafe is False and is_settled:
            return PILOTED
        if self._recorder.failure and step not in (Step.LANDING, Step.LANDED):
            held = " The hover is held." * (step is not Step.WAITING)
            return (
                f"The recording has failed ({self._recorder.failure}).{held} Take over, and land."
            )
        return words

    def _run_next(self) -> None:
        """As commands of their own, so that an interruption is noticed while they work."""
        if failure := self._recorder.failure:
            raise CoupledDobError(f"the recording failed ({failure}); make room, and launch again")
        if failure := self._procedure.failure:
            raise CoupledDobError(f"the probe ended early ({failure}); {self._procedure.remedy}")
        code = self._running.poll() if self._running else 0
        if code is None:
            return
        if code or not self._commands:
            self.exit_code = code
            return
        if not self._running:
            refuse_existing(self._files.model, arrays_path(self._files.model))
        self._running = subprocess.Popen(
            [sys.executable, "-m", "coupled_dob", *self._commands.pop(0)]
        )


def _tell(words: str) -> None:
    with suppress(OSError):  # the output may be a file on a full disk
        print(f">>> {words}", flush=True)


def main() -> int:
    return run(CalibrationNode)


if __name__ == "__main__":
    sys.exit(main())
