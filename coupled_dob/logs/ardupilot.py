"""What bags and DataFlash logs of ArduPilot share."""

from collections.abc import Mapping, Sequence

from coupled_dob.ardupilot.parameters import Parameters
from coupled_dob.errors import LogError, SettingsError
from coupled_dob.logs.recording import Recording


def take_parameters(recording: Recording, flown: Sequence[Mapping[str, float]]) -> None:
    """`flown` has each set that was in force, in order. The last counts."""
    try:
        sets = [Parameters.of(named) for named in flown if named]
    except SettingsError as error:
        raise LogError(str(error)) from error
    if sets:
        recording.gains, recording.unsupported = sets[-1].gains, sets[-1].unmodelled
    if any(sets[-1].change_from(earlier) for earlier in sets):
        recording.warnings.append("ArduPilot's gains changed during the log; the last are used")
