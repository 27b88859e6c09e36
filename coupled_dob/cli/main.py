"""Runs a command, and turns whatever stops it into one line."""

import importlib
import os
import sys
from collections.abc import Sequence

from coupled_dob.errors import CoupledDobError

_ROS_PACKAGES = ("rclpy", "rcl_interfaces", "std_msgs")


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are small: further BLAS threads only slow them, and fight the bench's processes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from coupled_dob.cli.arguments import build_parser

        arguments = build_parser().parse_args(argv)
        code = importlib.import_module(f"coupled_dob.cli.{arguments.command}").run(arguments)
        sys.stdout.flush()
        return int(code)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    except CoupledDobError as error:
        problem = str(error)
    except ModuleNotFoundError as error:
        name = str(error.name).split(".")[0]
        remedy = (
            "source your ROS 2 installation" if name in _ROS_PACKAGES else f"pip install {name}"
        )
        problem = f"this command needs {name}; {remedy}"
    except OSError as error:
        problem = (
            f"{error.filename or 'a file'}: {error.strerror}; check the path and its permissions"
        )
    except MemoryError:
        problem = "out of memory; use fewer or shorter logs"
    print(f"error: {' '.join(problem.split())}", file=sys.stderr)
    return 1
