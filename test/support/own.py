"""A vehicle under a controller of the user's own, its probe and its model."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from coupled_dob import Settings, train
from coupled_dob.evaluation.own_bench import PROBE, fly_probe, logged
from coupled_dob.sim.airframe import Airframe
from coupled_dob.sim.own.vehicles import Gains, Geometric
from support.logs import FLU_TO_FRD, NED_TO_ENU
from support.shared import shared

AIRFRAME = Airframe(
    attitude_gain=8.0, rate_lag_s=0.035, motor_lag_s=0.04, thrust_curve=0.0, full_thrust_n=30.0
)
GAINS = Gains(4.0, 3.0), Gains(8.0, 5.0)  # those of examples/geometric_controller.py
VEHICLE = partial(Geometric, AIRFRAME, *GAINS)
WEIGHT_N = VEHICLE().weight_n


@shared
def probe_steps():
    return fly_probe(VEHICLE, replace(PROBE, duration_s=33.0)).steps


@shared
def own_model():
    return train([logged(probe_steps())], Settings(hover_thrust=WEIGHT_N))


def commanded(thrust, attitude):
    """The attitude (FRD to NED), and the body rates (FRD) of a P loop towards it. By SciPy."""
    measured = Rotation.from_quat([*attitude[1:], attitude[0]])
    turn = np.cross((0.0, 0.0, 1.0), measured.inv().apply(thrust) / -np.linalg.norm(thrust))
    angle = np.arcsin(np.linalg.norm(turn)) / (np.linalg.norm(turn) + 1e-12)
    return measured * Rotation.from_rotvec(angle * turn), AIRFRAME.attitude_gain * turn


def autopilot_command(kind, thrust, attitude):
    """(topic, package, message, fields), with a hover at 0.4 and no stamp."""
    wanted, rates = commanded(thrust, attitude)
    size = float(0.4 * np.linalg.norm(thrust) / WEIGHT_N)
    if kind == "px4 attitude":
        fields = {"q_d": np.roll(wanted.as_quat(), 1), "thrust_body": (0, 0, -size)}
        return "/fmu/in/vehicle_attitude_setpoint_v1", "px4_msgs", "VehicleAttitudeSetpoint", fields
    if kind == "px4 rates":
        fields = dict(zip(("roll", "pitch", "yaw"), rates, strict=True))
        fields["thrust_body"] = 0, 0, -size
        return "/fmu/in/vehicle_rates_setpoint", "px4_msgs", "VehicleRatesSetpoint", fields
    if kind == "mavros rates":
        flu = FLU_TO_FRD.inv().apply(rates).tolist()
        fields = {"type_mask": 128, "body_rate": dict(zip("xyz", flu, strict=True))}
    else:
        enu = (NED_TO_ENU * wanted * FLU_TO_FRD).as_quat().tolist()
        fields = {"type_mask": 7, "orientation": dict(zip("xyzw", enu, strict=True))}
    fields["thrust"] = size
    return "/mavros/setpoint_raw/attitude", "mavros_msgs", "AttitudeTarget", fields


COMMANDS = "mavros attitude", "mavros rates", "px4 attitude", "px4 rates"
