"""The stability margin of a simulated vehicle, measured with no model of it.

Small sines d push on the hovering vehicle. With a its whole acceleration, the margin is the least
|d / a|: the Nyquist curve's distance from -1, with the loop cut at the vehicle.
"""

from dataclasses import replace

import numpy as np

from coupled_dob.onboard.compensator import Compensator
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.fly import Simulation
from coupled_dob.sim.scenario import Scenario
from coupled_dob.vehicle.cascade import GROUPS

_PERIOD_S, _SETTLE_S = 24.0, 20.0
_BAND, _TONES = (1.6, 30.0), 36  # rad/s
_PUSH = 0.015  # m/s^2, of each sine


def measured_margins(
    vehicle: Scenario, node: Compensator | None, seed: int = 0
) -> dict[str, float]:
    """By group of axes. The state estimate has no noise.

    It is 0 where the vehicle oscillates, and also where the guard has lowered the weight for any
    reason, since the push then no longer measures the model.
    """
    still = replace(vehicle, path="hover", wind=0.0, noise=0.0, yaw_rate=0.0, duration_s=1e3)
    flight, steps = Simulation(still, seed, node), round(_PERIOD_S / STEP_S)
    tones = np.unique(np.round(np.geomspace(*_BAND, _TONES) * _PERIOD_S / (2 * np.pi))).astype(int)
    asked = np.zeros((steps // 2 + 1, 3), complex)
    phases = np.random.default_rng(seed).random((len(tones), 3))
    asked[tones] = 0.5 * _PUSH * steps * np.exp(2j * np.pi * phases)
    pushes, plant, velocities = np.fft.irfft(asked, axis=0).tolist(), flight.autopilot.plant, []
    for step in range(round(_SETTLE_S / STEP_S) + 2 * steps):
        flight.step()
        if flight.autopilot.t > _SETTLE_S / 2:
            pairs = zip(plant.velocity, pushes[step % steps], strict=True)
            plant.velocity = [speed + STEP_S * push for speed, push in pairs]
        velocities.append(plant.velocity)
    answers = np.diff(velocities[-2 * steps - 1 :], axis=0).reshape(2, steps, 3) / STEP_S
    spectrum = np.abs(np.fft.rfft(answers, axis=1).mean(axis=0))
    margins = (np.abs(asked[tones]) / spectrum[tones]).min(axis=0)
    power = np.mean(answers**2, axis=(0, 1))
    margins[np.sum(spectrum[tones] ** 2, axis=0) * 2 / steps**2 < 0.5 * power] = (
        0.0  # not the push's
    )
    if node and min(node.guard.weights) < 0.9:
        margins[np.array(node.guard.weights) < 0.9] = 0.0
    return {group: float(margins[axes].min()) for group, axes in GROUPS.items()}
