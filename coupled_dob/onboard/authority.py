"""What is allowed: one table from the facts to a mode, ceilings and the reason."""

from enum import Enum, IntEnum
from typing import NamedTuple

from coupled_dob.arrays import ZERO, Vector
from coupled_dob.vehicle.facts import Fact, Facts

WHOLE: Vector = (1.0, 1.0, 1.0)


class Mode(Enum):
    """What becomes of the feedforward, and of `follow_path`."""

    OFF = "both end at once, since a fade would push on a vehicle that is not ours; it forgets"
    HOLD_DOWN = "as OFF, but a push down that carries the load stays, unless more is wrong"
    PAUSE = "zero at once; it remembers, and the follower stays at the path's end"
    FADE = "it fades out, and the follower hands back"
    IDLE = "it fades out, having nothing to add; the follower goes on"
    HALF = "half weight; the follower goes on"
    BACK_OFF = "the weight that the oscillation leaves; the follower hands back"
    FULL = "both act"


class Alert(IntEnum):
    """The highest is reported. A CAUTION counts only while it is the reason."""

    NONE, ADVISORY, CAUTION, WARNING, ERROR = range(5)


class Rule(NamedTuple):
    fact: Fact
    mode: Mode
    may_probe: bool
    alert: Alert


# Of the facts that hold, the first gives the mode and the reason.
# fmt: off
TABLE = tuple(map(Rule._make, (
    # fact                 mode            probe  alert
    (Fact.NO_MODE,         Mode.OFF,       False, Alert.CAUTION),
    (Fact.DISARMED,        Mode.OFF,       False, Alert.NONE),
    (Fact.ON_GROUND,       Mode.OFF,       False, Alert.NONE),
    (Fact.TOUCHING,        Mode.HOLD_DOWN, True,  Alert.NONE),  # a probe's bobbing can look so
    (Fact.NOT_OFFBOARD,    Mode.OFF,       False, Alert.NONE),
    (Fact.OTHER_SETPOINTS, Mode.OFF,       False, Alert.NONE),
    (Fact.ABSURD_SETPOINT, Mode.OFF,       False, Alert.CAUTION),
    (Fact.STALE_PLANNER,   Mode.PAUSE,     False, Alert.CAUTION),
    (Fact.FAILED,          Mode.FADE,      False, Alert.ERROR),
    (Fact.SHADOW,          Mode.FADE,      True,  Alert.NONE),
    (Fact.PROBING,         Mode.FADE,      True,  Alert.NONE),  # a wrong model must not answer it
    (Fact.UNFIT_AUTOPILOT, Mode.FADE,      False, Alert.CAUTION),
    (Fact.OTHER_PARAMETERS, Mode.FADE,     True,  Alert.CAUTION),
    (Fact.NO_ODOMETRY,     Mode.FADE,      False, Alert.ERROR),
    (Fact.STALE_ODOMETRY,  Mode.FADE,      False, Alert.ERROR),
    (Fact.WRONG_TWIST,     Mode.FADE,      False, Alert.WARNING),
    (Fact.SLOW_ODOMETRY,   Mode.FADE,      False, Alert.CAUTION),
    (Fact.SLOW_THRUST,     Mode.FADE,      True,  Alert.CAUTION),
    (Fact.LATE_ODOMETRY,   Mode.FADE,      False, Alert.CAUTION),
    (Fact.BAD_VELOCITY,    Mode.FADE,      False, Alert.WARNING),
    (Fact.NO_THRUST,       Mode.FADE,      True,  Alert.ERROR),
    (Fact.CLOCK_BREAK,     Mode.FADE,      False, Alert.WARNING),
    (Fact.STALE_THRUST,    Mode.FADE,      True,  Alert.WARNING),
    (Fact.BAD_THRUST,      Mode.FADE,      True,  Alert.WARNING),
    (Fact.RESET,           Mode.FADE,      True,  Alert.WARNING),  # if only the heading jumps
    (Fact.NO_POSITION,     Mode.FADE,      True,  Alert.WARNING),
    (Fact.NO_SETPOINT,     Mode.IDLE,      True,  Alert.CAUTION),
    (Fact.NO_ESTIMATE,     Mode.IDLE,      True,  Alert.ADVISORY),
    (Fact.WARMING_UP,      Mode.IDLE,      True,  Alert.NONE),
    (Fact.NO_AXIS,         Mode.IDLE,      True,  Alert.CAUTION),
    (Fact.MISMATCH,        Mode.HALF,      True,  Alert.ADVISORY),
    (Fact.OSCILLATION,     Mode.BACK_OFF,  True,  Alert.CAUTION),
    (Fact.FAILED_LATELY,   Mode.FULL,      True,  Alert.ERROR),
    (Fact.NO_POSE,         Mode.FULL,      False, Alert.NONE),
    (Fact.HELD,            Mode.FULL,      True,  Alert.WARNING),  # the strategy rests its feedback
    (Fact.NO_READ_OUT,     Mode.FULL,      True,  Alert.ADVISORY),
    (Fact.STOOD_DOWN,      Mode.FULL,      True,  Alert.ADVISORY),
    (Fact.NO_JERK_LEFT,    Mode.FULL,      True,  Alert.NONE),  # the controller passes less on
    (Fact.DESCENT_STOPPED, Mode.FULL,      True,  Alert.NONE),
    (Fact.NO_HEADWAY,      Mode.FULL,      True,  Alert.NONE),
    (Fact.TILT_MISFIT,     Mode.FULL,      True,  Alert.NONE),  # the strategy asks for less
    (Fact.NO_BENEFIT,      Mode.FULL,      True,  Alert.NONE),
    (Fact.AT_LIMIT,        Mode.FULL,      True,  Alert.NONE),
    (Fact.FOLLOWING,       Mode.FULL,      True,  Alert.NONE),
    (Fact.GUSTS_ONLY,      Mode.FULL,      True,  Alert.NONE),
)))
# fmt: on
_ROW = {rule.fact: row for row, rule in enumerate(TABLE)}
_SHARES = {Mode.HALF: 0.5, Mode.BACK_OFF: 1.0, Mode.FULL: 1.0}


class Authority(NamedTuple):
    """`ceilings` is the weight that each axis may have. `reason` is empty at full authority."""

    mode: Mode = Mode.FULL
    ceilings: Vector = WHOLE
    fact: Fact | None = None
    reason: str = ""
    is_cut: bool = False  # to zero at once
    forgets: bool = False
    may_follow: bool = True
    may_take_over: bool = True  # a path; one that is under way is followed on
    probe_obstacle: str = ""


_FULL = Authority()


def decide(facts: Facts, ceilings: Vector = WHOLE) -> Authority:
    """`ceilings` are those that an oscillation has left."""
    if not facts:
        return _FULL
    rules = _rules(facts)
    modes, obstacles = [r.mode for r in rules], [r.fact for r in rules if not r.may_probe]
    obstacle = _words(obstacles[0], facts) if obstacles else ""
    is_agile = Fact.TILT_MISFIT not in facts  # a path takes more tilt than PX4 alone would give it
    if (mode := modes[0]) is Mode.FULL:
        return Authority(may_take_over=is_agile, probe_obstacle=obstacle)
    is_wrong = Mode.OFF in modes or Mode.PAUSE in modes or Mode.FADE in modes
    forgets = mode in (Mode.OFF, Mode.HOLD_DOWN)
    return Authority(
        mode=Mode.OFF if forgets and is_wrong else mode,
        ceilings=[_SHARES[mode] * ceiling for ceiling in ceilings] if mode in _SHARES else ZERO,
        fact=rules[0].fact,
        reason=_words(rules[0].fact, facts),
        is_cut=forgets or mode is Mode.PAUSE,
        forgets=forgets,
        may_follow=not (forgets or is_wrong or Mode.BACK_OFF in modes),
        may_take_over=is_agile,
        probe_obstacle=obstacle,
    )


def most_urgent(facts: Facts) -> tuple[Alert, Fact | None, str]:
    """What to report, and in which words."""
    rules = [r for row, r in enumerate(_rules(facts)) if not (row and r.alert is Alert.CAUTION)]
    if not rules:
        return Alert.NONE, None, "compensating"
    rule = max(rules, key=lambda rule: rule.alert)
    return rule.alert, rule.fact, _words(rule.fact, facts)


def _rules(facts: Facts) -> list[Rule]:
    return [TABLE[row] for row in sorted(map(_ROW.__getitem__, facts))]


def _words(fact: Fact, facts: Facts) -> str:
    return facts[fact] or fact.value
