"""A simulated vehicle under ArduPilot, its model, and its flight as a DataFlash log."""

import math
import struct

from scipy.spatial.transform import Rotation

from coupled_dob.ardupilot.parameters import Parameters
from coupled_dob.evaluation.search import probed_model
from coupled_dob.sim.ardupilot import under
from coupled_dob.sim.scenario import Scenario
from support.flying import flying_node
from support.shared import shared

SAFE = Parameters(timeout_s=0.3)
COPTER = under(Scenario(), SAFE)

_CODES = {"Q": "Q", "f": "f", "B": "B", "N": "16s", "Z": "64s"}
_FORMATS = {
    "MSG": ("QZ", "TimeUS,Message"),
    "PARM": ("QNf", "TimeUS,Name,Value"),
    "MODE": ("QBBB", "TimeUS,Mode,ModeNum,Rsn"),
    "EV": ("QB", "TimeUS,Id"),
    "XKF1": ("QBfffffffff", "TimeUS,C,Roll,Pitch,Yaw,VN,VE,VD,PN,PE,PD"),
    "GUIP": ("QBfffffffff", "TimeUS,Type,pX,pY,pZ,vX,vY,vZ,aX,aY,aZ"),
    "PSC": ("Qf", "TimeUS,TAX"),
    **{f"PSC{axis}": ("Qf", f"TimeUS,TA{axis}") for axis in "NED"},
}


@shared
def guided_model():
    return probed_model(COPTER, 0)


def guided_node(**parameters):
    return flying_node(**{"model": guided_model()} | parameters)


def write_dataflash(path, rows):
    """Each row is a message's name, its time in seconds, and its other fields."""
    numbers, parts = {name: number for number, name in enumerate(_FORMATS, 1)}, []
    layouts = {n: "<" + "".join(map(_CODES.get, codes)) for n, (codes, _) in _FORMATS.items()}
    for name, (codes, columns) in _FORMATS.items():
        texts, size = (x.encode() for x in (name, codes, columns)), struct.calcsize(layouts[name])
        parts.append(b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", numbers[name], 3 + size, *texts))
    for name, t, *values in rows:
        values = [x.encode() if isinstance(x, str) else x for x in values]
        body = struct.pack(layouts[name], round(1e6 * t), *values)
        parts.append(b"\xa3\x95" + bytes([numbers[name]]) + body)
    path.write_bytes(b"".join(parts))
    return path


def dataflash_rows(flight):
    """Flies it, and logs as Copter 4.6 does: states at 10 Hz, and targets in cm with z up."""
    autopilot, taken, rows = flight.autopilot, None, [("MSG", 0, "ArduCopter V4.6.2")]
    named = flight.scenario.gains.parameters.named() | {"MOT_THST_HOVER": 0.4}
    rows += [*(("PARM", 0, *pair) for pair in named.items()), ("MODE", 0, 4, 4, 0), ("EV", 0.5, 28)]
    while not flight.mission.has_scored:
        flight.step()
        t, state = autopilot.t, autopilot.onboard.odometry
        if autopilot.setpoint is not taken and math.isfinite(sum(map(sum, autopilot.setpoint))):
            taken = autopilot.setpoint
            rows.append(("GUIP", t, 3, *(100 * x for n, e, d in taken for x in (n, e, -d))))
        if round(100 * t) % 10 == 0:
            w, x, y, z = state.attitude
            angles = Rotation.from_quat([x, y, z, w]).as_euler("xyz", degrees=True)
            rows.append(("XKF1", t, 0, *angles, *state.velocity, *state.position))
            rows.append(("XKF1", t, 1, *[9.0] * 9))  # a core that does not fly
            rows += [
                (f"PSC{a}", t, x) for a, x in zip("NED", autopilot.guided.command, strict=True)
            ]
    return rows
