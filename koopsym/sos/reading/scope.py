"""The symbols of a program: which are variables and which are decision scalars."""

import itertools
import math
from collections.abc import Iterable, Sequence

import sympy as sp
from sympy.polys.rings import PolyRing

from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Poly, ring_of, to_poly
from koopsym.polynomials.basis import monomials
from koopsym.sos.affine import AffinePoly
from koopsym.sos.reading.expressions import as_expression, split_region, to_affine

MAX_SCALARS = 200_000


class Scope:
    """Variables that are not given are added as they are met, which leaves packed monomials valid."""

    def __init__(self, variables: Iterable[sp.Symbol] | None) -> None:
        self.inferring = variables is None
        self.variables = () if variables is None else _symbols(variables)
        self.names: list[str] = []
        self.short: list[bool] = []
        self._numbers: dict[str, int] = {}
        self._decisions: dict[sp.Symbol, int] = {}

    @property
    def ring(self) -> PolyRing:
        return ring_of(self.variables)

    @property
    def decisions(self) -> dict[sp.Symbol, int]:
        """Each decision scalar's symbol and number. Symbols are made late, since many are never needed."""
        made = len(self._decisions)
        self._decisions.update((sp.Symbol(name), index) for index, name in enumerate(self.names[made:], made))
        return self._decisions

    def allocate(self, name: str, count: int, short: bool) -> range:
        """New scalars called `name[0]`, `name[1]` and so on, passing over the names in use."""
        _check_count(len(self.names) + count)
        taken = {symbol.name for symbol in self.variables}
        candidates = (f"{name}[{index}]" for index in itertools.count())
        free = (each for each in candidates if each not in self._numbers and each not in taken)
        return self.declare(list(itertools.islice(free, count)), short)

    def declare(self, names: Sequence[str], short: bool = True) -> range:
        """New scalars with these `names`."""
        start, taken = len(self.names), {symbol.name for symbol in self.variables}
        _check_count(start + len(names))
        for name in names:
            if not isinstance(name, str) or not name:
                raise InputError(f"a decision variable needs a name, not {name!r}")
            if name in taken or name in self._numbers:
                raise InputError(f"the name {name} is already in use in this program")
            taken.add(name)
        self._numbers.update(zip(names, itertools.count(start)))
        self.names += names
        self.short += [short] * len(names)
        return range(start, len(self.names))

    def expression(self, affine: AffinePoly) -> sp.Expr:
        terms = (sp.Symbol(self.names[index]) * part.as_expr() for index, part in affine.parts.items())
        return sp.Add(affine.constant.as_expr(), *terms)

    def vector(self, size: int) -> tuple[sp.Symbol, ...]:
        """Further variables v0, v1 and so on, for v' M v, under names that are not in use."""
        stem, taken = "v", {symbol.name for symbol in self.variables} | self._numbers.keys()
        while any(f"{stem}{index}" in taken for index in range(size)):
            stem += "v"
        return tuple(sp.Symbol(f"{stem}{index}") for index in range(size))

    def monomials(self, variables: Iterable[sp.Symbol] | None, degree: int, min_degree: int) -> list[sp.Expr]:
        symbols = self.variables if variables is None else _symbols(variables)
        if variables is None and self.inferring and not symbols:
            raise InputError("a decision polynomial needs variables: give them to it or to Program")
        for symbol in symbols:
            self.known(symbol)
        _check_count(
            math.comb(len(symbols) + degree, degree) - math.comb(len(symbols) + min_degree - 1, len(symbols))
        )
        return [
            sp.Mul(*map(sp.Pow, symbols, powers)) for powers in monomials(len(symbols), degree, min_degree)
        ]

    def affine(self, value: object) -> AffinePoly:
        if isinstance(value, AffinePoly):
            if value.constant.ring != self.ring or max(value.parts, default=-1) >= len(self.short):
                raise InputError("that decision polynomial belongs to another program")
            return value
        if isinstance(value, Poly) and value.ring == self.ring:
            return AffinePoly(value)
        expression = as_expression(value)
        if self.inferring:
            met = expression.free_symbols - self.decisions.keys() - set(self.variables)
            self._adopt(sorted(met, key=sp.default_sort_key))
        return to_affine(expression, self.ring, self.decisions)

    def known(self, value: object) -> Poly:
        """`value`, which must hold no decision scalar."""
        affine = self.affine(value)
        if affine.parts:
            raise InputError(
                f"{str(value)[:80]} must be free of decision variables here, or they would appear nonlinearly"
            )
        return affine.constant

    def on_region(
        self,
        values: Sequence[object],
        where: object,
        inequalities: Iterable[object] = (),
        equalities: Iterable[object] = (),
    ) -> tuple[list[AffinePoly], list[Poly], list[Poly]]:
        """`values`, and the `g >= 0` and `h = 0` of the region, all in one ring."""
        above, on, evaluated = split_region(where)
        affines = [self.affine(value) for value in values]
        groups = [[self.known(g) for g in group] for group in ([*above, *inequalities], [*on, *equalities])]
        signed = [x for x in self.variables if x.is_nonnegative or x.is_nonpositive]
        if evaluated and signed:
            raise InputError(
                f"sympy has reduced a condition in `where` to True, and {signed[0]} has a declared sign; "
                "assumptions are not part of the region, so use symbols without them"
            )
        ring = self.ring
        above, on = ([to_poly(g, ring) for g in group] for group in groups)
        return (
            [a if a.constant.ring == ring else a.map(lambda p: to_poly(p, ring)) for a in affines],
            above,
            on,
        )

    def _adopt(self, symbols: list[sp.Symbol]) -> None:
        if symbols:
            self.variables = _symbols((*self.variables, *symbols), self.decisions)


def _symbols(variables: object, others: Iterable[sp.Symbol] = ()) -> tuple[sp.Symbol, ...]:
    symbols = tuple(variables) if isinstance(variables, Iterable | sp.MatrixBase) else (variables,)
    names = {symbol.name for symbol in others}
    for symbol in symbols:
        if not isinstance(symbol, sp.Symbol) or not symbol.is_commutative:
            raise InputError(f"variables must be commuting sympy symbols, not {symbol!r}")
        if symbol.name in names and not symbol.is_Dummy:
            raise InputError(f"{symbol.name} is named twice, perhaps with different sympy assumptions")
        names.add(symbol.name)
    return symbols


def _check_count(count: int) -> None:
    if count > MAX_SCALARS:
        raise LimitError(f"{count:,} decision scalars exceed the limit of {MAX_SCALARS:,}; reduce the degree")
