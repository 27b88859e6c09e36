"""coupled-dob doctor"""

from argparse import Namespace
from pathlib import Path

from coupled_dob.cli.output import print_json
from coupled_dob.onboard.parameters import ObserverParameters, parse
from coupled_dob.ros.doctor.checkup import diagnose
from coupled_dob.ros.doctor.graph_survey import read_parameter_file, survey_graph
from coupled_dob.ros.doctor.survey import FAULT, NOTE, Finding
from coupled_dob.ros.onboard.parameter_file import copy_for_ros, unmatched_sections


def run(arguments: Namespace) -> int:
    given, notes = {}, []
    if arguments.params:
        file, node = (
            Path(arguments.params).expanduser(),
            Path("/", arguments.namespace, "coupled_dob"),
        )
        given = read_parameter_file(file, arguments.namespace)
        if warning := unmatched_sections(copy_for_ros(file), node.as_posix()):
            notes.append(Finding(NOTE, "parameters", warning))
    given.update(
        {name: str(value) for name in ("model", "interface") if (value := getattr(arguments, name))}
    )
    parameters = parse(ObserverParameters, given)
    findings = notes + diagnose(
        survey_graph(parameters, arguments.namespace, arguments.seconds), parameters
    )
    faults = sum(finding.level == FAULT for finding in findings)
    if arguments.json:
        print_json({"ready": not faults, "findings": [finding._asdict() for finding in findings]})
    else:
        for finding in findings:
            print(f"{finding.level:5} {finding.check}: {finding.text}")
        print(f"not ready: {faults} to put right" if faults else "ready")
    return int(bool(faults))
