"""The node with a quick classical observer, fed a steady hover by hand."""

import numpy as np

from coupled_dob import Setpoint, make_compensator
from support.hover import DISTURBANCE, HOVER_THRUST, hovering

HOLD = Setpoint((0.0, 0.0, -2.0), (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
CANCEL = [-part for part in DISTURBANCE]


class Rig:
    def __init__(self, **parameters):
        usual = {"method": "ndo", "bandwidth": 8.0, "hover_thrust": HOVER_THRUST}
        self.node = make_compensator(**usual | {"compensate": True} | parameters)
        self.now, self.clock_offset = 0.0, 0.0

    def run(self, seconds, setpoint=HOLD, silent=(), **changes):
        """The accelerations forwarded; None where the setpoint went unchanged."""
        sent, node = [], self.node
        for _ in range(round(seconds / 0.01)):
            self.now += 0.01
            sample = hovering(self.now + self.clock_offset, **changes)
            if "mode" not in silent:
                node.on_mode(self.now, sample.armed, sample.offboard)
            node.landed = sample.landed
            if "odometry" not in silent:
                node.on_odometry(self.now, sample.odometry)
            if "thrust" not in silent:
                node.on_thrust(sample.thrust_t, sample.thrust)
            node.feedforward(self.now)
            if "planner" not in silent:
                sent.append(node.on_setpoint(self.now, setpoint))
            elif node.owes_resend(self.now):
                sent.append(node.compensated(self.now))
        return [setpoint and setpoint.acceleration for setpoint in sent]


def largest_step(sent):
    return np.abs(np.diff([row or (0, 0, 0) for row in sent], axis=0)).max()
