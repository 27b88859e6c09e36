"""The observer node, in which a part raises while the working folder has a file of its name."""

import os
import sys

from coupled_dob.ros.onboard import health, observer_node
from coupled_dob.ros.onboard.outputs import VectorOutput
from coupled_dob.ros.onboard.px4_link import Px4Link


def make_breakable(owner, method):
    name, work = f"{owner.__name__.rpartition('.')[2]}.{method}", getattr(owner, method)

    def breakable(*arguments):
        if os.path.exists(name):
            raise RuntimeError(name)
        return work(*arguments)

    setattr(owner, method, breakable)


for method in ("_read", "_write", "_on_odometry", "find_bypass"):
    make_breakable(Px4Link, method)
make_breakable(health, "details")
make_breakable(VectorOutput, "publish")
sys.exit(observer_node.main())
