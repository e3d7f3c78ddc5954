"""The matrices of linear control, as expressions: a cost's weights (Q, R), and a gain K."""

from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq_mat

from koopsym.certificate.proof import definiteness
from koopsym.errors import InputError
from koopsym.polynomials import to_rational
from koopsym.polynomials.printer import readable_name
from koopsym.polynomials.rings import to_coefficient
from koopsym.synthesis.pose.settings import WEIGHT_ROUNDING
from koopsym.systems import System
from koopsym.systems.filtered import plant_in


def quadratic_cost(weights: list[Any] | tuple[Any, ...], system: System) -> sp.Expr:
    """xᵀQx + uᵀRu for the pair (Q, R), where x is the plant's own state."""
    if len(weights) != 2:
        raise InputError("must be an expression or a pair (Q, R); a cross term N is not supported")
    Q, R = weights
    return _form(Q, "Q", plant_in(system).states, definite=False) + _form(
        R, "R", system.inputs, definite=True
    )


def _form(value: Any, name: str, symbols: tuple[sp.Symbol, ...], definite: bool) -> sp.Expr:
    entries, count = _exact(value, name), len(symbols)
    if entries.shape in ((), (count,), (count, 1), (1, count)):
        entries = np.diag(np.broadcast_to(entries.ravel(), count))
    if entries.shape != (count, count):
        raise InputError(
            f"{name} must be {count} by {count}, for {_listed(symbols)}, or a diagonal or one number; its "
            f"shape is {entries.shape}"
        )
    # A product such as CᵀC, in floats, is symmetric and semidefinite only up to rounding.
    rounding, diagonal = to_rational(WEIGHT_ROUNDING), entries.diagonal()
    if ((entries - entries.T) ** 2 > rounding**2 * abs(np.outer(diagonal, diagonal))).any():
        raise InputError(f"{name} is not symmetric")
    symmetric = (entries + entries.T) / 2
    for matrix in [symmetric] if definite else [symmetric, symmetric + rounding * np.diag(diagonal)]:
        if definiteness(fmpq_mat(count, count, [*map(to_coefficient, matrix.flat)])) >= definite:
            return sp.Add(*(matrix * np.outer(symbols, symbols)).flat)
    raise InputError(f"{name} is not positive {'definite' if definite else 'semidefinite'}")


def gain_matrix(controller: Any, system: System) -> np.ndarray | None:
    """K, exactly, if `controller` is an array of numbers. One constant per input is a law, not a gain."""
    entries = np.array(controller, dtype=object)
    if not entries.ndim or any(isinstance(k, str) or getattr(k, "free_symbols", None) for k in entries.flat):
        return None
    is_listed = isinstance(controller, sp.MatrixBase) or (
        entries.ndim == 1 and not hasattr(controller, "ndim")
    )
    if not entries.size or (is_listed and entries.size == len(system.inputs)):
        return None
    K, states = np.atleast_2d(_exact(controller, "the gain matrix")), plant_in(system).states
    if K.shape != (len(system.inputs), len(states)):
        raise InputError(
            f"the controller needs one expression per input ({_listed(system.inputs)}), or a gain matrix "
            f"with a row for each and a column per state ({_listed(states)}); its shape is {entries.shape}"
        )
    return K


def as_law(controller: Any, system: System) -> Any:
    """u = −Kx for a gain matrix K, as in python-control and MATLAB; any other `controller` as it is."""
    if (K := gain_matrix(controller, system)) is not None:
        return list(-K @ plant_in(system).states)
    return list(controller.flat) if isinstance(controller, np.ndarray) else controller


def _exact(value: Any, name: str) -> np.ndarray:
    entries = np.array(value, dtype=object)
    if any(np.ndim(entry) for entry in entries.flat):
        raise InputError(f"the rows of {name} differ in length")
    try:
        exact = [to_rational(float(k) if getattr(k, "is_irrational", False) else k) for k in entries.flat]
    except InputError as error:
        raise type(error)(f"in {name}, {error}") from None
    return np.array(exact, dtype=object).reshape(entries.shape)


def _listed(symbols: tuple[sp.Symbol, ...]) -> str:
    return ", ".join(map(readable_name, symbols)) or "there are none"
