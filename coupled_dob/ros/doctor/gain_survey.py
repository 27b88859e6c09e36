"""The node's check of the controller's gains, on messages that the doctor overheard. No ROS."""

from typing import NamedTuple

from coupled_dob.arrays import Vector
from coupled_dob.feedforward.gain_check import GainCheck
from coupled_dob.feedforward.trained import FeedforwardModel
from coupled_dob.onboard.sent import SentHistory
from coupled_dob.vehicle.cascade import Setpoint
from coupled_dob.vehicle.nominal import Vehicle
from coupled_dob.vehicle.sync import Odometry, Synchroniser


class Command(NamedTuple):
    t: float
    thrust: Vector
    in_body: bool


Event = tuple[float, Odometry | Command | Setpoint]


def check_gains(events: list[Event], model: FeedforwardModel, vehicle: Vehicle) -> GainCheck:
    check, history = GainCheck(model), SentHistory[Setpoint](model.link_delay_s)
    inputs = Synchroniser(needs_thrust=False)
    for now, message in events:
        if isinstance(message, Setpoint):
            history.add(now, message)
        elif isinstance(message, Command):
            inputs.add_thrust(*message)
        elif sample := inputs.add_odometry(message):
            acting = history.mean_since_last(now, check.link_delay_s)
            if acting is None or sample.fault or inputs.clock.is_restamped:
                check.interrupt()
                continue
            command = vehicle.nominal(sample.thrust)
            check.step(message, acting, history.round_trip_s, command, sample.thrust_age_s)
    return check
