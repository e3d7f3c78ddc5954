"""Known equations, rewritten in deviations from an equilibrium."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from koopsym.errors import InputError
from koopsym.polynomials import simplest_rational
from koopsym.systems.system import System, exact_expression


def about_equilibrium(system: System, point: Mapping[Any, Any] | str) -> System:
    """`system` measured from `point`, which is "auto" or values by name, in the user's own coordinates.

    States that are left out keep their present value; inputs that are left out are solved for exactly.
    """
    if isinstance(point, str):
        if point != "auto":
            raise InputError(f'equilibrium must be "auto" or values by name, not {point!r}')
        return _nearest_equilibrium(system)
    symbols = {symbol.name: symbol for symbol in system.states + system.inputs}
    if unknown := [str(name) for name in point if str(name) not in symbols]:
        raise InputError(f"the equilibrium names {unknown[0]!r}, which is not among {', '.join(symbols)}")
    present = dict(zip(symbols.values(), (*system.equilibrium.state, *system.equilibrium.input), strict=True))
    moves = {symbols[str(name)]: exact_expression(value, ()) for name, value in point.items()}
    moves = dict.fromkeys(system.states, sp.S.Zero) | {
        key: value - present[key] for key, value in moves.items()
    }
    moves |= _holding_input(system, moves)
    shifted = system.dynamics.xreplace({symbol: symbol + move for symbol, move in moves.items()})
    F = shifted.xreplace(dict.fromkeys(system.inputs, sp.S.Zero)).applyfunc(_expanded)
    for state, rate in zip(system.states, F.xreplace(dict.fromkeys(system.states, sp.S.Zero)), strict=True):
        if _expanded(rate) != 0:
            raise InputError(
                f"the requested point is not an equilibrium: d/dt {state} = {sp.N(rate, 4)} there; "
                "give exact values (8/3, pi), and leave an input out to have it solved for"
            )
    G = system.G.xreplace({x: x + moves[x] for x in system.states}).applyfunc(_expanded)
    values = [[present[symbol] + moves[symbol] for symbol in part] for part in (system.states, system.inputs)]
    return System(system.states, F, G if system.inputs else None, system.inputs, (values[0], values[1]))


def _expanded(expression: sp.Expr) -> sp.Expr:
    return sp.expand(expression, power_exp=False)


def _holding_input(system: System, moves: Mapping[sp.Symbol, sp.Expr]) -> dict[sp.Symbol, sp.Expr]:
    """Values for the inputs that `moves` leaves out; zero where nothing determines them."""
    free = [symbol for symbol in system.inputs if symbol not in moves]
    zeros = dict.fromkeys(free, sp.S.Zero)
    solutions = sp.linsolve(list(system.dynamics.xreplace(moves)), free) if free else ()
    return next(
        (dict(zip(free, (v.xreplace(zeros) for v in found), strict=True)) for found in solutions), zeros
    )


def _nearest_equilibrium(system: System) -> System:
    """The present state if some input holds it, else a nearby root of F that is a simple rational."""
    try:
        return about_equilibrium(system, {})
    except InputError:
        from scipy.optimize import least_squares

    with np.errstate(all="ignore"):
        root = least_squares(
            system.rhs, np.full(len(system.states), 1e-3), xtol=1e-15, ftol=1e-15, gtol=1e-15
        ).x
    point = {
        state: offset + simplest_rational(value - 1e-8, value + 1e-8)
        for state, offset, value in zip(system.states, system.equilibrium.state, root, strict=True)
    }
    try:
        return about_equilibrium(system, point)
    except InputError:
        raise InputError(
            "no exact equilibrium was found near the origin; give one by name, such as x=pi"
        ) from None
