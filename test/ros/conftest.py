import itertools
import os

import pytest
from support.graph import Graph

_DOMAINS = itertools.count(os.getpid())
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])


@pytest.fixture
def graph(tmp_path, monkeypatch):
    """On this machine only, and in a domain of its own."""
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    if os.environ.get("ROS_DISTRO") == "humble":  # which does not know that setting
        monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
    monkeypatch.setenv("ROS_DOMAIN_ID", str(20 + 4 * (next(_DOMAINS) % 18) + _WORKER % 4))
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    running = Graph(tmp_path)
    yield running
    running.close()
