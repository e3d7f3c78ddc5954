"""koopsym: from sampled trajectories to a closed-form controller with an exactly checked certificate."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from koopsym.errors import InputError, Interrupted, KoopsymError, LimitError, SolverUnavailableError
from koopsym.version import __version__

if TYPE_CHECKING:
    from koopsym import sos
    from koopsym.api import audit, load_model, synthesize, verify
    from koopsym.data import Snapshots, load, sample
    from koopsym.koopman import Model, identify
    from koopsym.result import Result
    from koopsym.systems import System

__all__ = [
    "InputError",
    "Interrupted",
    "KoopsymError",
    "LimitError",
    "Model",
    "Result",
    "Snapshots",
    "SolverUnavailableError",
    "System",
    "__version__",
    "audit",
    "identify",
    "load",
    "load_model",
    "sample",
    "sos",
    "synthesize",
    "verify",
]

# Loaded on first use, so that `koopsym --help` and `koopsym verify` import only what they need.
_HOMES = {
    "api": ("audit", "load_model", "synthesize", "verify"),
    "data": ("Snapshots", "load", "sample"),
    "koopman": ("Model", "identify"),
    "result": ("Result",),
    "systems": ("System",),
}


def __getattr__(name: str) -> Any:
    if name == "sos":
        return import_module("koopsym.sos")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"koopsym.{home}"), name)
    raise AttributeError(f"module 'koopsym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
