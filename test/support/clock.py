"""A steady clock for the nodes under test, which stands still while the host stalls."""

import math
import mmap
import os
import threading
import time
from pathlib import Path

_TICK_S, _LONGEST_TICK_S = 0.002, 0.015


class PacedClock:
    """Processes that get `environment` read it as `time.monotonic`. It waits at `limit`."""

    def __init__(self, folder):
        path = folder / "clock"
        path.write_bytes(bytes(8))
        with path.open("r+b") as file:
            self._seconds = memoryview(mmap.mmap(file.fileno(), 8)).cast("d")
        self._seconds[0] = 1000.0
        search = (
            f"{Path(__file__).with_name('paced')}{os.pathsep}{os.environ.get('PYTHONPATH', '')}"
        )
        self.environment = {"PACED_CLOCK": str(path), "PYTHONPATH": search}
        self.limit, self._stopped = math.inf, threading.Event()
        threading.Thread(target=self._run, daemon=True).start()

    @property
    def now(self):
        return self._seconds[0]

    def stop(self):
        self._stopped.set()

    def _run(self):
        last = time.monotonic()
        while not self._stopped.wait(_TICK_S):
            elapsed, last = time.monotonic() - last, time.monotonic()
            ticked = self.now + min(elapsed, _LONGEST_TICK_S)
            self._seconds[0] = max(min(ticked, self.limit), self.now)
