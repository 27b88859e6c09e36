"""A vehicle, a course and the conditions that real flights meet, drawn together from a seed."""

import math
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from coupled_dob.ardupilot.parameters import Parameters
from coupled_dob.arrays import Vector
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.ardupilot import with_drawn_parameters
from coupled_dob.sim.courses import Course
from coupled_dob.sim.fleet import draw_vehicle, spare_load
from coupled_dob.sim.link import Delivery
from coupled_dob.sim.planners import PLANNERS, WHOLE, Flaws
from coupled_dob.sim.scenario import Scenario
from coupled_dob.sim.sensing import Shift
from coupled_dob.vehicle.cascade import CascadeGains, Limits
from coupled_dob.vehicle.controller import ARDUPILOT

START_S, FLOWN_S = 12.0, 24.0  # the course starts from a settled hover
TRIALS_A_VEHICLE = 10  # so that training does not take most of a search's time

_ABRUPT = ("abrupt_circle", "constant_legs", "abrupt_stop", "waypoint_step")
_HARDEST = 5.5  # m/s^2, of a drawn course
_DASH = 1.65  # a dash's highest acceleration, over speed^2 / size


class Trial(NamedTuple):
    """The model is trained on the vehicle alone, and is not told of any of this."""

    scenario: Scenario
    course: Course = Course()
    flaws: Flaws = Flaws()
    follow_path: bool = False
    follows_reset: bool = True  # whether the planner moves its path with the estimate

    @property
    def lateness_s(self) -> float:
        """Of the path as it reaches PX4: through the link, and held between its points."""
        between_s = (1 / self.scenario.planner_hz - STEP_S) * self.scenario.holds_setpoints
        held_s = max(between_s, self.flaws.repeats_s)
        return self.scenario.link_delay_s + 0.5 * held_s

    def describe(self, vehicle: Scenario) -> str:
        """What sets it apart from that vehicle's calm hover."""
        names = [spec.name for spec in fields(Scenario)]
        pairs = [(name, getattr(self.scenario, name), getattr(vehicle, name)) for name in names]
        pairs += zip(self._fields[1:], self[1:], Trial(vehicle)[1:], strict=True)
        return ", ".join(_changes(pairs))


def _changes(pairs: Any) -> list[str]:
    found = []
    for name, value, usual in pairs:
        if value != usual and hasattr(value, "_fields"):
            found += _changes(zip(value._fields, value, usual or type(value)(), strict=True))
        elif value != usual:
            found.append(f"{name} {value}")
    return found


class _Dice:
    def __init__(self, seed: int, stream: int) -> None:
        self._random = np.random.default_rng([seed, stream])

    def between(self, low: float, high: float, digits: int = 2) -> float:
        return round(float(self._random.uniform(low, high)), digits)

    def chance(self, share: float) -> bool:
        return bool(self._random.random() < share)

    def one_of(self, *options: Any) -> Any:
        return options[self._random.integers(len(options))]

    def vector(self, low: float, high: float) -> Vector:
        """Mostly horizontal."""
        way = self._random.normal(size=3) * (1, 1, 0.3)
        return tuple(np.round(self.between(low, high) * way / np.linalg.norm(way), 2).tolist())

    def bunches(self) -> Delivery:
        return Delivery(self.between(0.012, 0.04, 3), is_restamped=self.chance(0.7))


def draw_real_vehicle(seed: int, controller: str = "px4") -> Scenario:
    """One of the fleet, with what its probe flight meets too."""
    vehicle, dice = draw_vehicle(seed), _Dice(seed, 9)
    frame = replace(
        vehicle.airframe,
        translational_lift=dice.between(0.0, 0.003, 4),
        roughness=dice.chance(0.5) * dice.between(0.01, 0.06) * vehicle.airframe.torque,
    )
    vehicle = replace(
        vehicle,
        airframe=frame,
        lever_arm_m=dice.chance(0.4) * dice.between(-0.03, 0.1),
        exports_thrust=dice.chance(0.3),
        delivery=dice.bunches() if dice.chance(0.15) else Delivery(),
    )
    return with_drawn_parameters(vehicle, seed) if controller == ARDUPILOT else vehicle


def draw_trial(seed: int, controller: str = "px4") -> Trial:
    vehicle, dice = draw_real_vehicle(seed // TRIALS_A_VEHICLE, controller), _Dice(seed, 10)
    course, changes = _course(dice), dict[str, Any]()

    def sometime() -> float:
        return START_S + dice.between(0.0, 0.6 * FLOWN_S)

    if dice.chance(0.7):
        changes.update(wind=dice.between(0.5, 8.0), gustiness=dice.between(0.2, 0.9))
    if dice.chance(0.35):
        changes["payload"] = round(min(dice.between(0.1, 0.4), spare_load(vehicle)), 2)
        if dice.chance(0.5):
            changes.update(payload_from_s=START_S - 2.0, payload_inertia=dice.between(1.2, 2.5))
    if course.speed > Limits().speed or dice.chance(0.25):
        changes["gains"] = _limited(vehicle.gains, _limits(dice, course))
    if dice.chance(0.2):
        over_s = dice.one_of(0.0, dice.between(0.5, 5.0))
        changes["shift"] = Shift(dice.vector(0.2, 1.0 if over_s else 2.0), sometime(), over_s)
    delivery = dice.bunches() if dice.chance(0.15) else vehicle.delivery
    if dice.chance(0.1):
        step_s = dice.one_of(-1, 1) * dice.one_of(0.055, 0.3, 5.0)
        delivery = delivery._replace(clock_step_s=step_s, clock_step_at_s=sometime())
    planner = dice.one_of(*PLANNERS[1:]) if dice.chance(0.35) else WHOLE
    if dice.chance(0.35):
        changes["planner_hz"] = dice.one_of(2.0, 3.0, 5.0, 10.0, 20.0, 20.0, 50.0)
    return Trial(
        replace(vehicle, delivery=delivery, planner=planner, **changes),
        course,
        _flaws(dice) if dice.chance(0.3) else Flaws(),
        follow_path=planner != WHOLE and dice.chance(0.5),
        follows_reset=dice.chance(0.7),
    )


def _course(dice: _Dice) -> Course:
    shape = dice.one_of("hover", "circle", "circle", "eight", "eight", "dashes", "dashes", "abrupt")
    if shape in ("hover", "abrupt"):
        return Course(dice.one_of(*_ABRUPT) if shape == "abrupt" else shape)
    speed = round(math.exp(dice.between(0.0, math.log(15.0 if shape == "dashes" else 10.0))), 1)
    size_m = speed**2 / dice.between(0.7, _HARDEST) * (_DASH if shape == "dashes" else 1.0)
    return Course(shape, round(max(size_m, 1.0), 1), speed)


def _limits(dice: _Dice, course: Course) -> Limits:
    speed = 20.0 if course.speed > Limits().speed else dice.one_of(12.0, dice.between(2.0, 12.0))
    tilt_deg = dice.one_of(20.0, 20.0, 25.0, 30.0, 35.0, 45.0, 60.0)
    return Limits(speed, dice.between(1.0, 4.0), dice.between(0.7, 3.0), tilt_deg)


def _limited(gains: CascadeGains, limits: Limits) -> CascadeGains:
    if not gains.parameters:
        return gains._replace(limits=limits)
    changed = dict(zip(("speed", "climb", "descent", "tilt"), limits, strict=False))
    return Parameters(**gains.parameters._asdict() | changed).gains


def _flaws(dice: _Dice) -> Flaws:
    return dice.one_of(
        Flaws(repeats_s=dice.between(0.1, 0.25)),
        Flaws(grid_m=dice.between(0.05, 0.25)),
        Flaws(step_back_m=dice.between(0.05, 0.3)),
        Flaws(velocity_scale=dice.between(0.7, 1.2)),
        Flaws(acceleration_scale=dice.between(0.4, 1.5)),
        Flaws(acceleration_bias=dice.vector(0.2, 1.2)),
    )
