import gc
import os
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest
from support.shared import STORE, shared

from coupled_dob import read_flight, save_model
from coupled_dob.cli.main import main
from coupled_dob.identification.known import study
from coupled_dob.model.fit.trainer import fit_model
from coupled_dob.onboard.failsafe import Failsafe
from coupled_dob.sim.fly import fly
from coupled_dob.sim.record import write_bag
from coupled_dob.sim.scenario import TRAINING
from coupled_dob.training.settings import Settings

gc.set_threshold(50_000)  # a simulated flight keeps its messages, which each collection would visit


def pytest_configure(config):
    """Workers inherit the store. scripts/test.sh names one for all of its runs."""
    config.addinivalue_line("markers", "recorded: needs the flights in COUPLED_DOB_FLIGHTS")
    if STORE not in os.environ:
        folder = tempfile.TemporaryDirectory()
        os.environ[STORE] = folder.name
        config.add_cleanup(folder.cleanup)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "recordings" in item.fixturenames:
            item.add_marker("recorded")


@pytest.fixture(scope="session")
def outcome():
    return fly(replace(TRAINING, duration_s=30.0), seed=5, land=True)


@pytest.fixture(scope="session")
def bag(outcome, tmp_path_factory):
    path = tmp_path_factory.mktemp("bags") / "training"
    write_bag(outcome, path)
    return path


@pytest.fixture(scope="session")
def flight(bag):
    return read_flight(bag)


@pytest.fixture(scope="session")
def known(flight):
    return study([flight], Settings())


@pytest.fixture(scope="session")
def model(request):
    @shared
    def trained():
        return fit_model(request.getfixturevalue("known"), Settings())

    return trained()


@pytest.fixture(scope="session")
def model_path(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "model.yaml"
    save_model(model, path)
    return path


@pytest.fixture(scope="session")
def recordings():
    if not os.environ.get("COUPLED_DOB_FLIGHTS"):
        pytest.skip("COUPLED_DOB_FLIGHTS does not name the folder of recorded flights")
    return Path(os.environ["COUPLED_DOB_FLIGHTS"])


@pytest.fixture
def cli(capsys):
    """Runs coupled-dob, and gives (exit code, stdout, stderr)."""

    def run(*arguments):
        try:
            code = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@pytest.fixture(autouse=True)
def failures(monkeypatch):
    """The failsafe would hide a bug from a test. One that injects a failure clears this list."""
    trip, traces = Failsafe.trip, []

    def noting(failsafe, *failure):
        trip(failsafe, *failure)
        traces.append(failsafe.trace)

    monkeypatch.setattr(Failsafe, "trip", noting)
    yield traces
    assert not traces, traces[0]
