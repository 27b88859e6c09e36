"""What a user can say about a log that the log does not say itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from coupled_dob.errors import SettingsError, unknown_name
from coupled_dob.vehicle.controller import CONTROLLERS

TOPIC_ROLES = ("odometry", "thrust", "mode", "landed", "reference")
COLUMNS = ("t", "vx", "vy", "vz", "qw", "qx", "qy", "qz", "thrust")
OPTIONAL_COLUMNS = ("airborne",)
SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
METRES_PER_SECOND_PER = {"m/s": 1.0, "cm/s": 0.01, "mm/s": 1e-3, "ft/s": 0.3048, "km/h": 1 / 3.6}
CHOICES: dict[str, tuple[str, ...]] = {
    "controller": tuple(CONTROLLERS),
    "frame": ("ned", "enu"),
    "velocity_frame": ("world", "body"),
    "thrust_frame": ("world", "body"),
    "time_unit": tuple(SECONDS_PER),
    "velocity_unit": tuple(METRES_PER_SECOND_PER),
}


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """Each field is the command-line option of the same name; None means the format's default."""

    controller: str | None = None
    namespace: str | None = None
    topics: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    frame: str = "ned"
    velocity_frame: str | None = None
    thrust_frame: str = "world"
    time_unit: str = "s"
    velocity_unit: str = "m/s"
    thrust_scale: float = 1.0
    check_physics: bool = True
    truth: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise unknown_name(name.replace("_", " "), getattr(self, name), choices)
        for kind, given, known in (
            ("topic role", self.topics, TOPIC_ROLES),
            ("column", self.columns, COLUMNS + OPTIONAL_COLUMNS),
        ):
            for name in given:
                if name not in known:
                    raise unknown_name(kind, name, known)
        if not 0 < abs(self.thrust_scale) < float("inf"):
            raise SettingsError(f"thrust scale is {self.thrust_scale}; give a non-zero number")
