"""Equations as a polynomial part and a few scalar functions, each of as few states as possible."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import sympy as sp

from koopsym.errors import LimitError
from koopsym.polynomials import Monomial, Poly, degree, ring_of
from koopsym.polynomials.atoms import AtomRing, is_zero
from koopsym.polynomials.rings import constant_term, multiply
from koopsym.systems import System

_HIGHEST_DENOMINATOR = 24

PolyColumns: TypeAlias = tuple[tuple[Poly, ...], ...]
"""F, G₁, ..., Gₘ, each with a polynomial per state."""


class Term(NamedTuple):
    """The place of a function g in the equations: `column` of (F, G) holds `direction`·`factor`·g.

    g depends on the states numbered `states`, and the monomial `factor` on the others.
    """

    column: int
    states: tuple[int, ...]
    factor: Monomial
    direction: tuple[sp.Rational, ...]

    @property
    def is_drift(self) -> bool:
        """Whether neither a state nor an input multiplies g. Such a g is measured from g(0)."""
        return self.column == 0 and not any(self.factor)


class Split(NamedTuple):
    """(F − F(0), G) = `polynomial` + the sum of the terms. `atoms` are all the parts that may be singular."""

    polynomial: PolyColumns
    functions: Mapping[Term, sp.Expr]
    atoms: tuple[sp.Expr, ...]


@lru_cache(maxsize=8)
def split(system: System) -> Split:
    """Multiply out, and gather what shares a column, states and a factor. Proportional rows share a g."""
    count, ring, columns = len(system.states), ring_of(system.states), _columns(system)
    atoms = AtomRing([entry for column in columns for entry in column], system.states)
    uses = [{system.states.index(x) for x in atom.free_symbols} for atom in atoms.atoms]
    polynomial = [[ring.zero for _ in column] for column in columns]
    rows: dict[Term, dict[int, Poly]] = defaultdict(lambda: defaultdict(lambda: atoms.ring.zero))
    for column, entries in enumerate(columns):
        for row, entry in enumerate(entries):
            for powers, value in atoms.quotient(entry)[0].items():
                inner = {j for used, power in zip(uses, powers[count:], strict=True) if power for j in used}
                factor = tuple(0 if j in inner else powers[j] for j in range(count))
                place = Term(column, tuple(sorted(inner)), factor, ())
                if place.is_drift and not inner:
                    continue
                if any(powers[count:]):
                    rest = (*(powers[j] - factor[j] for j in range(count)), *powers[count:])
                    rows[place][row][rest] = value
                else:
                    polynomial[column][row][powers[:count]] = value
    functions = {
        place._replace(direction=direction): atoms.expression(function)
        for place in sorted(rows)
        for direction, function in _directions(rows[place], count)
    }
    return Split(tuple(map(tuple, polynomial)), functions, atoms.atoms)


def _directions(rows: Mapping[int, Poly], count: int) -> Iterator[tuple[tuple[sp.Rational, ...], Poly]]:
    """Each set of proportional rows as the first of them, and the ratios of all rows to that one."""
    for shape in dict.fromkeys(poly.monic() for poly in rows.values()):
        sizes = {row: poly.LC for row, poly in rows.items() if poly.monic() == shape}
        first = min(sizes)
        yield tuple(sp.QQ.to_sympy(sizes.get(row, 0) / sizes[first]) for row in range(count)), rows[first]


@lru_cache(maxsize=8)
def cleared(system: System) -> tuple[PolyColumns, Poly] | None:
    """(D·F, D·G) and D, with D(0) = 1 and no divisor zero where D is not; None if there is no short one."""
    columns = _columns(system)
    atoms = AtomRing([entry for column in columns for entry in column], system.states, dividing=True)
    if atoms.atoms:
        return None
    try:
        quotients, common = [list(map(atoms.quotient, column)) for column in columns], atoms.ring.one
    except LimitError:
        return None
    for _, bottom in (pair for column in quotients for pair in column):
        common = multiply(common, common.cofactors(bottom)[2])
        if not constant_term(bottom) or degree(common) > _HIGHEST_DENOMINATOR:
            return None
    common = common.quo_ground(constant_term(common))
    return tuple(tuple(top * common.exquo(bottom) for top, bottom in column) for column in quotients), common


def moving_states(system: System) -> list[sp.Symbol]:
    """The states whose rate at the origin is not shown to be exactly zero."""
    return [x for x, rate in zip(system.states, system.F, strict=True) if not is_zero(rate, system.states)]


def _columns(system: System) -> list[list[sp.Expr]]:
    return system.F.row_join(system.G).T.tolist()
