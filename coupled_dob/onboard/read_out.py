"""The estimate of the disturbance that the node publishes."""

import math

from coupled_dob.onboard.authority import Authority
from coupled_dob.vehicle.disturbance import Estimate, Estimator, withheld
from coupled_dob.vehicle.facts import Fact
from coupled_dob.vehicle.nominal import Vehicle
from coupled_dob.vehicle.sync import Sample

FROM_THRUST, FROM_SETPOINTS = "commanded thrust", "setpoints"

_LONGEST_BACKLOG = 16  # samples; working it off delays the next message


def observe(estimator: Estimator, vehicle: Vehicle, sample: Sample, gate: str) -> Estimate:
    """One step, as both the node and replay take it."""
    if gate:
        estimator.reset()
        return withheld(gate)
    if sample.fault:
        estimator.interrupt()
        return withheld(sample.fault.value)
    return estimator.step(sample.t, sample.velocity, vehicle.nominal(sample.thrust))


class ReadOut:
    """Samples wait until `catch_up`, since steps in a row share warm caches.

    `source` names what the estimate rests on. `complaint` is why there is none, if that is news.
    """

    def __init__(
        self, estimator: Estimator, vehicle: Vehicle, source: str, outside_offboard: bool = False
    ) -> None:
        self.estimator, self._vehicle, self.source = estimator, vehicle, source
        self._outside_offboard = outside_offboard
        self._backlog: list[tuple[Sample, Authority]] = []
        self.estimate, self.complaint = withheld(Fact.NO_ODOMETRY.value), ""

    @property
    def is_behind(self) -> bool:
        return len(self._backlog) >= _LONGEST_BACKLOG

    def add(self, sample: Sample, allowed: Authority) -> None:
        """A sample with no age of its thrust has one that was rebuilt from the setpoints."""
        source = FROM_SETPOINTS if math.isnan(sample.thrust_age_s) else FROM_THRUST
        if source != self.source and sample.fault in (None, Fact.NO_SETPOINT, Fact.NO_POSITION):
            self.source = source
            self.restart(Fact.WARMING_UP.value)  # the two differ by what PX4's integrator holds
        self._backlog.append((sample, allowed))

    def catch_up(self) -> None:
        backlog, self._backlog = self._backlog, []
        for sample, allowed in backlog:
            is_watching = self._outside_offboard and allowed.fact is Fact.NOT_OFFBOARD
            gate = allowed.reason if allowed.forgets and not is_watching else ""
            estimate = self.estimate = observe(self.estimator, self._vehicle, sample, gate)
            is_expected = estimate.valid or gate or estimate.reason == Fact.WARMING_UP.value
            is_expected = is_expected or (is_watching and sample.fault is Fact.NO_SETPOINT)
            self.complaint = "" if is_expected else estimate.reason

    def withhold(self, reason: str) -> None:
        """Until the next sample."""
        self.catch_up()
        self.estimate = withheld(reason)

    def restart(self, reason: str) -> None:
        self._backlog, self.estimate = [], withheld(reason)
        self.estimator.reset()
