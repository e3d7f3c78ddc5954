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

_WORTH_SPLITTING = 16  # the least Gram size; smaller matrices cost less than a solve that fails
_MAX_NODES = 200_000
_MAX_LOOKUPS = 3_000_000  # of divisors, or of products, in the search for term sparsity


def sparse_bases(identity: Identity) -> Iterator[Bases | None]:
    """On each choice of cliques, the full bases and then those of term sparsity. None is the dense ones."""
    for cliques in dict.fromkeys(variable_cliques(identity, whole) for whole in (False, True)):
        with suppress(LimitError):
            full = clique_bases(identity, cliques)
            yield full if len(cliques) > 1 else None
            if max(full.sizes, default=0) < _WORTH_SPLITTING or sum(full.sizes) > _MAX_NODES:
                continue
            terms = set().union(*identity.polynomials())
            fewest = _by_terms(identity, _with_squares_in(terms, identity, full), terms)
            if identity.support() <= _products(identity, fewest):
                yield fewest
            yield (first := _by_terms(identity, full, terms))
            yield _by_terms(identity, full, terms | _products(identity, first))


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


def _multiplier(identity: Identity, index: int | None) -> Iterable[int]:
    return (0,) if index is None else identity.inequalities[index]


def _with_squares_in(terms: set[int], identity: Identity, bases: Bases) -> Bases:
    """The monomials whose squares bear on one of `terms`, as they do where no squares of terms cancel."""

    def is_kept(index: int | None, key: int) -> bool:
        return total_degree(key) <= 1 or any(2 * key + t in terms for t in _multiplier(identity, index))

    squares = ((index, tuple(key for key in basis if is_kept(index, key))) for index, basis in bases.squares)
    return Bases(tuple(squares), bases.cofactors)


def _by_terms(identity: Identity, bases: Bases, terms: set[int]) -> Bases:
    """Join two monomials if their product bears on one of `terms` or on a square. Each clique is a basis."""
    grouped = defaultdict(list)
    for index, basis in bases.squares:
        grouped[index].append(basis)
    terms = terms | {2 * key for basis in grouped[None] for key in basis}
    quotients = _quotients(terms)
    squares = tuple(
        (index, part)
        for index, own in grouped.items()
        for part in _split(own, _multiplier(identity, index), quotients)
    )
    if identity.equalities:
        terms |= _products(identity, Bases(squares, ()))
    pairs = zip(bases.cofactors, identity.equalities, strict=True)
    return Bases(
        squares, tuple(tuple(k for k in keys if any(k + t in terms for t in h)) for keys, h in pairs)
    )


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
    cliques = chordal_cliques(neighbours, merge=True)
    return [tuple(nodes[place] for place in members(clique)) for clique in cliques]


def _products(identity: Identity, bases: Bases) -> set[int]:
    """The monomials that the right side can have."""
    _check_lookups(sum(size**2 for size in bases.sizes) // 2)
    result = {
        k + t for keys, h in zip(bases.cofactors, identity.equalities, strict=False) for k in keys for t in h
    }
    for index, basis in bases.squares:
        products = {a + b for place, a in enumerate(basis) for b in basis[place:]}
        result.update(key + term for key in products for term in _multiplier(identity, index))
    return result


def _quotients(terms: set[int]) -> dict[int, set[int]]:
    """For each divisor of any of the monomials `terms`, the monomials that multiply it into one of them."""
    powers = {term: list(factors(term)) for term in terms}
    _check_lookups(sum(math.prod(power + 1 for _, power in each) for each in powers.values()))
    quotients = defaultdict(set)
    for term, each in powers.items():
        divisors = [0]
        for variable, power in each:
            divisors = [key + (extra << 8 * variable) for key in divisors for extra in range(power + 1)]
        for divisor in divisors:
            quotients[divisor].add(term - divisor)
    return quotients


def _check_lookups(count: int) -> None:
    if count > _MAX_LOOKUPS:
        raise LimitError("there are too many terms to look for sparsity among them")
