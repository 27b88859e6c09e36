"""What a model would do for the vehicle of a log: its margin there, and the error in cm."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from scipy.ndimage import gaussian_filter1d

from coupled_dob.ardupilot.parameters import LONGEST_TIMEOUT_S
from coupled_dob.evaluation.twin import Flown, Twin
from coupled_dob.feedforward.fit.closed_loop import Believed, ClosedLoop
from coupled_dob.feedforward.fit.command_loop import CommandLoop
from coupled_dob.from_thrust.fit.linearise import term_transfers, unlearned_transfer
from coupled_dob.from_thrust.fit.thrust_loop import ThrustLoop, Transfer
from coupled_dob.identification.candidate import Candidate
from coupled_dob.identification.knowledge import Knowledge
from coupled_dob.identification.noise import Noise
from coupled_dob.logs.flight import Flight
from coupled_dob.model.observer import Observer
from coupled_dob.model.parts import Model
from coupled_dob.onboard.build import assemble, make_compensator
from coupled_dob.onboard.compensator import Compensator
from coupled_dob.onboard.following.follower import USUAL_DELAY_S
from coupled_dob.onboard.parameters import ObserverParameters
from coupled_dob.sim.airframe import STEP_S
from coupled_dob.sim.fly import without_estimate
from coupled_dob.vehicle.cascade import GROUPS, AxisGains
from coupled_dob.vehicle.planner import Kind

HOVER, PATH = "hover in gusts", "the logged path"

_QUIET = Noise(0.0, 0.0, (0.0,) * 5)
_NOISE_S = 0.08
_WORTH_FOLLOWING = 0.7


class Expectation(NamedTuple):
    alone: Flown
    flown: Flown

    @property
    def without_m(self) -> float:
        return self.alone.error_m

    @property
    def body_rates(self) -> tuple[float, float]:
        """Without compensation and with, in degrees a second."""
        return math.degrees(self.alone.body_rate), math.degrees(self.flown.body_rate)

    @property
    def cut(self) -> float:
        return 1 - self.flown.error_m / max(self.without_m, 1e-9)

    @property
    def noise(self) -> float:
        """The RMS of the feedforward above 2 Hz, on its roughest axis (m/s^2)."""
        output = self.flown.feedforward
        return float(
            (output - gaussian_filter1d(output, _NOISE_S / STEP_S, axis=0)).std(axis=0).max()
        )


@dataclass(frozen=True)
class Prediction:
    """`margins` is by group of axes, and 0 where it is unstable.

    `tasks` is empty where no stretch of the log is long enough to fly. `planner` is what the
    log's planner sent, and `followed_m` the path's error with `follow_path`, where that would help.
    """

    twin: Twin
    margins: dict[str, float]
    tasks: dict[str, Expectation]
    planner: Kind = Kind.NONE
    followed_m: float | None = None

    def summary(self) -> dict[str, Any]:
        errors = {
            name: {"without_m": task.without_m, "with_m": task.flown.error_m}
            for name, task in self.tasks.items()
        }
        rates = {
            name: dict(zip(("without_deg_s", "with_deg_s"), task.body_rates, strict=True))
            for name, task in self.tasks.items()
        }
        if self.followed_m is not None:
            errors[PATH]["with_follow_path_m"] = self.followed_m
        return {
            "margin": self.margins,
            "error": errors,
            "body_rate": rates,
            "planner": self.planner.value,
        }

    @property
    def about_planner(self) -> str:
        if self.planner is Kind.NONE:
            return "the log has no planner's setpoints, so a whole trajectory is assumed"
        sent = f"the log's planner sent {self.planner.value}"
        if self.followed_m is None:
            return sent
        return (
            f"{sent}; with follow_path:=true expect {100 * self.followed_m:.1f} cm, from the path"
            f" {USUAL_DELAY_S:g} s later"
        )

    def lines(self) -> list[str]:
        return [
            f"expected error, {name}: {100 * task.without_m:.1f} cm without compensation,"
            f" {100 * task.flown.error_m:.1f} cm with; body rate"
            f" {task.body_rates[0]:.1f} and {task.body_rates[1]:.1f} deg/s"
            for name, task in self.tasks.items()
        ] + ([self.about_planner] if self.tasks else [])


def flies_on_setpoints(model: Model) -> bool:
    """A force-vector controller takes the feedforward as a topic, which rests on the thrust."""
    return model.feedforward is not None and model.vehicle.can.takes_setpoints


def flies_on_command(model: Model) -> bool:
    """Whether a probe under the user's own controller trained it."""
    return model.feedforward is not None and model.feedforward.lift > 0


def predict(model: Model, flight: Flight) -> Prediction:
    twin = Twin.of(model, flight)
    margins = {group: max(_margin(model, twin, group), 0.0) for group in model.vehicle.can.groups}
    path = twin.logged_path()
    tasks = {} if path is None else {HOVER: twin.hover_in_gusts(path), PATH: path}
    expected = {
        name: Expectation(twin.fly(task, None), twin.fly(task, _node(model)))
        for name, task in tasks.items()
    }
    if path is None:
        return Prediction(twin, margins, expected)
    followed_m = None
    if path.planner.is_partial and flies_on_setpoints(model):
        error_m = twin.fly(path, _node(model, follow_path=True)).error_m
        followed_m = error_m if error_m < _WORTH_FOLLOWING * expected[PATH].flown.error_m else None
    return Prediction(twin, margins, expected, path.planner, followed_m)


def _node(model: Model, follow_path: bool = False) -> Compensator:
    if not (flies_on_setpoints(model) or flies_on_command(model)):
        switched_on = ObserverParameters(compensate=True)
        return assemble(switched_on, Observer(model), model.vehicle, senses_contact=False)
    assert model.feedforward
    parameters = model.feedforward.gains.parameters
    mounting = model.feedforward.mounting._replace(late_s=0.0)  # the twin's attitude is timely
    model = replace(model, tracker=replace(model.feedforward, mounting=mounting))
    wiring = {"interface": "odometry"} if flies_on_command(model) else {"follow_path": follow_path}
    node = make_compensator(model=model, compensate=True, **wiring)
    if parameters:
        node.on_parameters(parameters._replace(timeout_s=LONGEST_TIMEOUT_S, options=0).named())
    return without_estimate(node)


def stated_margin(model: Model, group: str) -> float | None:
    """Of the feedforward that flies: the least over the vehicles that training left plausible."""
    if "response" not in model.notes.get("identified", {}).get(group, {}):
        return None  # it was trained before that was worked out
    if flies_on_setpoints(model) or flies_on_command(model):
        return float(model.notes["tracker"][group]["tracking"]["margin"])
    margin: float | None = model.notes["fit"].get("feedforward", {}).get(group, {}).get("margin")
    return margin


def _margin(model: Model, twin: Twin, group: str) -> float:
    """The stated one, unless the log shows another vehicle, on which it has less."""
    stated, trained, shown = (
        stated_margin(model, group),
        model.feedforward,
        twin.logged.groups[group],
    )
    if not model.has_margin:
        return 0.0
    if stated is not None and group not in twin.unlike:
        return stated
    if trained and flies_on_command(model):
        shown = replace(shown, lift=twin.lift)
    here = _margin_under(model, twin, group, shown, twin.gains.of(group), twin.link_delay_s)
    if trained and stated is not None and shown.admits(getattr(trained, group).dynamics):
        # Only the link or the gains differ. A loose fit tells what they cost, but not the margin.
        before = _margin_under(
            model, twin, group, shown, trained.gains.of(group), trained.link_delay_s
        )
        here += (0 < before < stated) * (stated - before)
    return here if stated is None else min(here, stated)


def _margin_under(
    model: Model, twin: Twin, group: str, shown: Knowledge, gains: AxisGains, link_delay_s: float
) -> float:
    """On the likeliest vehicle that the log shows, with these gains and this link."""
    trained, values = model.feedforward, {**shown.likely.values, **gains._asdict()}
    vehicles = [Candidate(values | {"link_delay_s": link_delay_s}, axis) for axis in (1, -1)]
    if trained and (flies_on_setpoints(model) or trained.lift):
        design, loop = getattr(trained, group), CommandLoop if trained.lift else ClosedLoop
        believed = Believed(trained.gains.of(group), design.dynamics, link_delay_s, twin.period_s)
        return loop(vehicles, believed, _QUIET).judge(design.tracking).margin
    sees_attitude = shown.sees_attitude and model.vehicle.can.projects_thrust
    return ThrustLoop(vehicles, _QUIET, sees_attitude).margin(_from_thrust(model, group))


def _from_thrust(model: Model, group: str) -> Transfer:
    """The response of the feedforward from thrust, in a hover."""
    readout, axes = model.readouts[-1], GROUPS[group]
    unlearned, remains = unlearned_transfer(getattr(readout, group))
    terms = term_transfers(model.features, model.basis, [], axes)
    learned = (remains * (part[:, 0] @ readout.theta[axes.start]) for part in terms)
    return Transfer(*(base + part for base, part in zip(unlearned, learned, strict=True)))
