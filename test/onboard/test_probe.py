"""The probe: when it runs, how far it goes, and what ends it."""

import math
from dataclasses import replace

import numpy as np
import pytest

from coupled_dob import Setpoint, SettingsError, make_compensator
from coupled_dob.onboard.probe import Stage
from coupled_dob.onboard.probe_room import Room
from coupled_dob.onboard.status import OK, WARN
from coupled_dob.ros.calibration.procedure import Procedure
from coupled_dob.sim.airframe import Airframe
from coupled_dob.sim.fleet import draw_vehicle
from coupled_dob.sim.fly import Simulation
from coupled_dob.sim.scenario import Scenario
from coupled_dob.vehicle.frames import multiply, rotate
from coupled_dob.vehicle.sync import Odometry

HOVER = Scenario(path="probe", duration_s=45.0, exports_thrust=False)
NAN3 = (math.nan,) * 3


class Probed(Simulation):
    """`edit(now, telemetry, planned)` may change what reaches the node."""

    def __init__(self, scenario=HOVER, edit=None, **parameters):
        given = {"method": "none", "hover_thrust": 0.5, "probe": True, **parameters}
        super().__init__(scenario, 0, make_compensator(**given))
        self.probe, self.edit, self.rows = self.compensator.probe, edit, []

    def relay(self, now, telemetry, planned):
        if self.edit:
            telemetry, planned = self.edit(now, telemetry, planned)
        sent, plant = super().relay(now, telemetry, planned), self.autopilot.plant
        if planned and sent is not planned:
            tilt = math.degrees(math.acos(rotate(plant.attitude, (0, 0, 1))[2]))
            self.rows.append(
                (now, tilt, *np.subtract(plant.position, self.mission.setpoint.position))
            )
        return sent

    def until(self, t):
        while self.autopilot.t < t:
            self.step()
        return self

    @property
    def reach(self):
        """The largest tilt (degrees) and distance (m) while the setpoints were changed."""
        rows = np.array(self.rows)
        return rows[:, 1].max(), np.linalg.norm(rows[:, 2:], axis=1).max()


@pytest.mark.parametrize("seed", [100, 104, 106])
def test_it_moves_every_axis_within_its_limits_and_then_passes_setpoints_unchanged(seed):
    flight = Probed(
        replace(draw_vehicle(seed), path="probe", duration_s=45.0, exports_thrust=False)
    ).until(58)
    rows, (tilt, distance) = np.array(flight.rows), flight.reach
    assert 6.9 < rows[0, 0] < 10  # the climb ends 5 s after arming
    assert 35 < rows[-1, 0] - rows[0, 0] < 40
    assert (tilt < 20, distance < 1, rows[:, 2:].std(axis=0).min() > 0.02) == (True, True, True)
    assert flight.compensator.status == (OK, "probe done")


def test_it_ramps_in_and_out():
    outcome = Probed().run()
    added = [
        np.subtract(s, p)
        for (_, p), s in zip(outcome.messages, outcome.sent, strict=True)
        if s != p
    ]
    sizes = np.abs(added).max(axis=(1, 2))
    assert max(*sizes[:10], *sizes[-10:]) < 0.02 * sizes.max()


def test_a_large_room_bears_a_wandering_estimate_and_adds_no_motion():
    def wandering(now, telemetry, planned):
        if now > 15 and telemetry:
            off = (min(now - 15, 0.9), 0, 0)
            telemetry = with_odometry(telemetry, position=np.add(telemetry.position, off))
        return telemetry, planned

    flights = [Probed(edit=wandering, probe_radius_m=radius).until(50) for radius in (1.0, 2.0)]
    assert [flight.probe.stage for flight in flights] == [Stage.ENDED, Stage.DONE]
    assert flights[0].rows[:500] == flights[1].rows[:500]


@pytest.mark.parametrize("radius_m", [1.0, 3.0])
def test_a_large_room_does_not_hide_a_sag(radius_m):
    room, low = Room(radius_m), Odometry(0.0, (0, 0, 0), position=(0.0, 0.0, 0.35))
    for _ in range(600):
        room.update(0.01, low, (0.0, 0.0, 0.0), is_saturated=False)
    assert room.shortage == "short of thrust"


def test_a_small_room():
    flight = Probed(probe_radius_m=0.25).until(50)
    assert (flight.probe.stage, flight.reach[1] < 0.15) == (Stage.DONE, True)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"airframe": Airframe(torque=4.0, rate_shape=0.39)}, "short of torque"),
        ({"airframe": Airframe(full_thrust_n=10.3), "configured_hover": 0.85}, "short of thrust"),
    ],
)
def test_it_eases_off_on_a_weak_vehicle(changes, cause):
    flight, scales, reasons = Probed(replace(HOVER, **changes)), [], set()
    for t in range(10, 50):
        scales.append(flight.until(t).probe.scale)
        reasons.add(flight.probe.reason)
    assert (min(scales) < 0.7, flight.probe.stage) == (True, Stage.DONE)
    assert f"eased off, since the vehicle is {cause}" in reasons
    assert flight.reach[0] < 20


def with_odometry(telemetry, **changes):
    return telemetry._replace(odometry=telemetry.odometry._replace(**changes))


ENDINGS = {
    "not in offboard mode": lambda t, p: (t._replace(offboard=False), p),
    "invalid velocity": lambda t, p: (with_odometry(t, velocity=NAN3), p),
    "no position or attitude": lambda t, p: (with_odometry(t, position=NAN3), p),
    "estimator reset": lambda t, p: (with_odometry(t, reset_counter=1, velocity=(1, 0, 0)), p),
    "stale odometry": lambda t, p: (None, p),
    "no recent setpoint": lambda t, p: (t, None),
    "the planner is moving": lambda t, p: (t, p._replace(velocity=(0.3, 0.0, 0.0))),
    "strayed": lambda t, p: (with_odometry(t, position=np.add(t.position, (1.2, 0, 0))), p),
}


@pytest.mark.parametrize("cause", ENDINGS)
def test_it_ends_at_once_and_never_starts_again_by_itself(cause):
    flight = Probed(edit=lambda now, *heard: ENDINGS[cause](*heard) if 15 <= now < 15.4 else heard)
    assert flight.until(14.9).probe.is_running
    level, message = flight.until(25).compensator.status
    assert (level, "probe ended early" in message, cause in message) == (WARN, True, True)
    procedure = Procedure()
    procedure.on_probe(flight.probe.status)
    assert ("probe_radius_m" in procedure.remedy) == (cause == "strayed")
    assert flight.rows[-1][0] < (15.17 if cause == "stale odometry" else 15.01)
    assert flight.autopilot.setpoint == flight.mission.setpoint
    flight.probe.enabled = False
    flight.probe.enabled = True
    assert flight.until(28).probe.is_running


def test_it_waits_for_a_planner_that_holds_still():
    flight = Probed(replace(HOVER, path="circle", duration_s=20.0))
    flight.probe.enabled = False
    flight.until(16).probe.enabled = True
    assert (flight.until(25).rows, flight.probe.status) == ([], "waiting: the planner is moving")


def test_a_slow_planner_of_positions_alone_is_filled_in():
    def positions(now, telemetry, planned):
        return telemetry, planned and Setpoint(planned.position, NAN3, NAN3)

    flight = Probed(replace(HOVER, planner_hz=5.0), positions)
    sent = [setpoint for setpoint in flight.until(30).outcome().sent[2000:] if setpoint]
    assert len(sent) > 450
    assert np.isfinite(sent).all()


def test_a_model_is_faded_out_while_it_runs(model):
    flight = Probed(model=model, method="learned", hover_thrust=0.0, compensate=True)
    assert flight.until(20).compensator.guard.weights == (0, 0, 0)
    assert flight.until(55).compensator.guard.weights == (1, 1, 1)


def test_it_needs_the_setpoints_to_pass_through_the_node():
    with pytest.raises(SettingsError, match="probe needs the setpoints"):
        make_compensator(method="none", hover_thrust=0.5, probe=True, forward_setpoints=False)


@pytest.mark.parametrize(("moved_m", "stage"), [(0.0, Stage.RUNNING), (0.3, Stage.ENDED)])
def test_it_survives_a_reset_of_the_heading_but_not_one_of_the_position(moved_m, stage):
    def reset(now, telemetry, planned):
        if telemetry and now > 14:
            odometry, turn = telemetry.odometry, (math.cos(0.1), 0, 0, math.sin(0.1))
            odometry = odometry._replace(
                attitude=multiply(odometry.attitude, turn),
                position=np.add(odometry.position, (moved_m, 0, 0)).tolist(),
                reset_counter=1,
            )
            telemetry = telemetry._replace(odometry=odometry)
        return telemetry, planned

    assert Probed(edit=reset).until(17).probe.stage is stage
