"""Conditions under which a feedforward is easily worse than PX4 alone, each as a trial."""

from dataclasses import replace

from coupled_dob.sim.courses import Course
from coupled_dob.sim.fleet import spare_load
from coupled_dob.sim.link import Delivery
from coupled_dob.sim.planners import Flaws
from coupled_dob.sim.sensing import Shift
from coupled_dob.sim.trials import START_S, Trial
from coupled_dob.vehicle.cascade import Limits

CIRCLE, EIGHT, HOVER = Course("circle", 2.0, 1.8), Course("eight", 5.6, 5.0), Course()
BIASED = Flaws(acceleration_bias=(1.0, 0.0, 0.0))


def conditions(vehicle):
    def trial(course, flaws=None, frame=None, limits=None, follow_path=False, **changes):
        changes["airframe"] = replace(vehicle.airframe, **frame or {})
        changes["gains"] = vehicle.gains._replace(limits=limits)
        return Trial(replace(vehicle, **changes), course, flaws or Flaws(), follow_path)

    def followed(course, flaws=None, **changes):
        return trial(
            course, flaws, follow_path=True, planner="positions", planner_hz=20.0, **changes
        )

    load = {"payload": min(0.4, spare_load(vehicle)), "payload_from_s": START_S - 2}
    lifting, bunched = {"translational_lift": 0.0025}, Delivery(0.016, is_restamped=True)
    return {
        "fast_turn": trial(Course("circle", 15.0, 9.0), frame=lifting, noise=0.0),
        "biased_hover": trial(HOVER, BIASED),
        "biased_circle": trial(CIRCLE, BIASED),
        "slow_velocities": trial(CIRCLE, Flaws(velocity_scale=0.8)),
        "tilt_limit": trial(Course("eight", 5.0, 5.0), limits=Limits(tilt_deg=20.0)),
        "raised_speed_limit": trial(Course("dashes", 120.0, 15.0), limits=Limits(speed=20.0)),
        "lowered_speed_limit": trial(Course("circle", 10.0, 5.0), limits=Limits(speed=4.0)),
        "bunched_eight": trial(EIGHT, delivery=bunched),
        "bunched_circle": trial(CIRCLE, delivery=bunched),
        "clock_steps_back": trial(CIRCLE, delivery=Delivery(0.0, False, -0.055, START_S + 3)),
        "clock_steps_on": trial(EIGHT, delivery=Delivery(0.0, False, 0.055, START_S + 6)),
        "rough_motors": trial(CIRCLE, frame={"roughness": 0.05 * min(vehicle.airframe.torque, 80)}),
        "glide": trial(HOVER, shift=Shift((1.0, 0.0, 0.0), START_S + 4, 2.0)),
        "followed_reset": followed(HOVER, shift=Shift((2.0, 0.0, 0.0), START_S + 4)),
        "inertia": trial(Course("dashes", 4.0, 3.0), payload_inertia=2.5, **load),
        "brisk_dashes": trial(Course("dashes", 2.0, 2.4)),
        "brisk_dashes_at_5_hz": trial(Course("dashes", 1.0, 1.2), planner_hz=5.0),
        "inertia_jolt": trial(Course("abrupt_circle"), payload_inertia=2.5, **load),
        "planner_at_2_hz": trial(CIRCLE, planner_hz=2.0),
        "planner_at_3_hz": trial(EIGHT, planner_hz=3.0),
        "followed_stop": followed(Course("abrupt_stop")),
        "followed_fast_start": followed(Course("eight", 37.0, 6.6)),
        "followed_quick_eight": followed(Course("eight", 1.0, 2.2)),
        "followed_repeats": followed(CIRCLE, Flaws(repeats_s=0.25)),
        "followed_grid": followed(CIRCLE, Flaws(grid_m=0.25)),
        "followed_steps_back": followed(CIRCLE, Flaws(step_back_m=0.3)),
    }
