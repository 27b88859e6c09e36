"""The command line's grammar."""

import argparse
import math
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any, NoReturn

from coupled_dob import __version__
from coupled_dob.logs.options import CHOICES, TOPIC_ROLES, LogOptions
from coupled_dob.onboard.interfaces import INTERFACES
from coupled_dob.rivals.observers import DEFAULT_TUNING, RIVALS

_LOG = "a bag folder, or a .mcap, .db3, .bag, .ulg or .csv file"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}; see '{self.prog} --help'\n")


def _pair(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name and value):
        raise argparse.ArgumentTypeError(f"'{text}' is not NAME=VALUE")
    return name, value


def _number(kind: type, low: float, high: float, default: float, about: str) -> dict[str, Any]:
    def number(text: str) -> Any:
        if not low <= kind(text) <= high:
            raise argparse.ArgumentTypeError(f"{text} is not from {low:g} to {high:g}")
        return kind(text)

    return {"type": number, "default": default, "help": f"{about} (default: {default:g})"}


def _add_log_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading logs").add_argument
    for name, about in (
        (
            "controller",
            "the kind that flew (default: px4 for PX4 and MAVROS logs, else force_vector)",
        ),
        ("frame", "CSV: ned with FRD, or enu with FLU (default: ned)"),
        ("velocity_frame", "default: world in a CSV, body in nav_msgs/Odometry"),
        ("thrust_frame", "of a stamped thrust vector (default: world)"),
        ("time_unit", "CSV (default: s)"),
        ("velocity_unit", "CSV (default: m/s)"),
    ):
        add(f"--{name.replace('_', '-')}", choices=CHOICES[name], help=about)
    add("--namespace", help="the vehicle, in a bag of several")
    add(
        "--topic",
        dest="topics",
        action="append",
        type=_pair,
        metavar="ROLE=NAME",
        help=f"ROLE is one of {', '.join(TOPIC_ROLES)}",
    )
    add(
        "--column",
        dest="columns",
        action="append",
        type=_pair,
        metavar="OURS=YOURS",
        help="CSV: map a column, as in t=time",
    )
    add(
        "--thrust-scale", type=float, metavar="X", help="multiplies a CSV's or a ROS topic's thrust"
    )
    add(
        "--no-physics-check",
        dest="check_physics",
        action="store_false",
        help="accept thrust that does not explain the motion",
    )


def log_options(arguments: argparse.Namespace) -> LogOptions:
    given = {spec.name: getattr(arguments, spec.name, None) for spec in fields(LogOptions)}
    options: dict[str, Any] = {
        k: dict(v) if isinstance(v, list) else v for k, v in given.items() if v is not None
    }
    return LogOptions(**options)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="coupled-dob", description="A learned disturbance observer for multirotors."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, about: str, *, logs: bool = False) -> Callable[..., Any]:
        sub = commands.add_parser(name, help=about, description=about)
        sub.add_argument("--json", action="store_true", help="print the result as JSON")
        if logs:
            _add_log_options(sub)
        return sub.add_argument

    add = command("inspect", "show what a log holds, and whether it can train", logs=True)
    add("log", type=Path, help=_LOG)

    add = command("train", "fit a model to logs", logs=True)
    add("logs", type=Path, nargs="+", metavar="log", help=_LOG)
    add("-o", "--output", type=Path, required=True, metavar="MODEL.yaml")
    add("--config", type=Path, metavar="SETTINGS.yaml", help="see config/default.yaml")
    add("--hover-thrust", type=float, metavar="X", help="in the log's unit (default: fitted)")
    add("--mass", type=float, metavar="KG", help="lets the node publish a wrench")
    add(
        "--px4-parameters",
        "--parameters",
        type=Path,
        metavar="FILE",
        help="the controller's gains: a parameter file of PX4 or ArduPilot, or its own log"
        " (default: from the logs)",
    )

    add = command("replay", "run the node's observer over a log, and score it", logs=True)
    add("log", type=Path, help=_LOG)
    add("--model", type=Path, metavar="MODEL.yaml")
    add("--method", choices=("learned", *RIVALS), default="learned", help="a rival needs no model")
    add(
        "--bandwidth",
        type=float,
        default=DEFAULT_TUNING.bandwidth,
        metavar="RAD/S",
        help="a rival's (default: %(default)s)",
    )
    add("--order", type=int, choices=(1, 2), default=DEFAULT_TUNING.order, help="a rival's")
    add("--csv", type=Path, metavar="OUT", help="write a row for each step")
    add("--with-wind", action="store_true", help="add the wind (NED, m/s) and its sigma to the CSV")
    add(
        "--report", type=Path, metavar="OUT.html", help="write a page on the flight, with a verdict"
    )
    add(
        "--truth",
        metavar="TOPIC|FILE.ulg",
        help="the true position: a motion-capture or RTK topic of the log, or a simulator's ULog",
    )
    add("--start", metavar="S", **_number(float, 0, math.inf, 0, "count the flown error from here"))
    add("--end", metavar="S", **_number(float, 0, math.inf, math.inf, "and up to here"))
    add(
        "--baseline",
        type=Path,
        metavar="LOG",
        help="a flight without compensation, to compare tracking with",
    )

    add = command("demo", "fly, record, train and fly again, in the simulator")
    add("-o", "--output", type=Path, default=Path("demo"), metavar="FOLDER", help="default: demo")

    add = command("bench", "fly the paper's scenarios in the simulator, against tuned rivals")
    add("--seeds", metavar="N", **_number(int, 1, 100, 3, "flights a cell"))
    add("--rivals", nargs="*", choices=RIVALS, default=list(RIVALS), help="default: all")
    add(
        "--plant",
        choices=("builtin", "rotorpy"),
        default="builtin",
        help="rotorpy needs the extra of that name",
    )
    add(
        "--controller",
        choices=("px4", "ardupilot", "se3"),
        default="px4",
        help="ardupilot goes with --fleet or --search; se3 flies RotorPy's controller and"
        " vehicles, and needs the rotorpy extra",
    )
    add("--quick", action="store_true", help="leave out the stress cases and the ablation")
    add("--fleet", action="store_true", help="fly drawn vehicles on seven tasks instead")
    add("--vehicles", metavar="N", **_number(int, 1, 1000, 12, "in the fleet"))
    add("--search", metavar="N", **_number(int, 0, 10**5, 0, "drawn flights, with and without"))
    add("--first-draw", metavar="SEED", **_number(int, 0, 10**7, 0, "of the search"))
    add("--first-vehicle", metavar="SEED", **_number(int, 0, 10**6, 0, "of the fleet"))

    add = command("paper", "reproduce the paper's numerical studies")
    add("--flights", action="store_true", help="fly its three scenarios with its observer instead")
    add(
        "-o",
        "--output",
        type=Path,
        default=Path("paper"),
        metavar="FOLDER",
        help="for the figures (default: paper)",
    )

    add = command("doctor", "check the live ROS graph before a flight")
    add("--model", type=Path, metavar="MODEL.yaml")
    add("--interface", choices=list(INTERFACES), help="default: px4")
    add("--namespace", default="", help="the vehicle's")
    add("--params", metavar="FILE", help="the node's parameter file, for its topics and model")
    add("--seconds", **_number(float, 1, 600, 5.0, "how long to listen"))
    return parser
