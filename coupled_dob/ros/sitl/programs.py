"""The programs of a simulation, each in a process group of its own. No ROS."""

import contextlib
import os
import signal
import subprocess
from collections.abc import Mapping
from typing import Any

from coupled_dob.errors import CoupledDobError

_EXIT_S = 1.5


class Programs:
    def __init__(self, commands: Mapping[str, list[str]], **options: Any) -> None:
        options |= {"stdin": subprocess.DEVNULL, "start_new_session": True}
        self._processes = {n: subprocess.Popen(each, **options) for n, each in commands.items()}

    def check(self) -> None:
        """Raises if one has ended."""
        for name, process in self._processes.items():
            if process.poll() is not None:
                raise CoupledDobError(
                    f"{name} exited with code {process.returncode}; see its output above"
                )

    def stop(self) -> None:
        """With whatever they have started."""
        for process in reversed(self._processes.values()):
            for number in (signal.SIGINT, signal.SIGKILL):
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, number)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(_EXIT_S)
