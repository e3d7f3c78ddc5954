"""Known equations, rewritten in deviations from an equilibrium."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import sympy as sp
from sympy.solvers.solveset import NonlinearError

from koopsym.errors import InputError
from koopsym.polynomials import simplest_rational
from koopsym.systems.system import System, exact_expression

Moves = dict[sp.Symbol, sp.Expr]
"""How far states and inputs lie from the system's present operating point."""


def about_equilibrium(system: System, point: Mapping[Any, Any] | str) -> System:
    """`system` measured from `point`, which is "auto" or values by name, in the user's own coordinates.

    States that are left out keep their present value if they can; the rest is solved for exactly.
    """
    given = _given(system, point)
    pins = [given] if given else [{}, *({state: sp.S.Zero} for state in system.states)]
    for moves in (moves for pinned in pins for moves in _guesses(system, pinned)):
        if not any(_rates(system, moves)):
            return _moved(system, moves)
    if not given:
        raise InputError("no exact equilibrium was found near the origin; give one by name, such as x=pi")
    rates = _rates(system, next(_guesses(system, given)))
    state, rate = next(pair for pair in zip(system.states, rates, strict=True) if pair[1])
    left_out = ", ".join(str(x) for x in system.states if x not in given)
    raise InputError(
        f"the requested point is not an equilibrium: d/dt {state} = {sp.N(rate, 4)} there"
        + f", with {left_out} unmoved, and no exact solution was found by moving that" * bool(left_out)
        + "; give exact values (8/3, pi), and leave an input out to have it solved for"
    )


def _given(system: System, point: Mapping[Any, Any] | str) -> Moves:
    if isinstance(point, str):
        if point != "auto":
            raise InputError(f'equilibrium must be "auto" or values by name, not {point!r}')
        return {}
    present = _present(system)
    symbols = {symbol.name: symbol for symbol in present}
    if unknown := [str(name) for name in point if str(name) not in symbols]:
        raise InputError(f"the equilibrium names {unknown[0]!r}, which is not among {', '.join(symbols)}")
    values = {symbols[str(name)]: exact_expression(value, ()) for name, value in point.items()}
    return {symbol: value - present[symbol] for symbol, value in values.items()}


def _present(system: System) -> Moves:
    values = (*system.equilibrium.state, *system.equilibrium.input)
    return dict(zip(system.states + system.inputs, values, strict=True))


def _guesses(system: System, given: Moves) -> Iterator[Moves]:
    """Whole points that extend `given`: with the other states unmoved, then with those solved for."""
    states, inputs = ([x for x in part if x not in given] for part in (system.states, system.inputs))
    yield _solved(system, given | dict.fromkeys(states, sp.S.Zero), inputs)
    if states:
        for unknowns in (states, states + inputs):
            root = _rational_root(system, given, unknowns)
            yield _solved(system, given | {state: root[state] for state in states}, inputs)
        with suppress(NonlinearError):
            yield _solved(system, given, states + inputs)


def _solved(system: System, moves: Moves, unknowns: Sequence[sp.Symbol]) -> Moves:
    """`moves` with values for the `unknowns`, which must appear linearly; zero where nothing fixes them."""
    zeros = dict.fromkeys(unknowns, sp.S.Zero)
    for found in sp.linsolve(list(system.dynamics.xreplace(moves)), unknowns) if unknowns else ():
        return moves | dict(zip(unknowns, (value.xreplace(zeros) for value in found), strict=True))
    return moves | zeros


def _rational_root(system: System, given: Moves, unknowns: Sequence[sp.Symbol]) -> Moves:
    """The simplest rationals next to a numerical root in the `unknowns`."""
    from scipy.optimize import least_squares

    symbols, count = system.states + system.inputs, len(system.states)
    point = np.array([float(given.get(symbol, 0)) for symbol in symbols])
    free = [symbols.index(symbol) for symbol in unknowns]

    def rates(values: np.ndarray) -> np.ndarray:
        point[free] = values
        return np.nan_to_num(system.rhs(point[:count], point[count:]), posinf=1e100, neginf=-1e100)

    with np.errstate(all="ignore"):
        root = least_squares(rates, np.full(len(free), 1e-3), xtol=1e-15, ftol=1e-15, gtol=1e-15).x
    return {x: simplest_rational(value - 1e-8, value + 1e-8) for x, value in zip(unknowns, root, strict=True)}


def _rates(system: System, moves: Moves) -> list[sp.Expr]:
    return [_expanded(rate) for rate in system.dynamics.xreplace(moves)]


def _moved(system: System, moves: Moves) -> System:
    shifted = system.dynamics.xreplace({symbol: symbol + move for symbol, move in moves.items()})
    F = shifted.xreplace(dict.fromkeys(system.inputs, sp.S.Zero)).applyfunc(_expanded)
    G = system.G.xreplace({x: x + moves[x] for x in system.states}).applyfunc(_expanded)
    present = _present(system)
    values = [[present[symbol] + moves[symbol] for symbol in part] for part in (system.states, system.inputs)]
    return System(system.states, F, G if system.inputs else None, system.inputs, (values[0], values[1]))


def _expanded(expression: sp.Expr) -> sp.Expr:
    return sp.expand(expression, power_exp=False)
