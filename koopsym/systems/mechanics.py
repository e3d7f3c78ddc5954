"""The dynamic symbols and methods of `sympy.physics.mechanics`, as plain symbols and expressions.

q(t) becomes the symbol q, and its derivatives q_dot and q_ddot.
"""

import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from koopsym.errors import InputError
from koopsym.polynomials import to_rational
from koopsym.systems.trigonometry import Tidier

_DIGITS, _ROUNDING = 12, 2e-15
"""A float that lies within this share of a decimal of so many digits is read as that decimal."""


def is_method(value: Any) -> bool:
    """Whether `value` forms equations of motion. Whoever holds one has imported the package."""
    package = sys.modules.get("sympy.physics.mechanics")
    return isinstance(
        value, (package.LagrangesMethod, package.KanesMethod, package.System) if package else ()
    )


def equations_of(method: Any) -> tuple[list[sp.Expr], sp.Matrix, sp.Matrix]:
    """The coordinates and then the speeds, the forcing, and the mass matrix. They are formed if need be."""
    try:
        if hasattr(method, "eom_method"):
            if method.eom_method is None:
                method.form_eoms()
            method = method.eom_method
        if hasattr(method, "form_lagranges_equations"):
            is_constrained = bool(method.coneqs)
            if method.eom is None:
                method.form_lagranges_equations()
        else:  # Kane's method tells neither of these in public
            is_constrained = bool(method._qdep or method._udep or method._f_h)
            if method._fr is None:
                method.kanes_equations()
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"sympy cannot form the equations of motion ({error}); give the method its frame, bodies, loads "
            "and kinematic equations, or form them first"
        ) from error
    if is_constrained:
        raise InputError(
            "the method has constraints, and so multipliers or dependent coordinates or speeds; write it in "
            "independent coordinates"
        )
    return [*method.q, *method.u], method.forcing_full, method.mass_matrix_full


def derivative_pairs(states: Any) -> list[tuple[int, int]]:
    """The indices of each state and its derivative, where both are among the `states`."""
    listed = list(_leaves(states))
    rates = [x.diff(*x.free_symbols) if _is_signal(x) else None for x in listed]
    return [(row, listed.index(rate)) for row, rate in enumerate(rates) if rate and rate in listed]


def plain_arguments(states: Any, F: Any, G: Any, inputs: Any, parameters: Any, mass_matrix: Any) -> Any:
    """These arguments of `System`, in this order, with no dynamic symbol and with tidied equations.

    Without `inputs` or `G`, the inputs are the dynamic symbols that are left over, in alphabetical order.
    """
    if not (declared := set(filter(_is_signal, _leaves([states, inputs])))):
        return states, F, G, inputs, parameters, mass_matrix
    table = parameters if isinstance(parameters, Mapping) else {}
    named = list(_leaves([states, inputs, list(table)]))
    entries = [x for x in _leaves([named, F, G, mass_matrix, list(table.values())]) if isinstance(x, sp.Expr)]
    times = {time for signal in declared for time in signal.free_symbols}
    signals = {x for entry in entries for x in _signals(entry) if x.free_symbols <= times}
    _refuse_clashes(signals, {x for entry in entries for x in entry.free_symbols})

    known = {_name(x) if _is_signal(x) else str(x) for x in named}
    others = sorted((x for x in signals if _name(x) not in known), key=_name)
    for signal in others:
        if signal.is_Derivative or any(x.has(signal) for x in declared):
            raise InputError(
                f"the equations hold {signal}, which is not a state; the states are the coordinates and "
                "their speeds, as in [q, q.diff(t)], and each has its own rate"
            )
        if inputs is not None or G is not None:
            raise InputError(f"{signal} is not a state, an input or a parameter; list it as one of them")
    symbols, tidy = {signal: sp.Symbol(_name(signal)) for signal in signals}, Tidier()

    def equation(entry: sp.Expr) -> sp.Expr:
        entry = entry.xreplace(symbols | {number: _decimal(number) for number in entry.atoms(sp.Float)})
        if explicit := entry.free_symbols & times:
            raise InputError(f"the equations hold the time {explicit.pop()}; they must be time-invariant")
        return tidy(entry)

    F, G, mass_matrix = _mapped([F, G, mass_matrix], equation)
    states, inputs, parameters = _mapped(
        [states, others or inputs, parameters], lambda x: x.xreplace(symbols)
    )
    return states, F, G, inputs, parameters, mass_matrix


def in_symbols(value: Any, system: Any) -> Any:
    """`value` with the symbols of `system` in place of dynamic ones.

    A derivative that is exactly another state, such as a speed of Kane's method, becomes that state.
    """
    rates = dict(zip(system.states, system.dynamics, strict=True))
    symbols = {symbol.name: symbol for symbol in system.states + system.inputs}

    def plain(signal: sp.Expr) -> sp.Expr:
        if signal.is_Derivative:
            rate = rates.get(plain(signal.expr))
            for _ in range(signal.derivative_count - 1):
                rate = rates.get(rate)
            if rate in rates:
                return rate
        return symbols.get(_name(signal), sp.Symbol(_name(signal)))

    def replaced(entry: sp.Expr) -> sp.Expr:
        signals = (x for x in _signals(entry) if not x.free_symbols & set(symbols.values()))
        return entry.xreplace({signal: plain(signal) for signal in signals})

    return _mapped(value, replaced)


def _decimal(number: sp.Float) -> sp.Rational:
    """sympy has multiplied the user's floats, and their rounding would keep equal terms from cancelling."""
    exact, short = to_rational(number), to_rational(f"{float(number):.{_DIGITS}g}")
    return short if abs(short - exact) <= _ROUNDING * abs(exact) else exact


def _refuse_clashes(signals: set[sp.Expr], symbols: set[sp.Symbol]) -> None:
    meanings = {symbol.name: symbol for symbol in symbols}
    for signal in sorted(signals, key=str):
        if (other := meanings.setdefault(_name(signal), signal)) != signal:
            raise InputError(f"{other} and {signal} would both be named {_name(signal)}; rename one of them")


def _is_signal(value: Any) -> bool:
    """Whether it is q(t) or a derivative of that."""
    function = value.expr if isinstance(value, sp.Derivative) else value
    return isinstance(function, AppliedUndef) and len(function.args) == 1 and function.args[0].is_Symbol


def _signals(expression: sp.Basic) -> set[sp.Expr]:
    """Those that it holds, without the q(t) inside a derivative."""
    return {expression} if _is_signal(expression) else set().union(*map(_signals, expression.args))


def _name(signal: sp.Expr) -> str:
    if signal.is_Derivative:
        return f"{signal.expr.name}_{'d' * signal.derivative_count}ot"
    return str(signal.name)


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, sp.MatrixBase | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        for entry in value:
            yield from _leaves(entry)
    else:
        yield value


def _mapped(value: Any, change: Callable[[sp.Expr], sp.Expr]) -> Any:
    """`value` with each expression in it changed, keys included."""
    if isinstance(value, sp.MatrixBase):
        return value.applyfunc(change)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return np.frompyfunc(lambda entry: _mapped(entry, change), 1, 1)(value)
    if isinstance(value, Mapping):
        return {_mapped(key, change): _mapped(entry, change) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(_mapped(entry, change) for entry in value)
    return change(value) if isinstance(value, sp.Basic) else value
