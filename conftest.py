"""Lets the tests import their support and the benchmarks. Ubuntu 22.04's pytest has no setting."""

import sys
from pathlib import Path

sys.path[:0] = [str(Path(__file__).parent / folder) for folder in ("", "benchmarks", "test")]
