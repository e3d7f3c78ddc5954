"""Expressions in states and parameters, as a convex combination of a few that hold no parameter.

Let the entries be N/D, with N and D polynomials in the parameters. In the Bernstein basis of their box,
N = Σ βᵢNᵢ and D = Σ βᵢDᵢ with βᵢ ≥ 0. Where every Dᵢ has one sign, N/D = Σ λᵢ·Nᵢ/Dᵢ with λᵢ = βᵢDᵢ/D ≥ 0
and Σ λᵢ = 1. The Nᵢ/Dᵢ are the vertices.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, reduce
from itertools import product
from typing import Any, NamedTuple

import sympy as sp

from koopsym.errors import LimitError
from koopsym.polynomials import Poly
from koopsym.polynomials.atoms import AtomRing
from koopsym.polynomials.rewriting import derivative, substituted
from koopsym.polynomials.rings import multiply, to_coefficient
from koopsym.systems.written import Ends

MAX_VERTICES = 128


class Vertex(NamedTuple):
    """The `entries` Nᵢ/Dᵢ, and the `divisor` Dᵢ."""

    entries: tuple[sp.Expr, ...]
    divisor: sp.Expr


class Hull:
    """Of `entries`, with the parameters in `cell`. The first so many `resting` must be zero at the origin.

    A part that is not rational in the parameters is written with further ones, the `coefficients`. Each
    stands for a function, whose range on the cell and the states' box must be given.
    """

    def __init__(
        self,
        entries: Sequence[sp.Expr],
        states: Sequence[sp.Symbol],
        cell: Mapping[sp.Symbol, Ends],
        resting: int = 0,
    ) -> None:
        self._states, self.cell, self._origin = states, cell, dict.fromkeys(states, sp.S.Zero)
        self._symbols: dict[sp.Expr, sp.Symbol] = {}
        self._lift = cache(self._lifted)
        lifted = list(map(self._lift, entries))
        # A coefficient forgets its tie to the parameters, as √k does to k, so the rest is restored.
        lifted[:resting] = [entry - substituted(entry, self._origin) for entry in lifted[:resting]]
        self.coefficients = sorted(self._symbols, key=str)
        self._variables = [*cell, *map(self._symbols.__getitem__, self.coefficients)]
        self._atoms = atoms = AtomRing(lifted, [*self._variables, *states], dividing=True)
        fractions = [top.cancel(bottom) for top, bottom in map(atoms.quotient, lifted)]
        self._contents = [self._content(bottom) for _, bottom in fractions]
        divisors = [
            bottom.exquo(content) for (_, bottom), content in zip(fractions, self._contents, strict=True)
        ]
        common = reduce(
            lambda left, right: multiply(left, left.cofactors(right)[2]), divisors, atoms.ring.one
        )
        tops = (multiply(top, common.exquo(own)) for (top, _), own in zip(fractions, divisors, strict=True))
        self._polys = [common, *tops]
        self.degrees = [max(poly.degree(k) for poly in self._polys) for k in range(len(self._variables))]
        self.size = math.prod(order + 1 for order in self.degrees)

    def _lifted(self, part: sp.Expr) -> sp.Expr:
        if not (own := [p for p in self.cell if part.has(p)]) or part.is_Symbol:
            return part
        if part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer):
            return part.func(*map(self._lift, part.args))
        if not (moving := [x for x in self._states if part.has(x)]):
            return self._symbols.setdefault(part, sp.Dummy())
        require_few(2 ** len(own))
        # Between its corners, g is a multilinear blend plus r. Then r(x) − r(0) = Σ xⱼηⱼ, where ηⱼ is the
        # mean of ∂r/∂xⱼ from 0 to x. Each ηⱼ is a coefficient.
        blend = sp.S.Zero
        for corner in product(*(self.cell[p] for p in own)):
            shares = (
                1 - (p - end) / (sum(self.cell[p]) - 2 * end) for p, end in zip(own, corner, strict=True)
            )
            blend += sp.Mul(*shares) * substituted(part, dict(zip(own, corner, strict=True)))
        slopes = [substituted(derivative(part - blend, x), {}) for x in moving]
        rest = (
            x * self._symbols.setdefault(s, sp.Dummy()) for x, s in zip(moving, slopes, strict=True) if s != 0
        )
        at_origin = self._lift(substituted(part, self._origin))
        return sp.Add(at_origin, blend, -substituted(blend, self._origin), *rest)

    def _content(self, poly: Poly) -> Poly:
        """The factor that holds no parameter, which need not join D."""
        count, parts = len(self._variables), dict[tuple[int, ...], Poly]()
        for powers, value in poly.items():
            parts.setdefault(powers[:count], poly.ring.zero)[(0,) * count + powers[count:]] = value
        return reduce(Poly.gcd, parts.values())

    def vertices(self, ranges: Sequence[Ends] = ()) -> Iterator[Vertex]:
        """For the `ranges` of the coefficients."""
        require_few(self.size)
        ends, written = [*self.cell.values(), *ranges], self._atoms.expression
        for index in product(*(range(order + 1) for order in self.degrees)):
            common, *tops = (self._bernstein(poly, index, ends) for poly in self._polys)
            pairs = zip(tops, self._contents, strict=True)
            # A divisor of zero is refused by its own check.
            fractions = (top.cancel(multiply(common or common.ring.one, content)) for top, content in pairs)
            scaled = ((top.quo_ground(bottom.LC), bottom.monic()) for top, bottom in fractions)
            yield Vertex(tuple(written(top) / written(bottom) for top, bottom in scaled), written(common))

    def _bernstein(self, poly: Poly, index: Sequence[int], ends: Sequence[Ends]) -> Poly:
        total, count = poly.ring.zero, len(index)
        for powers, value in poly.items():
            term = (0,) * count + powers[count:]
            weights = map(_blossom, powers[:count], index, self.degrees, ends)
            total[term] = total.get(term, 0) + math.prod(weights, start=value)
        total.strip_zero()
        return total


@cache
def _blossom(power: int, index: int, degree: int, ends: Ends) -> Any:
    """A Bernstein coefficient of pᵏ: the mean product of k among `index` high ends and the other low ones."""
    (low, high), lows = ends, degree - index
    terms = (
        math.comb(index, j) * math.comb(lows, power - j) * high**j * low ** (power - j)
        for j in range(power + 1)
    )
    return to_coefficient(sum(terms) / math.comb(degree, power))


def require_few(count: int) -> None:
    """Refuse too many vertices, before any is made."""
    if count > MAX_VERTICES:
        raise LimitError(
            f"covering the intervals takes {count:,} plants, above the limit of {MAX_VERTICES}; give fewer "
            "parameters an interval, or give one to a product such as m*l^2 as a parameter of its own"
        )
