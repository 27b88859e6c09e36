"""Asks the autopilot, through MAVROS, to stream fast enough, and again after each reboot."""

import math
import time
from typing import Any

from coupled_dob.ros.onboard.runtime import BaseNode, message_class
from coupled_dob.vehicle.controller import ARDUPILOT

_MESSAGES = {
    32: "LOCAL_POSITION_NED",
    31: "ATTITUDE_QUATERNION",
    83: "ATTITUDE_TARGET",
    245: "EXTENDED_SYS_STATE",
}
_OF_PX4, _OF_ARDUPILOT = (32, 31, 83), (32, 31, 245)
_SLOWER_HZ = {245: 10.0}
_TICK_S = 0.25
_RETRY_S = 5.0
_COUNTED_S, _ENOUGH = 3.0, 0.8  # the second is a share of the rate that was asked for
_REBOOT_S = 1.5  # a gap or a step back; the slowest default stream has 1 Hz


class RateKeeper:
    """A reboot is often over before MAVROS calls the link lost, so a gap in the data counts too."""

    def __init__(self, node: BaseNode, rate_hz: float) -> None:
        self._kind = message_class("mavros_msgs", "MessageInterval", "srv")
        self._client = node.create_client(self._kind, "mavros/set_message_interval")
        self._log, self._rate_hz = node.get_logger(), rate_hz
        self._wanted = _OF_PX4
        self._owed = list(self._wanted)
        self._is_connected = False
        self._answer: Any = None  # the future of the request for the first message owed
        self._asked_at = -math.inf
        self._heard_at = self._stamp = math.nan
        self._counting_from, self._count = math.inf, 0
        node.every(_TICK_S, self._tick)

    def on_state(self, is_connected: bool, autopilot: str) -> None:
        self._is_connected, before = is_connected, self._wanted
        self._wanted = _OF_ARDUPILOT if autopilot == ARDUPILOT else _OF_PX4
        if not is_connected or self._wanted != before:
            self._start_again()

    def on_odometry(self, stamp: float) -> None:
        now = time.monotonic()
        if now - self._heard_at > _REBOOT_S or self._stamp - stamp > _REBOOT_S:
            self._start_again()
        self._heard_at, self._stamp, self._count = now, stamp, self._count + 1

    def _judge(self, rate_hz: float) -> None:
        """PX4 agrees to any rate, and then scales all of its streams down to fit the link."""
        arrives = f"odometry arrives at {rate_hz:.0f} Hz, of the {self._rate_hz:g} asked for"
        if rate_hz >= _ENOUGH * self._rate_hz:
            self._log.info(arrives)
        else:
            self._log.warning(
                f"{arrives}; raise the link's baud rate (and PX4's MAV_x_RATE)."
                " Asking for less gives less"
            )

    def _start_again(self) -> None:
        if self._answer is not None:
            self._client.remove_pending_request(self._answer)
        self._owed, self._answer, self._counting_from = list(self._wanted), None, math.inf

    def _tick(self) -> None:
        """One request at a time, since MAVROS drops a command while its like awaits an answer."""
        now = time.monotonic()
        if not self._count and self._counting_from < math.inf:
            self._counting_from = now  # ArduPilot sends none until it has a position
        elif now - self._counting_from > _COUNTED_S:
            self._judge(self._count / (now - self._counting_from))
            self._counting_from = math.inf
        if self._answer is not None:
            message, answer = self._owed[0], self._answer
            if answer.done() and answer.result().success:
                self._owed.remove(message)
                if not self._owed:
                    self._counting_from, self._count = now, 0
            elif now - self._asked_at < _RETRY_S:
                return
            else:
                self._client.remove_pending_request(answer)
                self._owed.append(self._owed.pop(0))  # the others may still be granted
                text = f"the autopilot has not agreed to stream {_MESSAGES[message]}; asking again"
                self._log.warning(text, throttle_duration_sec=60.0)
            self._answer = None
        if self._owed and self._is_connected and self._client.service_is_ready():
            rate_hz = _SLOWER_HZ.get(self._owed[0], self._rate_hz)
            request = self._kind.Request(message_id=self._owed[0], message_rate=rate_hz)
            self._answer, self._asked_at = self._client.call_async(request), now
