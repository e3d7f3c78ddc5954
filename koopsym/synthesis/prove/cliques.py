"""The nonlinear terms of a claim, grouped into cliques that each depend on a few linear forms.

The rate of a dense quadratic b has every state in it. But a monomial of the field meets only one linear form,
a combination of the entries of ∇b, and under a dense gain a second one.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations, repeat
from math import prod
from typing import NamedTuple

import sympy as sp
from flint import fmpq, fmpq_mat
from sympy.polys.rings import PolyRing

from koopsym.certificate import Statement
from koopsym.certificate.claims.claim import Claim
from koopsym.certificate.plant import closed_loop
from koopsym.polynomials import Monomial, Poly, degree, ring_of
from koopsym.polynomials.rings import homogeneous_part
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.prove import settings


class Product(NamedTuple):
    """A product of linear forms. The `inner` ones are states or inputs; the `outer` ones may be dense."""

    inner: tuple[Poly, ...]
    outer: tuple[Poly, ...]

    @property
    def degree(self) -> int:
        """How many factors it has."""
        return len(self.inner) + len(self.outer)

    def expanded(self) -> Poly:
        """As one polynomial."""
        return prod(self.inner + self.outer)


@dataclass(frozen=True)
class Clique:
    """`products` that share one Gram block, on each of their `forms` times 1 and each of their `divisors`.

    The `forms` are independent, and begin with the `inner` ones. The `divisors` are the basis of the
    clique's multiplier. They hold no outer form, so that the proof has few terms in the states.
    """

    products: tuple[Product, ...]
    inner: list[Poly]
    forms: list[Poly]
    divisors: list[tuple[Poly, ...]]

    @classmethod
    def of(cls, product: Product) -> "Clique":
        """That of one `product`."""
        orders, inner = range(1, (product.degree + 1) // 2), _independent(product.inner)
        divisors = dict.fromkeys(part for order in orders for part in combinations(product.inner, order))
        return cls((product,), inner, _independent([*inner, *product.outer]), list(divisors))

    def __add__(self, other: "Clique") -> "Clique":
        inner = _independent(self.inner + other.inner)
        forms, divisors = _independent(inner + self.forms + other.forms), self.divisors + other.divisors
        return Clique(self.products + other.products, inner, forms, list(dict.fromkeys(divisors)))

    @cached_property
    def rows(self) -> int:
        """Those of its block."""
        factors = [(), *self.divisors]
        inner = {tuple(sorted(map(hash, (*part, form)))) for part in factors for form in self.inner}
        return len(inner) + (len(self.forms) - len(self.inner)) * len(factors)


def coefficients(forms: Sequence[Poly]) -> fmpq_mat:
    """A row for each linear form."""
    return fmpq_mat([[form.get(x.LM, 0) for x in form.ring.gens] for form in forms])


def pivots(matrix: fmpq_mat) -> list[int]:
    """The first columns that span the others."""
    echelon, rank = matrix.rref()
    return [next(index for index, entry in enumerate(row) if entry) for row in echelon.tolist()[:rank]]


def _independent(forms: Iterable[Poly]) -> list[Poly]:
    """The first of the linear `forms` that span the others."""
    distinct = list(dict.fromkeys(forms))
    return [distinct[index] for index in pivots(coefficients(distinct).transpose())]


def _products(claim: Claim, statement: Statement) -> list[Product]:
    """Products whose sum is the claim's terms of degree 3 and more."""
    found = list(_rate_products(claim, statement)) if claim.weights else []
    if claim.weights and claim.nominal.ring == statement.ring:  # each is bounded alone, so fewer lose less
        found = min(found, list(_row_products(claim, statement)), key=len)
    rest = claim.nominal - sum((each.expanded() for each in found), claim.nominal.ring.zero)
    return [*found, *_by_shared_divisor(rest, 2)]


def _rate_products(claim: Claim, statement: Statement) -> Iterator[Product]:
    """Those of −∇b·v. They cannot be read off its expansion, where their terms overlap."""
    ring, count = claim.nominal.ring, statement.ring.ngens
    b, plant = statement.b.set_ring(ring), statement.members[claim.member].plant.in_ring(ring)
    slopes: dict[Product, Poly] = defaultdict(lambda: ring.zero)
    for row, x in enumerate(ring.gens[:count]):
        gains: dict[Monomial, Poly] = defaultdict(lambda: ring.zero)
        for field, weight in zip(plant.nominal, claim.weights, strict=True):
            for term, value in field.components[row].items():
                gains[term] += weight * value
        for term, gain in gains.items():
            inner, linear = _factors(term, ring), homogeneous_part(gain, 1)
            inputs = ring.from_dict({key: value for key, value in linear.items() if any(key[count:])})
            parts: list[tuple[tuple[Poly, ...], tuple[Poly, ...], fmpq]] = [
                (_factors(ring.monomial_mul(term, k), ring), (), v) for k, v in (gain - linear).items()
            ]
            if inputs:
                parts.append(((*inner, inputs.monic()), (), inputs.LC))
            if states := linear - inputs:
                parts.append((inner, (states.monic(),), states.LC))
            for own, outer, value in parts:
                slopes[Product(own, outer)] -= b.diff(x) * value
    return (Product(key.inner, (*key.outer, y)) for key, y in slopes.items() if y and key.degree > 1)


def _row_products(claim: Claim, statement: Statement) -> Iterator[Product]:
    """The same, one equation at a time. That suits a rate such as xᵢ·Σⱼ aᵢⱼxⱼ."""
    rates = closed_loop(statement.members[claim.member].plant.nominal, claim.weights)
    for x, rate in zip(statement.ring.gens, rates, strict=True):
        for inner, outer in _by_shared_divisor(rate, 1):
            yield Product(inner, (*outer, -statement.b.diff(x)))


def _by_shared_divisor(poly: Poly, above: int) -> Iterator[Product]:
    """Each term `above` this degree as a variable times the monomial that most other terms have too."""
    ring = poly.ring
    splits = {
        term: [(part, x) for x in ring.gens if (part := ring.monomial_div(term, x.LM))]
        for term in poly
        if sum(term) > above
    }
    uses = Counter(part for options in splits.values() for part, _ in options)
    forms: dict[Monomial, Poly] = defaultdict(lambda: ring.zero)
    for term, options in splits.items():
        part, x = max(options, key=lambda option: uses[option[0]])
        forms[part] += x * poly[term]
    return (Product(_factors(part, ring), (form,)) for part, form in forms.items())


def _factors(monomial: Monomial, ring: PolyRing) -> tuple[Poly, ...]:
    return tuple(x for x, power in zip(ring.gens, monomial, strict=True) for _ in range(power))


def cliques_of(claim: Claim, statement: Statement) -> list[Clique] | None:
    """The largest that are cheap, since each is bounded as if the others left it the whole ellipsoid.

    None if even the smallest are too many or too large.
    """
    if len(products := _products(claim, statement)) > settings.MOST_PRODUCTS:
        return None
    best = cliques = [Clique.of(each) for each in sorted(products, key=lambda each: -each.degree)]
    for most_rows in settings.CLIQUE_ROWS:
        cliques = _merged(cliques, most_rows)
        if entries(cliques) <= max(settings.CHEAP_ENTRIES, entries(best)):
            best = cliques
    is_small = all(clique.rows <= settings.MAX_REGIONAL_GRAM for clique in best)
    return best if is_small and entries(best) <= settings.MOST_SPARSE_ENTRIES else None


def entries(cliques: Iterable[Clique]) -> int:
    """Those of all their blocks, a measure of a solver's work."""
    return sum(clique.rows**2 for clique in cliques)


def _merged(small: Iterable[Clique], most_rows: int) -> list[Clique]:
    """Each joins the earlier one that it enlarges least, among those that it overlaps and fits in."""
    cliques: list[Clique] = []
    for each in small:
        options = []
        for index, clique in enumerate(cliques):
            both = clique + each
            overlaps = len(both.forms) < len(clique.forms) + len(each.forms)
            if overlaps and both.rows <= max(most_rows, clique.rows):
                options.append((both.rows - clique.rows, index, both))
        if options:
            _, index, cliques[index] = min(options)
        else:
            cliques.append(each)
    return cliques


def proof_rows(problem: Problem, law_degree: int, b_degree: int | None = None) -> int:
    """The rows of the largest block in the smallest proof that b decreases on a region.

    It is an estimate, since b and the law are not known yet; each of the law's terms may be dense.
    """
    dense, plant = problem.gram_size(law_degree, b_degree), problem.plant
    order = b_degree or (degree(problem.design.b) if problem.design.b else 2)
    if order > 2 or plant.perturbations or problem.design.angles:
        return dense
    weights = problem.base_weights
    orders = [problem.a_degree, *(degree(c) if problem.fixed else law_degree for c in weights[1:])]
    # Each term of the claim is a monomial of the plant's times so many further factors.
    terms: set[tuple[Monomial, int]] = set()
    for member in problem.plants:
        for field, own in zip(member.nominal, orders, strict=True):
            terms |= {(term, own + 1) for entry in field.components for term in entry}
        for ball in member.errors:
            rows = [zip(generator, orders, strict=True) for generator in ball.generators]
            for entry, own in chain(zip(ball.direction, repeat(1)), *rows):
                terms |= {(plant.ring.monomial_mul(term, term), 2 * own) for term in entry}
    shapes = {(*sorted(filter(None, term)), *[1] * further) for term, further in terms}
    return min(dense, max([plant.ring.ngens + len(weights), *map(_rows_of, shapes)]))


def _rows_of(powers: tuple[int, ...]) -> int:
    """Those of a monomial's own clique, with its last factor as the outer form."""
    if sum(powers) <= 2:
        return 0
    ring = ring_of(sp.symbols(f"z:{len(powers)}"))
    *inner, outer = _factors(powers, ring)
    return Clique.of(Product(tuple(inner), (outer,))).rows
