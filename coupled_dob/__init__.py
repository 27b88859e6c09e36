"""A learned disturbance observer for multirotors.

The names in __all__ are the public Python interface. They load on first use, so that the onboard
node never imports the offline libraries.
"""

from __future__ import annotations

import importlib
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "core.cascade": ("Setpoint",),
    "core.chebyshev": ("Decomposition",),
    "core.coupled": ("CoupledObserver",),
    "core.estimator": ("Estimate",),
    "core.gains": ("PolePlacement", "Riccati", "RiccatiTuning"),
    "core.model": ("Model", "Observer"),
    "core.rivals": ("Rival", "Tuning"),
    "errors": ("CoupledDobError", "LogError", "ModelError", "SettingsError"),
    "evaluation.replay": ("replay",),
    "logs.options": ("LogOptions",),
    "logs.reader": ("read_flight",),
    "storage.model_file": ("load_model", "save_model"),
    "vehicle.assembly": ("make_compensator",),
    "training.settings": ("Settings",),
    "training.trainer": ("train",),
    "vehicle.guard": ("Guard", "GuardLimits"),
    "vehicle.sync": ("Odometry",),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
