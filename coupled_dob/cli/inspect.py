"""coupled-dob inspect"""

from argparse import Namespace
from typing import Any

from coupled_dob.cli.arguments import log_options
from coupled_dob.cli.output import print_json, warn
from coupled_dob.errors import LogError
from coupled_dob.identification.known import admit
from coupled_dob.logs.flight import FAULTS, Flight, fit_hover_thrust
from coupled_dob.logs.reader import survey
from coupled_dob.training.settings import Settings
from coupled_dob.training.sufficiency import excitation_warning

_STRETCHES_SHOWN = 12


def run(arguments: Namespace) -> int:
    flight = survey(arguments.log, log_options(arguments))
    warn(flight.warnings, flight.name)
    facts = _facts(flight)
    if arguments.json:
        print_json(facts)
    else:
        _print(facts)
    if facts["problem"]:
        raise LogError(f"{arguments.log}: {facts['problem']}")
    return 0


def _facts(flight: Flight) -> dict[str, Any]:
    problem, caution, hover = flight.problem, "", None
    if not problem:
        hover = fit_hover_thrust([flight])
        try:
            caution = excitation_warning(admit([flight], Settings())[1])
        except LogError as error:
            problem = str(error)
    faults = flight.fault[1:][flight.airborne[1:]]
    return {
        "controller": flight.controller,
        "topics": [topic._asdict() for topic in flight.topics],
        "stretches_s": [
            (flight.t[part][[0, -1]] - flight.t[0]).tolist() for part in flight.stretches
        ],
        "usable_s": flight.usable_s,
        "breaks": {
            name: int((faults == i).sum()) for i, name in enumerate(FAULTS) if i and i in faults
        },
        "left_out_s": flight.left_out,
        "saturated_share": flight.saturated_share,
        "hover_thrust": hover if flight.has_thrust else None,
        "can_train": not problem,
        "problem": problem,
        "caution": caution,
    }


def _print(facts: dict[str, Any]) -> None:
    for topic in facts["topics"]:
        print("{role:11} {name:45} {messages:8d} messages {rate_hz:7.1f} Hz".format(**topic))
    stretches = [f"{start:.1f}-{end:.1f}" for start, end in facts["stretches_s"]]
    shown = ", ".join(stretches[:_STRETCHES_SHOWN]) + ", ..." * (len(stretches) > _STRETCHES_SHOWN)
    print(f"controller:   {facts['controller']}")
    print(
        f"airborne:     {facts['usable_s']:.1f} s usable"
        + (f" ({shown} s into the log)" if shown else "")
    )
    for reason, seconds in facts["left_out_s"].items():
        count = f" ({facts['breaks'][reason]} samples)" if reason in facts["breaks"] else ""
        print(f"left out:     {seconds:.{1 if seconds > 0.05 else 2}f} s, {reason}{count}")
    if facts["hover_thrust"]:
        print(f"hover thrust: {facts['hover_thrust']:.3f}")
    print(
        "can train:   ",
        "no" if facts["problem"] else "yes" + (facts["caution"] and f", but {facts['caution']}"),
    )
