"""Gives each node that a test starts the test's own clock. See `support.clock`."""

import mmap
import os
import time

with open(os.environ["PACED_CLOCK"], "rb") as _file:
    _seconds = memoryview(mmap.mmap(_file.fileno(), 8, access=mmap.ACCESS_READ)).cast("d")
time.monotonic = lambda: _seconds[0]
time.monotonic_ns = lambda: round(1e9 * _seconds[0])
