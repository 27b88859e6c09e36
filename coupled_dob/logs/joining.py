"""Joins a recording's streams into a flight, as the node would have joined them."""

import heapq
from array import array
from dataclasses import replace
from operator import itemgetter

import numpy as np
from scipy.ndimage import median_filter

from coupled_dob.ardupilot.parameters import Parameters
from coupled_dob.arrays import Array
from coupled_dob.logs import flying
from coupled_dob.logs import recording as columns
from coupled_dob.logs.causes import oddities, why_unusable
from coupled_dob.logs.crash import wreck_rows
from coupled_dob.logs.flight import FACTS, FAULTS, MIN_STRETCH_S, VOID_TARGET, Flight, Lead
from coupled_dob.logs.guidance import Guidance
from coupled_dob.logs.probed import probe_guidance
from coupled_dob.logs.recording import Recording, in_chunks, interpolate
from coupled_dob.vehicle import sync
from coupled_dob.vehicle.cascade import CascadeGains
from coupled_dob.vehicle.controller import CONTROLLERS
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.frames import heading_of, rotate
from coupled_dob.vehicle.nominal import ASSUMED_HOVER_THRUST, DEFAULT_ATTITUDE_LAG_S, Vehicle
from coupled_dob.vehicle.thrust import tilt_acceleration

_REFERENCE_AGE_S = 0.3
_NOTABLE_WRECK_S = 1.0  # less is a hard landing, which the flight phase has seen already
_AROUND, _HELD_UP_S = 41, (0.015, 0.2)  # rows; s


def assemble(name: str, recording: Recording) -> Flight:
    is_unsent = recording.is_onboard or recording.has_own_controller
    setpoints = None if is_unsent else recording.sent or recording.reference
    has_thrust = recording.has_thrust or setpoints is None
    lag_s = recording.attitude_lag_s or DEFAULT_ATTITUDE_LAG_S
    joiner = sync.Synchroniser(lag_s, needs_thrust=has_thrust)
    table = _synchronise(recording, joiner)
    kept = table[:, 0].astype(int)
    odometry, arrival = recording.odometry.rows, recording.odometry.arrival[kept]
    ages = table[np.isfinite(table[:, 4]), 4]
    flight = Flight(
        name=name,
        controller=recording.controller,
        t=table[:, 10].copy(),
        velocity=odometry[kept, columns.VELOCITY],
        thrust=table[:, 1:4].copy(),
        airborne=np.zeros(len(kept), bool),
        fault=table[:, 5].astype(np.uint8),
        thrust_age_s=float(ages.mean()) if len(ages) else 0.0,
        topics=recording.topics,
        warnings=recording.warnings,
        position=odometry[kept, columns.POSITION],
        gains=recording.gains,
        attitude_lag_s=recording.attitude_lag_s,
        has_thrust=has_thrust,
        unsupported=recording.unsupported,
        thrust_ages_s=table[:, 4].copy(),
        other_topics=recording.other_topics,
        arrival=arrival,
        node_states=recording.node_states,
        feedforward=recording.feedforward,
        truth=recording.truth,
    )
    flight.attitude = _attitude(recording, kept) if len(kept) else None
    if recording.known_airborne is None and flight.attitude is not None:  # a CSV's is the command's
        attitude = flight.attitude.T
        flight.tilt, flight.heading = (
            np.column_stack(tilt_acceleration(attitude)),
            heading_of(attitude),
        )
    if table[:, 6].any():
        spin = rotate(odometry[kept, columns.ATTITUDE].T, table[:, 7:10].T)
        turn = np.nan_to_num(np.cross(np.column_stack(spin), flight.thrust)) * table[:, 6:7]
        has_rates = bool(recording.body_thrust and recording.body_thrust.rows.shape[1] > 4)
        flight.lead = Lead(lag_s, turn, table[:, 6] == 1, has_rates)
    if recording.void_target is not None:
        is_void = recording.void_target.at(arrival, 0.0)[:, 0] == 1
        flight.fault[is_void & (flight.fault == FACTS.index(Fact.BAD_THRUST))] = FAULTS.index(
            VOID_TARGET
        )
    armed, offboard = np.ones((2, len(kept)))
    if recording.mode is not None:
        armed, offboard = recording.mode.at(arrival, before=1.0).T
    grounded = armed == 0
    if recording.landed is not None:
        grounded |= recording.landed.at(arrival, before=0.0)[:, 0] == 1
    is_shaped = CONTROLLERS[flight.controller].shapes_setpoints
    if setpoints is not None:
        planned = recording.reference if recording.sent else None
        flight.guidance = Guidance.of(
            _unstalled(arrival, flight.t), setpoints, planned, offboard == 1, is_level=is_shaped
        )
    elif recording.feedforward and len(kept):
        flight.guidance = probe_guidance(
            flight, _unstalled(arrival, flight.t), recording.feedforward
        )
    flight.plan, gains = flight.guidance, CascadeGains()
    if flight.guidance and is_shaped and len(kept):
        gains = recording.gains or Parameters().gains
        position = odometry[kept, columns.POSITION]
        flight.guidance = flight.guidance.shaped(position, flight.velocity, gains.parameters)
    if is_unsent and recording.reference is not None and len(kept):
        plan = Guidance.of(arrival, recording.reference, None, offboard == 1)
        flight.plan = replace(plan, is_thinned=recording.is_onboard)
    if not has_thrust:
        flight = flight.rebuilt(Vehicle(flight.controller, ASSUMED_HOVER_THRUST), gains, 0.0)
        unknown = np.isnan(flight.thrust).any(axis=1) & (flight.fault == 0)
        flight.fault[unknown] = FACTS.index(Fact.NO_SETPOINT)
    if len(kept) > 1 and recording.known_airborne is None:
        flight.airborne = flying.detect_airborne(flight, grounded, recording.landed is not None)
    elif len(kept) > 1 and recording.known_airborne is not None:
        grounded = ~recording.known_airborne[kept]
        flight.airborne = ~grounded & ~flying.at_rest(flight, grounded)
    if flight.airborne.any():
        _leave_out_wreck(flight, odometry[kept, columns.ATTITUDE])
    flight.saturated = flying.saturation(flight, recording)
    if recording.reference is not None:
        flight.wanted = recording.reference.at(arrival, np.nan, _REFERENCE_AGE_S)[:, :3].copy()
        if flight.plan and flight.plan.is_thinned:
            flight.wanted = 0 * flight.wanted + flight.plan.acting(arrival, 0.0)[:, :3]
        if offboard[flight.airborne].any():
            flight.wanted[offboard == 0] = np.nan  # the planner was not being followed
    if flight.usable_s >= MIN_STRETCH_S:
        flight.warnings += oddities(flight, recording, joiner.dropped_zeros)
    else:
        flight.problem = why_unusable(flight, recording, grounded)
    return flight


def _synchronise(recording: Recording, joiner: sync.Synchroniser) -> Array:
    """Rows of (odometry index, thrust, its age, fault, whether in body, its rates, sample time)."""
    sources = (recording.thrust, False), (recording.body_thrust, True)
    streams = [in_chunks(*s, np.full(len(s.rows), in_body)) for s, in_body in sources if s]
    commands = heapq.merge(*streams, key=itemgetter(0))
    command = next(commands, None)
    table = array("d")
    for index, (arrival, row) in enumerate(in_chunks(*recording.odometry)):
        while command is not None and not command[0] > arrival:
            joiner.add_thrust(command[1][0], command[1][1:], command[2])
            command = next(commands, None)
        sample = joiner.add_odometry(
            sync.Odometry(
                row[columns.TIME],
                row[columns.VELOCITY],
                row[columns.ATTITUDE],
                row[columns.RATES],
                row[columns.RESET_COUNTER],
                row[columns.POSITION],
            )
        )
        if sample:
            fault = FACTS.index(sample.fault)
            table.extend((index, *sample.thrust, sample.thrust_age_s, fault, joiner.is_in_body))
            table.extend((*joiner.rates, sample.t))
    return np.array(table).reshape(-1, 11)


def _leave_out_wreck(flight: Flight, attitude: Array) -> None:
    wreck, elapsed = wreck_rows(flight, attitude), flight.elapsed_s
    lost_s = np.diff(elapsed, prepend=0.0)[wreck & flight.airborne].sum()
    if lost_s > _NOTABLE_WRECK_S:
        flight.airborne &= ~wreck
        flight.warnings.append(
            f"the vehicle crashed {elapsed[wreck.argmax()]:.1f} s into the log; only the flight"
            " before the impact is used"
        )


def _attitude(recording: Recording, kept: Array) -> Array:
    """At the instant of each odometry sample."""
    held = recording.odometry.rows[kept, columns.ATTITUDE]
    if recording.attitude is None:
        return np.asarray(held)
    arrival, q = recording.attitude.arrival, recording.attitude.rows[:, :4]
    q = q * np.cumprod(np.where(np.sum(q * np.roll(q, 1, axis=0), axis=1) < 0, -1, 1))[:, None]
    between = interpolate(recording.odometry.arrival[kept], arrival, q)
    return np.asarray(between / np.linalg.norm(between, axis=1, keepdims=True) + 0 * held)


def _unstalled(arrival: Array, t: Array) -> Array:
    """When each sample would have come, had no stall of the link held it up."""
    late = arrival - t - median_filter(arrival - t, _AROUND, mode="nearest")
    return np.asarray(arrival - late * ((late > _HELD_UP_S[0]) & (late < _HELD_UP_S[1])))
