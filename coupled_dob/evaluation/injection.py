"""The stability margin of a simulated vehicle, measured with no model of it.

Small sines d are added to the hovering vehicle's command. With u the whole command, the margin is
the least |d / u|: the Nyquist curve's distance from -1, with the loop cut at the command. A push on
the vehicle shows the same only where the outside force is not fed forward.
"""

import math
from dataclasses import replace

import numpy as np

from coupled_dob.arrays import ZERO, Array, Vector
from coupled_dob.onboard.compensator import Compensator
from coupled_dob.sim.airframe import STEP_S, Multirotor
from coupled_dob.sim.fly import Simulation
from coupled_dob.sim.scenario import Scenario
from coupled_dob.vehicle.cascade import GROUPS
from coupled_dob.vehicle.dynamics import GRAVITY

SETTLE_S = 20.0

_PERIOD_S = 24.0
_BAND, _TONES = (1.6, 30.0), 36  # rad/s
_PUSH = 0.015  # m/s^2, of each sine
_GUST, _GUST_CYCLES = 0.5, 3  # m/s^2, turning so often in a period: slower than any of the sines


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

    def margins(self, answers: Array, weights: Vector) -> dict[str, float]:
        """By group of axes, from each step's whole command (m/s^2) and the guard's last weights.

        It is 0 where the vehicle oscillates, and also where the guard has lowered the weight for
        any reason, since the push then no longer measures the model.
        """
        steps, tones = self._steps, self._tones
        if len(answers) < 2 * steps:  # the vehicle was lost
            return dict.fromkeys(GROUPS, 0.0)
        spectra = np.fft.rfft(answers[-2 * steps :].reshape(2, steps, 3), axis=1)
        spectrum = np.abs(spectra.mean(axis=0))[tones]
        margins = (np.abs(self._asked[tones]) / spectrum).min(axis=0)
        pushed, whole = np.sum(spectrum**2, axis=0), np.abs(spectra[:, tones[0] :]) ** 2
        margins[(pushed < 0.5 * whole.mean(axis=0).sum(axis=0)) | (np.array(weights) < 0.9)] = 0.0
        return {group: float(margins[axes].min()) for group, axes in GROUPS.items()}


class _Injected(Multirotor):
    """`commands` are the thrusts that it got, with the sines (m/s^2)."""

    def __init__(self, vehicle: Scenario, pushes: Pushes, gust: float, seed: int) -> None:
        super().__init__(vehicle.airframe, 0.0, vehicle.sling, seed)
        self._pushes, self._gust, self._per_thrust = (
            pushes,
            gust,
            GRAVITY / vehicle.configured_hover,
        )
        self.commands: list[Vector] = []

    def step(self, dt: float, thrust: Vector, wind: Vector, payload: float) -> None:
        t, scale = dt * (len(self.commands) + 1), self._per_thrust
        self.commands.append(
            [scale * x + d for x, d in zip(thrust, self._pushes.at(t), strict=True)]
        )
        super().step(dt, [u / scale for u in self.commands[-1]], wind, payload)
        if t > SETTLE_S / 2:
            angle, (north, east, down) = math.tau * _GUST_CYCLES * t / _PERIOD_S, self.velocity
            gained = dt * self._gust
            self.velocity = north + gained * math.cos(angle), east + gained * math.sin(angle), down


def measured_margins(
    vehicle: Scenario, node: Compensator | None, seed: int = 0, *, in_gusts: bool = False
) -> dict[str, float]:
    """Under PX4, with no noise in the state estimate or the motors.

    `in_gusts` adds a slow force, so that the node feeds the outside force forward.
    """
    frame = replace(vehicle.airframe, roughness=0.0)
    still = replace(vehicle, airframe=frame, path="hover", wind=0.0, noise=0.0, duration_s=1e3)
    plant = _Injected(still, pushes := Pushes(seed), _GUST * in_gusts, seed)
    flight = Simulation(still, seed, node, plant)
    for _ in range(round((SETTLE_S + pushes.span_s) / STEP_S)):
        flight.step()
    return pushes.margins(np.array(plant.commands), node.guard.weights if node else (1.0, 1.0, 1.0))
