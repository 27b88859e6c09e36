"""Seeded vehicles that differ in every way that users' vehicles do, and the tasks that they fly."""

import math
from dataclasses import replace

import numpy as np

from coupled_dob.arrays import Array
from coupled_dob.sim.airframe import STEP_S, Airframe
from coupled_dob.sim.link import Stalls
from coupled_dob.sim.scenario import TRAINING, Scenario
from coupled_dob.sim.sensing import SENSING
from coupled_dob.sim.sling import Sling
from coupled_dob.vehicle.cascade import (
    DERIVATIVE_FILTER_S,
    GROUPS,
    HORIZONTAL,
    STIFFEST,
    AxisGains,
    CascadeGains,
)
from coupled_dob.vehicle.dynamics import GRAVITY

_RATES_HZ = (100.0, 50.0, 30.0, 100.0)
_MOST_INTEGRAL = 4.0  # PX4 allows 60, which no vehicle flies with
_FLYABLE_MARGIN = 0.3
_HEAVIEST_HOVER = 0.78
_S = 1j * np.geomspace(0.1, 200, 300)


def draw_vehicle(seed: int) -> Scenario:
    """In calm air, with nothing to carry. Sensing and link rate cycle, so any 12 seeds hold all."""
    random = np.random.default_rng([seed, 4])

    def between(low: float, high: float) -> float:
        return float(random.uniform(low, high))

    size = between(0, 1)  # from small and quick to heavy and slow
    mass_kg, hover, curve = 0.4 * 25**size, between(0.2, 0.7), between(0.0, 0.8)
    rate_lag_s = (0.02 + 0.06 * size) * between(0.85, 1.15)
    airframe = Airframe(
        mass_kg=mass_kg,
        full_thrust_n=mass_kg * GRAVITY / (hover * (1 - curve * (1 - hover))),
        thrust_curve=curve,
        rotor_drag=mass_kg * (0.4 - 0.27 * size) * between(0.7, 1.3),
        body_drag=mass_kg * (0.02 - 0.014 * size) * between(0.5, 1.5),
        attitude_gain=min(max(10 - 6 * size + between(-2, 2), 4.0), 10.0),
        rate_lag_s=rate_lag_s,
        motor_lag_s=(0.02 + 0.08 * size) * between(0.8, 1.2),
        axial_drag=between(0.0, 0.6),
        side_drag=between(0.85, 1.25),
        battery_sag=between(0.0, 0.04),
    )
    inner = np.random.default_rng([seed, 7]).uniform
    airframe = replace(
        airframe,
        rate_shape=inner(0.15, 0.45),
        roll_gain=inner(0.85, 1.15),
        roll_lag=inner(0.7, 1.3),
        torque=120 * 8**-size * inner(0.7, 1.3),
    )
    stalls = Stalls(inner(3.0, 8.0), loses=inner() < 0.5) if inner() < 0.5 else None
    rate_hz, stiffness = _RATES_HZ[seed % len(_RATES_HZ)], max(between(-0.4, 1.1), 0.0)
    level, upright = [_flyable(airframe, hover, g, stiffness, between(0, 1) ** 3) for g in GROUPS]
    return Scenario(
        airframe=airframe,
        gains=CascadeGains(level, upright),
        configured_hover=hover * between(0.9, 1.15),
        sensing=list(SENSING.values())[seed % len(SENSING)],
        telemetry_hz=rate_hz,
        planner_hz=rate_hz if between(0, 1) < 0.5 else 100.0,
        link_delay_s=STEP_S * int(random.integers(1, 5)),
        stalls=stalls,
        yaw_rate=between(-0.4, 0.4),
    )


def training_task(vehicle: Scenario) -> Scenario:
    """In a light breeze, and without the payloads that the tasks bring."""
    return replace(vehicle, path="training", duration_s=TRAINING.duration_s, wind=1.5)


def spare_load(vehicle: Scenario) -> float:
    """The share of its own mass that it can still carry with thrust to spare."""
    frame = vehicle.airframe
    most = _HEAVIEST_HOVER * (1 - frame.thrust_curve * (1 - _HEAVIEST_HOVER))
    return most * frame.full_thrust_n / (frame.mass_kg * GRAVITY) - 1


def tasks(vehicle: Scenario) -> dict[str, Scenario]:
    frame, spare = vehicle.airframe, spare_load(vehicle)
    lap_s = 10.0
    return {
        "hover_gusts": replace(vehicle, wind=6.0, gustiness=0.8),
        "circle_payload": replace(vehicle, path="circle", payload=min(0.35, spare), wind=3.0),
        "figure_eight": replace(
            vehicle,
            path="figure_eight",
            lap_s=lap_s,
            radius_m=5.0 * lap_s / (2 * math.pi * math.sqrt(2)),  # 5 m/s at the crossing
            wind=3.0,
        ),
        "legs": replace(vehicle, path="legs", radius_m=2.0, wind=3.0),
        "slung_load": replace(
            vehicle,
            path="legs",
            radius_m=1.5,
            sling=Sling(min(0.2, spare), 0.9 * frame.mass_kg**0.25),
        ),
        "payload_drop": replace(vehicle, payload=min(0.25, spare), payload_drop_s=26.0, wind=3.0),
        "calm": vehicle,
    }


def _flyable(
    frame: Airframe, hover: float, group: str, stiffness: float, damping: float
) -> AxisGains:
    """That share of the way to PX4's stiffest gains, or as near as a pilot would leave them."""
    usual = np.array(CascadeGains().of(group))
    stiffest = STIFFEST.of(group)
    stiffest = stiffest._replace(velocity_i=min(stiffest.velocity_i, _MOST_INTEGRAL))
    reach = min(stiffness, 1.0) * (stiffest - usual) * (1, 1, 1, damping)
    if group == HORIZONTAL:
        lags = frame.rate_lag_s * np.array([[1], [frame.roll_lag]]) * _S
        gains = frame.attitude_gain * np.array([[1], [frame.roll_gain]])
        answer = 1 / (1 + _S * (1 + lags * (1 + frame.rate_shape * lags)) / gains)
    else:
        bend = frame.thrust_curve * hover
        answer = (1 + bend / (1 - frame.thrust_curve + bend)) / (1 + frame.motor_lag_s * _S)
    while reach.max() > 0.01 and _margin(usual + reach, answer) < _FLYABLE_MARGIN:
        reach *= 0.9
    return AxisGains(*np.round(usual + reach, 2).tolist())


def _margin(gains: Array, answer: Array) -> float:
    kp, kv, ki, kd = gains
    control = (kv + ki / _S) * (1 + kp / _S) + kd * _S / (1 + DERIVATIVE_FILTER_S * _S)
    distance = 1 + control * answer * np.exp(-_S * STEP_S) / _S
    turned = np.unwrap(np.angle(distance * (_S / (_S + 1)) ** 3))
    return float(np.abs(distance).min()) if np.abs(turned[..., -1]).max() < np.pi else 0.0
