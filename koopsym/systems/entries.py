"""Names, numbers and expressions as a user gives them, made exact."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from koopsym.errors import InputError
from koopsym.polynomials import parse_expression, to_rational
from koopsym.polynomials.functions import checked
from koopsym.polynomials.printer import readable, readable_name


def exact_expression(value: Any, symbols: Sequence[sp.Symbol]) -> sp.Expr:
    """A number, text or sympy expression in `symbols`, with floats replaced by exact decimals."""
    if isinstance(value, str):
        return parse_expression(value, symbols)
    if isinstance(value, sp.Poly):
        value = value.as_expr()
    if not isinstance(value, sp.Expr) or value.is_Matrix:
        return to_rational(value)
    by_name = {symbol.name: symbol for symbol in symbols}
    if foreign := sorted(str(symbol) for symbol in value.free_symbols if str(symbol) not in by_name):
        raise InputError(
            f"{readable_name(foreign[0])} in {readable(value)} is not a state; "
            "give it a value in parameters=, or list it in inputs= and leave out G"
        )
    # A symbol is known by its name, so that assumptions such as real=True do not split it in two.
    exact = {symbol: by_name[str(symbol)] for symbol in value.free_symbols}
    return checked(value.xreplace(exact | {number: to_rational(number) for number in value.atoms(sp.Float)}))


def symbols_of(items: Any, what: str) -> tuple[sp.Symbol, ...]:
    """One symbol or name, or several."""
    items = [items] if isinstance(items, str | sp.Symbol) else list(items)
    for item in items:
        if not isinstance(item, str | sp.Symbol) or not str(item).strip():
            raise InputError(f"the {what} must be sympy symbols or names, not {item!r}")
    return tuple(sp.Symbol(item) if isinstance(item, str) else item for item in items)


def input_names(count: int, states: Sequence[sp.Symbol]) -> list[str]:
    """u, or u1, u2, ..., unless a state has such a name."""
    taken, stem = {symbol.name for symbol in states}, "u"
    while True:
        names = [stem] if count == 1 else [f"{stem}{index + 1}" for index in range(count)]
        if taken.isdisjoint(names):
            return names
        stem += "u"


def matrix_of(entries: Any, name: str, symbols: Sequence[sp.Symbol], count: int) -> sp.ImmutableMatrix:
    """A row for each of `count` states, in `symbols`. A flat list is a column, and None has no column."""
    if entries is None:
        return sp.ImmutableMatrix.zeros(count, 0)
    listed = entries.tolist() if hasattr(entries, "tolist") else entries
    if not isinstance(listed, list | tuple):
        listed = [listed]
    rows = [list(row) if isinstance(row, list | tuple) else [row] for row in listed]
    if len(rows) != count:
        raise InputError(f"{name} has {len(rows)} rows, but there are {count} states")
    if len(set(map(len, rows))) != 1:
        raise InputError(f"the rows of {name} differ in length")
    flat = [exact_expression(entry, symbols) for row in rows for entry in row]
    return sp.ImmutableMatrix(len(rows), len(rows[0]), flat)


def point_of(equilibrium: Any, states: int, inputs: int) -> list[tuple[sp.Expr, ...]]:
    """The pair (state, input) for so many `states` and `inputs`; zeros if none is given."""
    parts = equilibrium or ([0] * states, [0] * inputs)
    point = [tuple(exact_expression(value, ()) for value in part) for part in parts]
    if list(map(len, point)) != [states, inputs]:
        raise InputError("the equilibrium needs one value per state and one per input")
    return point
