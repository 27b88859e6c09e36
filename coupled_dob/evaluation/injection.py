"""The stability margin of a simulated vehicle, measured with no model of it.

Small sines d push on the hovering vehicle. With a its whole acceleration, the margin is the least
|d / a|: the Nyquist curve's distance from -1, with the loop cut at the vehicle.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.onboard.compensator import Compensator
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.fly import Simulation
from coupled_dob.sim.scenario import Scenario
from coupled_dob.vehicle.cascade import GROUPS

SETTLE_S = 20.0

_PERIOD_S = 24.0
_BAND, _TONES = (1.6, 30.0), 36  # rad/s
_PUSH = 0.015  # m/s^2, of each sine


class Pushes:
    """They start halfway through SETTLE_S, and are measured over the `span_s` after it."""

    span_s = 2 * _PERIOD_S

    def __init__(self, seed: int) -> None:
        steps = self._steps = round(_PERIOD_S / STEP_S)
        cycles = np.geomspace(*_BAND, _TONES) * _PERIOD_S / (2 * np.pi)
        tones = self._tones = np.unique(np.round(cycles)).astype(int)
        self._asked = np.zeros((steps // 2 + 1, 3), complex)
        phases = np.random.default_rng(seed).random((len(tones), 3))
        self._asked[tones] = 0.5 * _PUSH * steps * np.exp(2j * np.pi * phases)
        self._pushes: list[Vector] = np.fft.irfft(self._asked, axis=0).tolist()

    def at(self, t: float) -> Vector:
        return self._pushes[(round(t / STEP_S) - 1) % self._steps] if t > SETTLE_S / 2 else ZERO

    def margins(self, velocities: Sequence[Vector], weights: Vector) -> dict[str, float]:
        """By group of axes, from each step's true velocity and the guard's last weights.

        It is 0 where the vehicle oscillates, and also where the guard has lowered the weight for
        any reason, since the push then no longer measures the model.
        """
        steps, tones = self._steps, self._tones
        if len(velocities) <= 2 * steps:  # the vehicle was lost
            return dict.fromkeys(GROUPS, 0.0)
        answers = np.diff(velocities[-2 * steps - 1 :], axis=0).reshape(2, steps, 3) / STEP_S
        spectrum = np.abs(np.fft.rfft(answers, axis=1).mean(axis=0))[tones]
        margins = (np.abs(self._asked[tones]) / spectrum).min(axis=0)
        pushed = np.sum(spectrum**2, axis=0) * 2 / steps**2
        margins[(pushed < 0.5 * np.mean(answers**2, axis=(0, 1))) | (np.array(weights) < 0.9)] = 0.0
        return {group: float(margins[axes].min()) for group, axes in GROUPS.items()}


def measured_margins(
    vehicle: Scenario, node: Compensator | None, seed: int = 0
) -> dict[str, float]:
    """Under PX4, with no noise in the state estimate."""
    still = replace(vehicle, path="hover", wind=0.0, noise=0.0, yaw_rate=0.0, duration_s=1e3)
    flight, pushes = Simulation(still, seed, node), Pushes(seed)
    plant, velocities = flight.autopilot.plant, []
    for _ in range(round((SETTLE_S + pushes.span_s) / STEP_S)):
        flight.step()
        pairs = zip(plant.velocity, pushes.at(flight.autopilot.t), strict=True)
        plant.velocity = [speed + STEP_S * push for speed, push in pairs]
        velocities.append(plant.velocity)
    return pushes.margins(velocities, node.guard.weights if node else (1.0, 1.0, 1.0))
