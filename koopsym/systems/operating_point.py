"""Known equations, rewritten in deviations from an equilibrium."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import sympy as sp

from koopsym.errors import InputError
from koopsym.polynomials.atoms import AtomRing, is_zero
from koopsym.polynomials.balls import bracket
from koopsym.polynomials.functions import without_cot
from koopsym.polynomials.printer import readable, readable_name
from koopsym.systems.entries import exact_expression
from koopsym.systems.linearisation import unreachable_modes
from koopsym.systems.size import require_within_reach
from koopsym.systems.solving import (
    STARTS,
    Values,
    exact_solutions,
    numerical_root,
    short_value,
    solve_linear,
    value_of,
)
from koopsym.systems.system import System


def about_equilibrium(system: System, point: Mapping[Any, Any] | str) -> System:
    """`system` measured from `point`, which is "auto" or values by name, in the user's own coordinates.

    States that are left out keep their present value if they can. The rest is solved for exactly: in closed
    form, or else as a `Root`. A point that no feedback can stabilise is taken only if no other is found.
    """
    require_within_reach(system)
    given = _given(system, point)
    hopeless = None
    for moves in _equilibria(system, given):
        moved = _moved(system, moves)
        if given.keys() >= set(system.states) or all(mode.real < 1e-4 for mode in unreachable_modes(moved)):
            return moved
        hopeless = hopeless or moved
    if hopeless:
        return hopeless
    guess = next(_simple_guesses(system, given, 0))
    rates = {x: rate.xreplace(guess) for x, rate in zip(system.states, system.dynamics, strict=True)}
    if all(value_of(rate) is not None and not is_nonzero(rate) for rate in rates.values()):
        for state in (state for state, rate in rates.items() if not is_zero(rate)):
            raise InputError(unproved_rest(state, rates[state]))
    if not given:
        raise InputError("no equilibrium was found near the origin; give one by name, such as x=pi")
    left_out = ", ".join(readable_name(x) for x in system.states if x not in given)
    cause = _unrest(system, guess)
    raise InputError(
        f"the requested point is not an equilibrium: {cause}"
        + f", with {left_out} unmoved, and no solution was found by moving that" * bool(left_out)
        + "; leave out any state or input that is not known exactly, and it is solved for"
    )


def _equilibria(system: System, given: Values) -> Iterator[Values]:
    """Exact equilibria that extend `given`, the simplest and nearest first."""
    pins = [given] if given else [{}, *({state: sp.S.Zero} for state in system.states)]
    tried: list[Values] = []
    for attempt, guesses, pinned in product(range(len(STARTS)), (_simple_guesses, _solved_guesses), pins):
        for moves in guesses(system, pinned, attempt):
            if moves not in tried and _unrest(system, moves) is None:
                yield moves
            tried.append(moves)


def _given(system: System, point: Mapping[Any, Any] | str) -> Values:
    """How far the named states and inputs lie from the system's present operating point."""
    if isinstance(point, str):
        if point != "auto":
            raise InputError(f'equilibrium must be "auto" or values by name, not {point!r}')
        return {}
    present = _present(system)
    symbols = {symbol.name: symbol for symbol in present}
    if unknown := [str(name) for name in point if str(name) not in symbols]:
        names = ", ".join(map(readable_name, symbols))
        raise InputError(f"the equilibrium names {unknown[0]!r}, which is not among {names}")
    values = {symbols[str(name)]: exact_expression(value, ()) for name, value in point.items()}
    return {symbol: value - present[symbol] for symbol, value in values.items()}


def _present(system: System) -> Values:
    values = (*system.equilibrium.state, *system.equilibrium.input)
    return dict(zip(system.states + system.inputs, values, strict=True))


def _left_out(system: System, given: Values) -> tuple[list[sp.Symbol], list[sp.Symbol]]:
    return [x for x in system.states if x not in given], [u for u in system.inputs if u not in given]


def _simple_guesses(system: System, given: Values, attempt: int) -> Iterator[Values]:
    """Whole points that extend `given`: the other states unmoved, at short numbers, or solved linearly."""
    states, inputs = _left_out(system, given)
    yield _solved(system, given | dict.fromkeys(states, sp.S.Zero), inputs)
    if states:
        for _, root in _roots(system, given, attempt):
            short = {x: short_value(root.get(x, 0)) for x in states}
            if None not in short.values():
                yield _solved(system, given | short, inputs)
        yield _solved(system, given, states + inputs)


def _solved_guesses(system: System, given: Values, attempt: int) -> Iterator[Values]:
    """Whole points that extend `given`, exactly at a numerical root."""
    unmoved = dict.fromkeys(system.states + system.inputs, sp.S.Zero)
    for rates, root in _roots(system, given, attempt):
        yield from (unmoved | given | found for found in exact_solutions(rates, root))


def _roots(
    system: System, given: Values, attempt: int
) -> Iterator[tuple[list[sp.Expr], dict[sp.Symbol, float]]]:
    """The rates and a numerical root of theirs: with the inputs unmoved, then with those free too."""
    states, inputs = _left_out(system, given)
    for held in ([inputs, []] if inputs else [[]]) if states else []:
        rates = [
            without_cot(rate) for rate in system.dynamics.xreplace(given | dict.fromkeys(held, sp.S.Zero))
        ]
        if root := numerical_root(tuple(rates), tuple(x for x in states + inputs if x not in held), attempt):
            yield rates, root


def _solved(system: System, moves: Values, unknowns: Sequence[sp.Symbol]) -> Values:
    """`moves` with values for those `unknowns` that appear linearly; zero where nothing fixes them."""
    found, zeros = (
        solve_linear(list(system.dynamics.xreplace(moves)), unknowns),
        dict.fromkeys(unknowns, sp.S.Zero),
    )
    return moves | zeros | {x: value.xreplace(zeros) for x, value in found.items()}


def _unrest(system: System, moves: Values) -> str | None:
    """Why the point is not shown to be an equilibrium; None if it is."""
    cause = None
    for state, rate in zip(system.states, system.dynamics, strict=True):
        parts = (part.xreplace(moves) for part in (*AtomRing([rate]).atoms, rate))
        *values, value = map(value_of, parts)
        if value is None or None in values:
            return f"d/dt {readable_name(state)} is not defined there"
        if not is_zero(rate.xreplace(moves)):
            cause = f"d/dt {readable_name(state)} = {readable(sp.Float(value, 4))} there"
            if is_nonzero(rate.xreplace(moves)):
                break
    return cause


def _moved(system: System, moves: Values) -> System:
    shifted = system.dynamics.xreplace({symbol: symbol + move for symbol, move in moves.items()})
    F = shifted.xreplace(dict.fromkeys(system.inputs, sp.S.Zero)).applyfunc(_tidied)
    G = system.G.xreplace({x: x + moves[x] for x in system.states}).applyfunc(_tidied)
    present = _present(system)
    values = [[present[symbol] + moves[symbol] for symbol in part] for part in (system.states, system.inputs)]
    return System(system.states, F, G, system.inputs, (values[0], values[1]))


def _tidied(expression: sp.Expr) -> sp.Expr:
    """`expression` with its polynomial terms multiplied out. The others read better as they were typed."""
    terms = []
    for term in sp.Add.make_args(expression):
        atoms = AtomRing([term], sorted(term.free_symbols, key=str))
        is_polynomial = not any(atom.free_symbols for atom in atoms.atoms)
        terms.append(atoms.expression(atoms.quotient(term)[0]) if is_polynomial else term)
    return sp.Add(*terms)


def is_nonzero(constant: sp.Expr) -> bool:
    """Whether ball arithmetic shows it. Where algebra fails to show a zero, the number may still be one."""
    with suppress(InputError):
        low, high = bracket(constant)
        return bool(low > 0 or high < 0)
    return False


def unproved_rest(state: sp.Symbol, rate: sp.Expr) -> str:
    """The cause and the remedy, for a `rate` that is shown neither to be zero nor not to be."""
    return (
        f"the point is not shown to be an equilibrium: there d/dt {readable_name(state)} = {readable(rate)}, "
        "which is zero within rounding, but koopsym's algebra cannot show that it is exactly zero; simplify "
        "the constants so that they cancel as written"
    )
