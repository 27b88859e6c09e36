"""The observer's step against a literal dense one, and the speed of replay and of the simulator."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from dense_reference import DenseObserver

from coupled_dob import Model, Observer, load_model, make_compensator, read_flight, replay, train
from coupled_dob.features.streams import FeatureStream
from coupled_dob.sim.fly import fly
from coupled_dob.sim.record import write_bag
from coupled_dob.sim.scenario import TRAINING
from coupled_dob.training.settings import PAPER

STEPS, REPEATS = 2000, 5
Rows = list[tuple[float, list[float], list[float]]]


def median_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def run_observer(model: Model, rows: Rows) -> None:
    observer = Observer(model)
    for row in rows:
        observer.step(*row)


def run_dense(model: Model, rows: Rows) -> None:
    """With the package's own feature code, so that only the paper's equations differ."""
    features, axes = (
        FeatureStream(model.features),
        [DenseObserver(t, 2, 0.6) for t in model.readouts[0].theta],
    )
    features.start(*rows[0][1:])
    for (_, before, _), (_, velocity, nominal) in zip(rows, rows[1:], strict=False):
        x = features.step(0.01, velocity, nominal)[:, : PAPER.latent_size]
        for axis, observer in enumerate(axes):
            observer.step(0.01, x[axis], velocity[axis] - before[axis], nominal[axis])


def node_step_seconds(model: Model, messages: list[Any], with_thrust: bool) -> float:
    """All that the node does for one odometry sample and one setpoint, bar ROS."""
    times = []
    for _ in range(REPEATS):
        node = make_compensator(model=model, compensate=True)
        for step, (telemetry, setpoint) in enumerate(messages, start=1):
            if step == len(messages) - STEPS:
                start = time.perf_counter()
            node.on_mode(step / 100, telemetry.armed, telemetry.offboard)
            node.on_odometry(step / 100, telemetry.odometry)
            if with_thrust:
                node.on_thrust(telemetry.thrust_t, telemetry.thrust)
            node.on_setpoint(step / 100, setpoint)
        times.append((time.perf_counter() - start) / STEPS)
    return float(np.median(times))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        bag = Path(folder, "bag")
        write_bag(fly(TRAINING, 0, land=True), bag)
        flight = read_flight(bag)
        default, paper = train([flight]), train([flight], PAPER)
        old = load_model(Path(__file__).parents[1] / "test/fixtures/model_v1.yaml")
        columns = (
            values[2000 : 2000 + STEPS].tolist()
            for values in (flight.t, flight.velocity, flight.nominal(default.vehicle))
        )
        rows = list(zip(*columns, strict=True))
        dense = median_seconds(lambda: run_dense(paper, rows)) / STEPS
        print(f"literal dense step, paper's settings: {1e6 * dense:.0f} us")
        for name, model in (
            ("paper's settings", paper),
            ("default", default),
            ("format version 1", old),
        ):
            step = median_seconds(lambda model=model: run_observer(model, rows)) / STEPS
            print(
                f"our step, {name}: {1e6 * step:.0f} us, {step / dense:.2f} of dense,"
                f" {step / 0.01:.2%} of 10 ms"
            )
        messages = fly(TRAINING, 0, make_compensator(model=default, compensate=True)).messages
        for name, model, with_thrust in (
            ("default, with thrust", default, True),
            ("default, stock firmware", default, False),
            ("format version 1", old, True),
        ):
            step = node_step_seconds(model, messages[:4000], with_thrust)
            print(f"the whole compensator, {name}: {1e6 * step:.0f} us")
        seconds = median_seconds(lambda: replay(flight, default))
        print(f"replay: {flight.elapsed_s[-1] / seconds:.0f} times real time")
        seconds = median_seconds(lambda: replay(read_flight(bag), default))
        print(f"reading and replaying a bag: {flight.elapsed_s[-1] / seconds:.0f} times real time")
    seconds = median_seconds(
        lambda: fly(TRAINING, 0, make_compensator(model=default, compensate=True), land=True)
    )
    print(f"simulator with the observer: {flight.elapsed_s[-1] / seconds:.0f} times real time")


if __name__ == "__main__":
    main()
