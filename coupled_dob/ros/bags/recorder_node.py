"""Records an autopilot's topics into a bag until it is stopped."""

import sys
from pathlib import Path

from coupled_dob.errors import LogError, SettingsError
from coupled_dob.ros.bags.parameters import RecorderParameters
from coupled_dob.ros.bags.recorder import Recorder
from coupled_dob.ros.onboard.runtime import BaseNode, run


class RecorderNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("recorder")
        p = self.read_parameters(RecorderParameters)
        if not p.record:
            raise SettingsError("no folder is given; set record:=FOLDER")
        self._recorder = Recorder(self, Path(p.record).expanduser(), p.interface)

    def close(self) -> None:
        self._recorder.close()
        if self._recorder.failure:
            raise LogError(
                f"the recording failed ({self._recorder.failure}); make room on the disk"
            )


def main() -> int:
    return run(RecorderNode)


if __name__ == "__main__":
    sys.exit(main())
