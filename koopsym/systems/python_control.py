"""Reading the systems of python-control, which is optional and so is never imported here."""

import re
import sys
from typing import Any

import sympy as sp

from koopsym.errors import InputError
from koopsym.systems.entries import matrix_of, symbols_of

SAMPLE_IT = (
    "certify a model of it, from identify(sample(plant, box, dt=...)), or write its equations as a System"
)


def is_control_system(plant: Any, kind: str = "InputOutputSystem") -> bool:
    """Whether `plant` is of python-control's class `kind`. Whoever holds one has imported the package."""
    return isinstance(plant, getattr(sys.modules.get("control"), kind, ()))


def signal_names(plant: Any) -> tuple[list[str], list[str]]:
    """The labels of the states and of the inputs, as names that can be typed: x[0] becomes x_0."""
    if not is_control_system(plant, "NonlinearIOSystem") or not plant.nstates or plant.ninputs is None:
        raise InputError(
            f"this {type(plant).__name__} does not declare its states and inputs; realise a transfer "
            "function by control.ss, or give states= and inputs= to control.nlsys"
        )
    states, inputs = (
        [re.sub(r"\W+", "_", label).strip("_") for label in labels]
        for labels in (plant.state_labels, plant.input_labels)
    )
    return states, inputs


def require_continuous(plant: Any) -> None:
    """Refuse a system in discrete time, whose update is no rate."""
    if not plant.isctime():
        raise InputError(
            f"the python-control system is in discrete time (dt = {plant.dt}); give the plant in continuous "
            f"time, or {SAMPLE_IT}"
        )


def linear_equations(plant: Any) -> tuple[tuple[sp.Symbol, ...], sp.Matrix, Any, list[str]]:
    """The states x, then Ax, B and the inputs of a `StateSpace`."""
    if not is_control_system(plant, "StateSpace"):
        remedy = "realise it by control.ss" if is_control_system(plant, "LTI") else SAMPLE_IT
        raise InputError(f"a {type(plant).__name__} has no state equations that can be read; {remedy}")
    require_continuous(plant)
    labels, inputs = signal_names(plant)
    states = symbols_of(labels, "states")
    return states, matrix_of(plant.A, "A", (), len(states)) * sp.Matrix(states), plant.B, inputs
