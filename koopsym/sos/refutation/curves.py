"""Exact evidence that a polynomial is unbounded below: a curve in the region on which it falls for ever."""

import itertools
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sympy as sp
from flint import fmpq, fmpq_poly

from koopsym.polynomials import Poly, degree
from koopsym.polynomials.rings import homogeneous_part
from koopsym.sos.algebra.elimination import InconsistentError, eliminate, fully_reduced
from koopsym.sos.algebra.terms import exact, to_sympy
from koopsym.sos.refutation.points import evaluate, negative_point

_CURVE_TERMS = 60_000  # the search stops after evaluating about this many terms
_MAX_GUIDES = 12
_MAX_CURVE_DEGREE = 40
_T, _ONE = fmpq_poly([0, 1]), fmpq_poly([1])


@dataclass(frozen=True)
class Curve:
    """The point `numerators / denominator`, as polynomials in t; the denominator is monic."""

    numerators: tuple[fmpq_poly, ...]
    denominator: fmpq_poly

    def along(self, poly: Poly, power: int | None = None) -> fmpq_poly:
        """`poly` on the curve, times the denominator to `power`, which is by default the degree."""
        power = degree(poly) if power is None else power
        terms = {(*monomial, power - sum(monomial)): value for monomial, value in poly.items()}
        return fmpq_poly(evaluate(terms, (*self.numerators, self.denominator)))

    def onto(self, poly: Poly, index: int) -> "Curve":
        """The curve with coordinate `index`, in which `poly` is linear, changed so that `poly` vanishes."""
        slope = poly.diff(poly.ring.gens[index])
        divisor = self.along(slope, degree(poly))
        if divisor == 0 or divisor.degree() > _MAX_CURVE_DEGREE:
            return self
        parts = [numerator * divisor for numerator in (*self.numerators, self.denominator)]
        parts[index] -= self.along(poly) * self.denominator
        common = parts[-1]
        for part in parts:
            common = common.gcd(part)
        *numerators, denominator = (part // (common * parts[-1].leading_coefficient()) for part in parts)
        return Curve(tuple(numerators), denominator)

    def expressions(self, t: sp.Symbol) -> list[sp.Expr]:
        *numerators, denominator = (
            sp.Add(*(to_sympy(c) * t**k for k, c in enumerate(part.coeffs())))
            for part in (*self.numerators, self.denominator)
        )
        return [sp.cancel(numerator / denominator) for numerator in numerators]


def falling_curve(
    poly: Poly, inequalities: Sequence[Poly], equalities: Sequence[Poly], strict: Sequence[Poly]
) -> Curve | None:
    """A curve that stays in the region for large t, while `poly` tends to minus infinity on it.

    `strict` holds those of the `inequalities` that must not be zero either.
    """
    for curve in _candidates(poly, inequalities, equalities):
        along = curve.along(poly)
        if (
            along.degree() > degree(poly) * curve.denominator.degree()
            and along.leading_coefficient() < 0
            and all(curve.along(h) == 0 for h in equalities)
            and all(curve.along(g).leading_coefficient() >= 0 for g in inequalities)
            and all(curve.along(g) != 0 for g in strict)
        ):
            return curve
    return None


def _candidates(poly: Poly, inequalities: Sequence[Poly], equalities: Sequence[Poly]) -> Iterator[Curve]:
    """Simple curves, moved onto the equalities, and perhaps onto a valley floor or an edge of the region."""
    try:
        (pivots,) = eliminate(_linear_equation(h) for h in equalities if degree(h) <= 1)
    except InconsistentError:
        return
    solved, gens = fully_reduced(pivots), poly.ring.gens
    valleys = [(poly.diff(x), index) for index, x in enumerate(gens) if poly.degree(x) == 2]
    edges = [(g, index) for g in inequalities for index in _linear_in(g)]
    guides = (valleys + edges)[:_MAX_GUIDES]
    for trial, path in enumerate(_paths(poly)):
        for index, (others, target) in solved.items():
            path[index] = fmpq_poly([target]) - sum((c * path[j] for j, c in others.items()), fmpq_poly())
        curve = Curve(tuple(path), _ONE)
        for h in equalities:
            if degree(h) > 1 and (indices := _linear_in(h)):
                curve = curve.onto(h, indices[trial // 2 % len(indices)])
        yield curve
        if guides:
            every = guides if trial < 2 * len(gens) else [guides[trial % len(guides)]]
            yield from (curve.onto(*guide) for guide in every)


def _paths(poly: Poly) -> Iterator[list[fmpq_poly]]:
    count, generator = poly.ring.ngens, random.Random(0)
    for axis in range(count):
        for sign in (-1, 1):
            yield [sign * _T * int(index == axis) for index in range(count)]
    if 2 <= count <= 3:  # powers of t follow a cusp
        powers = [sign * _T**power for power in range(1, 6 if count == 2 else 4) for sign in (1, -1)]
        yield from map(list, itertools.product(powers, repeat=count))
    for trial in range(min(600, _CURVE_TERMS // max(len(poly), 1))):
        reach, steepest, shift = 1 + trial // 50, 1 + trial // 20 % 3, trial % 2
        yield [
            generator.randint(-reach, reach) * _T ** generator.randint(0, steepest)
            + generator.randint(-shift, shift)
            for _ in range(count)
        ]
    if count and poly and (direction := negative_point(homogeneous_part(poly, degree(poly)))):
        yield [value * _T for value in direction]


def _linear_in(poly: Poly) -> list[int]:
    return [index for index, x in enumerate(poly.ring.gens) if poly.degree(x) == 1]


def _linear_equation(h: Poly) -> tuple[dict[int, fmpq], fmpq]:
    row = {monomial.index(1): exact(value) for monomial, value in h.items() if any(monomial)}
    return row, -exact(h.get(h.ring.zero_monom, 0))
