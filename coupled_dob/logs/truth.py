"""A true position: a motion-capture or RTK topic, or a simulator's own log."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import correlate

from coupled_dob.arrays import Array, Vector, resample
from coupled_dob.errors import LogError
from coupled_dob.logs import dataflash, ulog
from coupled_dob.logs.bag_storage import Bag
from coupled_dob.logs.flight import Flight
from coupled_dob.logs.recording import Stream
from coupled_dob.logs.ros_cdr import decoder
from coupled_dob.vehicle.conventions import xyz
from coupled_dob.vehicle.frames import swap_world

_EQUATOR_M, _ECCENTRICITY_SQUARED = 6378137.0, 0.00669438  # WGS 84
_STEP_S, _SAME_FLIGHT = 0.01, 0.9  # s; a correlation


def is_file(truth: str) -> bool:
    return truth.lower().endswith((".ulg", ".ulog", ".bin"))


def bag_truth(bag: Bag, topic: str) -> Stream:
    if topic not in bag.channels:
        raise LogError(f"it has no messages on {topic}; its topics are {', '.join(bag.channels)}")
    decode, arrivals, rows, is_geodetic = decoder(topic, bag.channels[topic]), [], [], False
    for _, arrival, payload in bag.messages([topic]):
        message = decode(payload)
        try:
            place, is_geodetic = _place(message)
        except AttributeError as cause:
            kind = bag.channels[topic].msgtype
            raise LogError(
                f"{topic} is a {kind}, which holds no position; check --truth"
            ) from cause
        arrivals.append(bag.seconds(arrival))
        rows.append(place)
    table = np.array(rows, float).reshape(-1, 3)
    return Stream(np.array(arrivals), _local(table) if is_geodetic else table)


def ulog_truth(path: Path, flight: Flight) -> Stream:
    """On the flight's clock. The two are lined up by the estimated velocity, which both hold."""
    try:
        estimated, true = (dataflash if path.suffix.lower() == ".bin" else ulog).read_truth(path)
    except LogError as error:
        raise LogError(f"{path}: {error}") from error
    assert flight.arrival is not None
    grids, speeds = [], []
    for t, velocity in (Stream(flight.t, flight.velocity), estimated):
        grids.append(np.arange(t[0], t[-1], _STEP_S))
        speeds.append(np.nan_to_num(resample(grids[-1], t, velocity)))
    shared = sum(
        correlate(ours, theirs) for ours, theirs in zip(*(s.T for s in speeds), strict=True)
    )
    if not np.max(shared) > _SAME_FLIGHT * min(np.sum(speed**2) for speed in speeds):
        raise LogError(f"{path} is not a log of the flight in {flight.name}; check --truth")
    late_s = grids[0][0] - grids[1][0] + _STEP_S * (int(np.argmax(shared)) - len(grids[1]) + 1)
    return Stream(flight.arrival, resample(flight.t - late_s, *true))


def _place(message: Any) -> tuple[Vector, bool]:
    """In NED, or else as latitude, longitude and height, which the flag says."""
    if hasattr(message, "latitude"):
        return (message.latitude, message.longitude, message.altitude), True
    if hasattr(message, "latitude_deg"):
        return (message.latitude_deg, message.longitude_deg, message.altitude_msl_m), True
    if hasattr(message, "timestamp"):  # px4_msgs
        return message.position if hasattr(message, "position") else xyz(message), False
    for name in ("pose", "pose", "position", "transform", "translation", "point"):
        message = getattr(message, name, message)
    return swap_world(xyz(message)), False


def _local(fixes: Array) -> Array:
    """On the plane that touches the earth at their middle."""
    middle = np.nanmedian(fixes, axis=0)
    latitude = math.radians(middle[0])
    flattened = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    across_m = _EQUATOR_M / math.sqrt(flattened)
    radii = across_m * (1 - _ECCENTRICITY_SQUARED) / flattened, across_m * math.cos(latitude)
    return np.asarray((fixes - middle) * (*np.radians(radii), -1.0))
