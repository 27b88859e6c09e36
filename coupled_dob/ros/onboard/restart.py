"""Keeps a node that starts in flight from taking the vehicle back. No ROS.

PX4's offboard failsafe clears itself when the heartbeat returns, unless the pilot has changed mode.
"""

import math

HELD_BACK = (
    "started during a failsafe, so nothing is passed on; change the flight mode, or land, to resume"
)

_HEARD_WITHIN_S = 3.0  # PX4 sends its status at 2 Hz, MAVROS at 1 Hz


class RestartGate:
    """It starts shut, and opens for good once passing messages on cannot change the flight mode."""

    def __init__(self) -> None:
        self.is_open = self.is_holding_back = False
        self._listeners, self._connected_at = 0, math.inf

    def on_state(self, armed: bool, offboard: bool, in_failsafe: bool | None) -> None:
        """`in_failsafe` is None while the autopilot has not said."""
        self.is_open |= offboard or not armed or in_failsafe is False
        self.is_holding_back = bool(in_failsafe) and not self.is_open

    def passes(self, now: float, listeners: int) -> bool:
        """An autopilot that listens but says nothing of failsafes is not kept waiting for long."""
        if listeners != self._listeners:
            self._listeners, self._connected_at = listeners, now if listeners else math.inf
        is_silent = now - self._connected_at > _HEARD_WITHIN_S and not self.is_holding_back
        return self.is_open or is_silent
