"""The user's design choices, checked and made exact."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import sympy as sp

from koopsym.certificate.balls import bracket
from koopsym.certificate.proof import definiteness
from koopsym.certificate.stability import quadratic_form
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Poly, degree, format_expression, ring_of, to_poly, to_rational
from koopsym.polynomials.rings import constant_term, lowest_degree
from koopsym.sos.solvers import resolve_solver
from koopsym.systems import System
from koopsym.systems.system import exact_expression

SCOPES = ("auto", "global", "regional")
MAX_DESIGN_DEGREE = 12
MAX_ALPHA = 10**6


@dataclass(frozen=True)
class Design:
    """What the user fixed; None leaves the choice to the search. `box` holds a half-width per state."""

    b: Poly | None
    alpha: sp.Rational | None
    a: Poly
    a_degree: int
    controller_degree: int | None
    scope: str
    box: tuple[sp.Rational | None, ...]
    input_limit: tuple[sp.Rational, ...] | None
    decay_rate: sp.Rational | None
    robust: bool
    solver: str
    seed: int

    def settings(self) -> dict[str, Any]:
        """The choices as JSON values."""
        return {key: _text(value) for key, value in vars(self).items() if key != "seed"}


def _text(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_text(entry) for entry in value]
    if value is None or isinstance(value, bool | str):
        return value
    return format_expression(value.as_expr()) if isinstance(value, Poly) else str(value)


def checked_design(
    system: System,
    b: Any,
    alpha: Any,
    a: Any,
    a_degree: int,
    controller_degree: int | None,
    scope: str,
    box: Any,
    input_limit: Any,
    decay_rate: Any,
    robust: bool,
    solver: str,
    seed: int,
) -> Design:
    """The arguments of `koopsym.synthesize` as a `Design`, or an error that names the wrong one."""
    if scope not in SCOPES:
        raise InputError(f"scope must be one of {', '.join(SCOPES)}, not {scope!r}")
    resolve_solver(solver)
    design = Design(
        b=None if b is None else _polynomial(b, "b", system),
        alpha=None if alpha is None else _positive(alpha, "alpha"),
        a=_polynomial(a, "a", system),
        a_degree=_whole(a_degree, "a_degree", 0, MAX_DESIGN_DEGREE),
        controller_degree=(
            None
            if controller_degree is None
            else _whole(controller_degree, "controller_degree", 1, MAX_DESIGN_DEGREE)
        ),
        scope=scope,
        box=_per_symbol(box, "box", system.states),
        input_limit=None if input_limit is None else _input_limit(input_limit, system),
        decay_rate=None if decay_rate is None else _positive(decay_rate, "decay_rate", or_zero=True),
        robust=bool(robust),
        solver=solver,
        seed=_whole(seed, "seed", 0, 2**63),
    )
    if design.alpha is not None and design.alpha > MAX_ALPHA:
        raise LimitError(f"alpha is above the limit of {MAX_ALPHA:,}")
    if constant_term(design.a) <= 0:
        raise InputError("a must be positive, but it is not at the equilibrium")
    if design.b is not None:
        _check_shape(design.b)
    return design


def _polynomial(value: Any, name: str, system: System) -> Poly:
    try:
        poly = to_poly(exact_expression(value, system.states), ring_of(system.states))
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
    if degree(poly) > MAX_DESIGN_DEGREE:
        raise LimitError(f"the degree of {name} is above the limit of {MAX_DESIGN_DEGREE}")
    return poly


def _check_shape(b: Poly) -> None:
    if lowest_degree(b) < 2 or degree(b) % 2:
        raise InputError(
            f"b = {b.as_expr()} cannot be positive definite: it needs an even degree and no constant or "
            "linear term (states are measured from the equilibrium)"
        )
    if definiteness(quadratic_form(b)) < (1 if degree(b) == 2 else 0):
        raise InputError(f"b = {b.as_expr()} is not positive definite in all the states")


def _positive(value: Any, name: str, or_zero: bool = False) -> sp.Rational:
    try:
        number = to_rational(value)
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
    if number < 0 or (number == 0 and not or_zero):
        raise InputError(f"{name} must be positive, not {number}")
    if number and not 1e-30 < number < 1e30:
        raise LimitError(f"{name} must lie between 1e-30 and 1e30")
    return number


def _whole(value: Any, name: str, lowest: int, highest: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise InputError(f"{name} must be a whole number of at least {lowest}, not {value!r}")
    if int(value) > highest:
        raise LimitError(f"{name} is above the limit of {highest}")
    return int(value)


def _per_symbol(value: Any, name: str, symbols: Sequence[sp.Symbol]) -> tuple[sp.Rational | None, ...]:
    """One positive number for all, a sequence, or a mapping by name that may leave some out."""
    names = [symbol.name for symbol in symbols]
    if isinstance(value, Mapping):
        given = {str(key): entry for key, entry in value.items()}
        if unknown := [key for key in given if key not in names]:
            raise InputError(f"{name} names {unknown[0]!r}, which is not among {', '.join(names)}")
        values = [given.get(key) for key in names]
    elif isinstance(value, str) or not hasattr(value, "__len__"):
        values = [value] * len(names)
    elif len(values := list(value)) != len(names):
        raise InputError(f"{name} needs one number, or one for each of {', '.join(names)}")
    return tuple(None if entry is None else _positive(entry, name) for entry in values)


def _input_limit(value: Any, system: System) -> tuple[sp.Rational, ...]:
    if not system.inputs:
        raise InputError("an input limit was given, but the system has no input")
    limits = _per_symbol(value, "input_limit", system.inputs)
    if None in limits:
        raise InputError("input_limit needs a value for every input")
    return limits


def input_room(system: System, design: Design) -> list[sp.Rational]:
    """How far each input may move from its holding value; empty if there is no limit."""
    pairs = zip(design.input_limit or (), system.equilibrium.input, strict=False)
    return [limit - max(map(abs, bracket(held))) for limit, held in pairs]
