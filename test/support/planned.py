"""A simulated flight under a planner of the test's own."""

from dataclasses import replace

import numpy as np

from coupled_dob.sim.fly import Simulation
from coupled_dob.sim.scenario import Scenario

CALM = Scenario(exports_thrust=False, planner_hz=20.0, duration_s=1e3)


class Planned(Simulation):
    """From `START_S`, `stream(seconds, hover position, estimated position)` gives the setpoints.

    Each may be computed up to `jitter_s` off its sending time, or lost. From then on `track` has
    the vehicle's true place from the hover, and `output` what PX4 got, for each step.
    """

    START_S = 12.0

    def __init__(self, node, stream, jitter_s=0.0, loss=0.0, scenario=CALM, **changes):
        super().__init__(replace(scenario, **changes), 0, node)
        self._stream, self._jitter_s, self._loss = stream, jitter_s, loss
        self._luck = np.random.default_rng(0)
        self.track, self.output, self.reasons = [], [], set()

    def plan(self, now):
        hover, t = super().plan(now), now - self.START_S
        if t < 0:
            return hover
        t = max(t + self._luck.uniform(-self._jitter_s, self._jitter_s), 0.0)
        planned = self._stream(t, np.array(hover.position), np.array(self._heard.position))
        return planned if self._luck.random() >= self._loss else None

    def until(self, seconds):
        while self.autopilot.t < self.START_S + seconds:
            self.step()
            if self.autopilot.t > self.START_S:
                place = np.subtract(self.autopilot.plant.position, self.mission.setpoint.position)
                self.track.append(place)
                self.output.append(self.autopilot.setpoint)
                self.reasons.add(self.compensator.guard.reason if self.compensator else "")
        return np.array(self.track)
