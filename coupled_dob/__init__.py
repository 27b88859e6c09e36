"""A learned disturbance observer for multirotors.

The names in __all__ are the public Python interface. They load on first use, so that the onboard
node never imports the offline libraries.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "decomposition.chebyshev": ("Decomposition",),
    "decomposition.coupled_observer": ("CoupledObserver",),
    "decomposition.gains": ("PolePlacement", "Riccati", "RiccatiTuning"),
    "errors": ("CoupledDobError", "LogError", "ModelError", "SettingsError"),
    "evaluation.replay": ("replay",),
    "logs.options": ("LogOptions",),
    "logs.reader": ("read_flight",),
    "model.file": ("load_model", "save_model"),
    "model.fit.trainer": ("train",),
    "model.observer": ("Observer",),
    "model.parts": ("Model",),
    "onboard.build": ("make_compensator",),
    "onboard.guard": ("Guard",),
    "onboard.limiter": ("GuardLimits",),
    "rivals.observers": ("Rival", "Tuning"),
    "training.settings": ("Settings",),
    "vehicle.cascade": ("Heading", "Setpoint"),
    "vehicle.disturbance": ("Estimate",),
    "vehicle.sync": ("Odometry",),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
