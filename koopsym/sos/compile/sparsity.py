"""Smaller bases for an identity with few terms. Any solution in them is a solution in the dense bases.

Cliques of variables follow Waki, Kim, Kojima and Muramatsu; term sparsity follows Wang, Magron and Lasserre.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from koopsym.errors import LimitError
from koopsym.sos.algebra.chordal import chordal_cliques, members
from koopsym.sos.algebra.terms import factors, graded, total_degree, variables_of
from koopsym.sos.compile.bases import clique_bases
from koopsym.sos.compile.statement import Bases, Identity

_TERM_STEPS = 2  # each takes the products of the last as further terms; chordal graphs soon stop growing
_WORTH_SPLITTING = 16  # the least Gram size; smaller matrices cost less than a solve that fails
_MAX_DIVISORS = 2_000_000


def sparse_bases(identity: Identity) -> Iterator[Bases]:
    """On each choice of cliques, the full bases and then those of term sparsity."""
    for cliques in dict.fromkeys(variable_cliques(identity, whole) for whole in (False, True)):
        with suppress(LimitError):
            yield (bases := clique_bases(identity, cliques))
            if max(bases.sizes, default=0) >= _WORTH_SPLITTING:
                yield from _by_terms(identity, _squared_terms(identity, bases), 1)
                yield from _by_terms(identity, bases, _TERM_STEPS)


def variable_cliques(identity: Identity, whole_constraints: bool = True) -> tuple[int, ...]:
    """Variables are joined if they share a term, or with `whole_constraints` a constraint of the region."""
    groups = {variables_of([key]) for polynomial in identity.polynomials() for key in polynomial}
    if whole_constraints:
        groups.update(map(variables_of, (*identity.inequalities, *identity.equalities)))
    neighbours = [0] * max(groups, default=0).bit_length()
    for group in groups:
        for variable in members(group):
            neighbours[variable] |= group
    # A variable that is in no term is a clique by itself, and is left out.
    cliques = [clique for clique in chordal_cliques(neighbours) if neighbours[clique.bit_length() - 1]]
    return tuple(cliques) or (0,)


def _squared_terms(identity: Identity, bases: Bases) -> Bases:
    """Only the monomials whose squares bear on a term, as in a sum of squares that has no cancellation."""
    multipliers, terms = _multipliers(identity), set().union(*identity.polynomials())

    def kept(index: int | None, basis: tuple[int, ...]) -> tuple[int, ...]:
        shifts = multipliers[index]
        return tuple(k for k in basis if total_degree(k) <= 1 or any(2 * k + t in terms for t in shifts))

    return Bases(tuple((index, kept(index, basis)) for index, basis in bases.squares), bases.cofactors)


def _multipliers(identity: Identity) -> dict[int | None, Iterable[int]]:
    return {None: (0,), **dict(enumerate(identity.inequalities))}


def _by_terms(identity: Identity, bases: Bases, steps: int) -> Iterator[Bases]:
    """Join two monomials if their product bears on a term in use. Each clique of that graph is a basis."""
    multipliers, terms = _multipliers(identity), set().union(*identity.polynomials())
    terms.update(2 * key for index, basis in bases.squares if index is None for key in basis)
    grouped = defaultdict(list)
    for index, basis in bases.squares:
        grouped[index].append(basis)
    for _ in range(steps):
        quotients = _quotients(terms)
        squares = tuple(
            (index, part)
            for index, own in grouped.items()
            for part in _split(own, multipliers[index], quotients)
        )
        for index, basis in squares:
            products = {a + b for place, a in enumerate(basis) for b in basis[place:]}
            terms.update(key + term for key in products for term in multipliers[index])
        cofactors = tuple(
            tuple(key for key in keys if any(key + term in terms for term in equality))
            for keys, equality in zip(bases.cofactors, identity.equalities, strict=True)
        )
        yield Bases(squares, cofactors)
        for keys, equality in zip(cofactors, identity.equalities, strict=True):
            terms.update(key + term for key in keys for term in equality)


def _split(
    bases: Sequence[tuple[int, ...]], multiplier: Iterable[int], quotients: dict[int, set[int]]
) -> list[tuple[int, ...]]:
    """One graph serves all the `bases` of a multiplier, so that what they share is not repeated."""
    nodes = sorted(set().union(*bases), key=graded)
    places, neighbours = {key: place for place, key in enumerate(nodes)}, [0] * len(nodes)
    for keys in map(set, bases):
        for key in keys:
            joined = set().union(*(keys & quotients[key + t] for t in multiplier if key + t in quotients))
            neighbours[places[key]] |= sum(1 << places[other] for other in joined)
    return [
        tuple(nodes[place] for place in members(clique)) for clique in chordal_cliques(neighbours, merge=True)
    ]


def _quotients(terms: set[int]) -> dict[int, set[int]]:
    """For each divisor of any of the monomials `terms`, the monomials that multiply it into one of them."""
    powers = {term: list(factors(term)) for term in terms}
    if sum(math.prod(power + 1 for _, power in each) for each in powers.values()) > _MAX_DIVISORS:
        raise LimitError("there are too many terms to look for sparsity among them")
    quotients = defaultdict(set)
    for term, each in powers.items():
        divisors = [0]
        for variable, power in each:
            divisors = [key + (extra << 8 * variable) for key in divisors for extra in range(power + 1)]
        for divisor in divisors:
            quotients[divisor].add(term - divisor)
    return quotients
