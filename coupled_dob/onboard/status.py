"""The one line that tells the user what the node is doing."""

from typing import NamedTuple

from coupled_dob.onboard.authority import Alert, most_urgent
from coupled_dob.onboard.limiter import Limiter
from coupled_dob.onboard.path import Path
from coupled_dob.onboard.probe import Stage
from coupled_dob.onboard.read_out import ReadOut
from coupled_dob.onboard.situation import Situation
from coupled_dob.onboard.strategy import Strategy
from coupled_dob.rivals.observers import NoEstimate
from coupled_dob.vehicle.controller import Controller
from coupled_dob.vehicle.facts import Fact, Facts

OK, WARN, ERROR = 0, 1, 2  # as in diagnostic_msgs


class Status(NamedTuple):
    level: int
    message: str


class Reporter:
    """Puts the table's most urgent row into words. `topics` are those to name, by their role."""

    def __init__(
        self,
        situation: Situation,
        path: Path,
        strategy: Strategy,
        guard: Limiter,
        read_out: ReadOut,
        controller: Controller,
    ) -> None:
        self._controller = controller
        self._situation, self._path, self._strategy = situation, path, strategy
        self._guard, self._read_out = guard, read_out
        self.fact: Fact | None = None  # the most urgent one, at the last status
        interface = situation.wiring.interface
        self.topics = {"odometry": interface.odometry_topic, "thrust": interface.thrust_topic}

    def status(self, uptime_s: float, facts: Facts) -> Status:
        alert, fact, words = most_urgent(facts | self._remarks())
        self.fact = fact
        is_booting, probe, guard = uptime_s < self._controller.boot_s, self._path.probe, self._guard
        if fact is Fact.NO_ODOMETRY and is_booting:
            return Status(OK, f"waiting for odometry on {self.topics['odometry']}")
        if fact in (Fact.NO_ODOMETRY, Fact.STALE_ODOMETRY):
            return Status(ERROR, f"{words} on {self.topics['odometry']}; run 'coupled-dob doctor'")
        if failure := facts.get(Fact.FAILED) or facts.get(Fact.FAILED_LATELY):
            return Status(ERROR, failure)
        unready = [each for each in (Fact.BAD_VELOCITY, Fact.NO_MODE) if each in facts]
        if is_booting and unready and (Fact.NO_MODE in facts or Fact.DISARMED in facts):
            return Status(OK, f"waiting for the autopilot: {unready[0].value}")
        if probe.is_active or (probe.stage is Stage.ENDED and not guard.enabled):
            return Status(
                OK if probe.is_active else WARN, f"probe {self._controller.reworded(probe.status)}"
            )
        only_forwards = isinstance(self._read_out.estimator, NoEstimate) and not guard.enabled
        if only_forwards and (fact is Fact.NO_THRUST or probe.enabled and alert < Alert.WARNING):
            return Status(OK, f"probe {probe.status}" if probe.enabled else guard.reason)
        if fact is Fact.NO_THRUST:
            remedy = self._situation.wiring.interface.thrust_remedy
            return Status(ERROR, f"{words} on {self.topics['thrust']}; {remedy}")
        return Status(WARN if alert else OK, self._controller.reworded(words))

    def _remarks(self) -> Facts:
        """The facts that limit nothing, and so need no place in the step."""
        follower, contact = self._path.follower, self._strategy.contact
        complaint, advice = self._read_out.complaint, self._situation.plan.planner.advice
        is_held = contact.is_held and self._guard.enabled and not contact.floor.has_stopped
        remarks = (
            (Fact.HELD if contact.is_sure else Fact.NO_HEADWAY, is_held),
            (Fact.DESCENT_STOPPED, contact.floor.has_stopped),
            (Fact.AT_LIMIT, self._strategy.is_limited),
            (Fact.FOLLOWING, follower.weight),
        )
        found = {fact: "" for fact, holds in remarks if holds}
        if complaint:
            found[Fact.NO_READ_OUT] = complaint
        if follower.enabled and follower.objection:
            found[Fact.STOOD_DOWN] = f"{Fact.STOOD_DOWN.value}: {follower.objection}"
        if advice and not follower.enabled and self._situation.wiring.interface.may_rewrite:
            found[Fact.GUSTS_ONLY] = f"{Fact.GUSTS_ONLY.value}: {advice}"
        return found
