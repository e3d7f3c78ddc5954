"""The monomials of an identity's squares and multipliers, and the sign symmetries that split them."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from koopsym.errors import LimitError
from koopsym.sos.algebra.chordal import members
from koopsym.sos.algebra.terms import Terms, graded, total_degree, variables_of
from koopsym.sos.compile.statement import Bases, Identity, Statement

MAX_BASIS = 20_000
_DIRECTIONS = 200


def dense_bases(identity: Identity, most: int = MAX_BASIS) -> Bases:
    """The bases that hold every solution. Raises `LimitError` rather than list more than `most` monomials."""
    used = variables_of(key for polynomial in identity.polynomials() for key in polynomial)
    return clique_bases(identity, [used | variables_of(identity.vector)], most)


def clique_bases(identity: Identity, cliques: Sequence[int], most: int = MAX_BASIS) -> Bases:
    """A sum of squares on each clique of variables, and multipliers on the cliques that hold a constraint.

    A constraint that no clique holds gets a constant multiplier.
    """
    degree, vector = identity.degree, variables_of(identity.vector)
    if degree is None:
        return Bases((), ())
    holding: dict[int, list[int]] = {}
    for clique in cliques:
        for variable in members(clique):
            holding.setdefault(variable, []).append(clique)

    listed = cache(_monomials)  # constraints of one degree share a basis

    def around(variables: int) -> list[int]:
        near = holding[variables.bit_length() - 1] if variables else cliques
        return [clique for clique in near if clique & variables == variables]

    def multipliers(constraint: Terms, share: int) -> list[tuple[int, ...]]:
        """`share` is 2 for a sum of squares, whose basis has half its degree."""
        if not constraint:
            return []
        room = (degree - max(map(total_degree, constraint))) // share
        own = around(variables_of(constraint)) or dict.fromkeys(clique & vector for clique in cliques)
        return [listed(clique, room, vector, 2 // share, most) for clique in own]

    if identity.inequalities or identity.equalities:
        plain = [_monomials(clique, degree // 2, vector, 1, most) for clique in cliques]
    else:
        # The terms in a clique's variables span a face of the Newton polytope.
        supports: dict[int, set[int]] = {clique: set() for clique in cliques}
        for key in identity.support():
            for clique in around(variables_of([key])) if len(cliques) > 1 else cliques:
                supports[clique].add(key)
        plain = [_plain_basis(support, identity.vector, degree, most) for support in supports.values()]
    squares: list[tuple[int | None, tuple[int, ...]]] = [(None, basis) for basis in plain]
    squares += [(i, basis) for i, g in enumerate(identity.inequalities) for basis in multipliers(g, 2)]
    cofactors = (
        dict.fromkeys(key for keys in multipliers(h, 1) for key in keys) for h in identity.equalities
    )
    return Bases(tuple(dict.fromkeys(each for each in squares if each[1])), tuple(map(tuple, cofactors)))


def monomials_up_to(degree: int, variables: int, most: int = MAX_BASIS) -> list[int]:
    """All monomials of at most `degree` in the `variables`, which has a bit for each."""
    return _in_box({variable: (0, degree) for variable in members(variables)}, 0, degree, most)


def exponent_array(keys: Iterable[int], count: int) -> np.ndarray:
    """One row of exponents per packed monomial."""
    rows = [key.to_bytes(count, "little") for key in keys]
    return np.frombuffer(b"".join(rows), dtype=np.uint8).reshape(len(rows), count).astype(np.int64)


def _monomials(clique: int, degree: int, vector: int, in_vector: int, most: int) -> tuple[int, ...]:
    """All of at most `degree` in `clique`; for a matrix, those of degree `in_vector` in its `vector`."""
    if not vector:
        return tuple(monomials_up_to(degree, clique, most))
    entries = [1 << 8 * variable for variable in members(clique & vector)]
    plain = monomials_up_to(degree - in_vector, clique & ~vector, most)
    return tuple(sum(v) + key for v in combinations_with_replacement(entries, in_vector) for key in plain)


def _plain_basis(support: set[int], vector: Sequence[int], degree: int, most: int) -> tuple[int, ...]:
    # The squares' terms in one entry of a matrix's vector sum to that diagonal entry.
    diagonals = [{key for key in support if key & 2 * v} for v in vector] or [support]
    basis = (key for diagonal in diagonals if diagonal for key in newton_basis(diagonal, most))
    return tuple(key for key in basis if 2 * total_degree(key) <= degree)


def newton_basis(support: set[int], most: int = MAX_BASIS) -> list[int]:
    """Monomials that cover half the Newton polytope of `support`; no square can use any other.

    The polytope is bounded from outside by half-spaces, which needs no convex hull. Whatever is left outside
    it has a vertex whose square is not in the support, and so falls to the zero-diagonal pruning.
    """
    used = list(members(variables_of(support)))
    count = max(used, default=-1) + 1
    points = exponent_array(support, count)[:, used]
    degrees = points.sum(axis=1)
    ranges = zip(((points.min(axis=0) + 1) // 2).tolist(), (points.max(axis=0) // 2).tolist(), strict=True)
    box = dict(zip(used, ranges, strict=True))
    candidates = _in_box(box, int(degrees.min() + 1) // 2, int(degrees.max()) // 2, most)
    if all(2 * key in support for key in candidates):
        return candidates
    directions = np.random.default_rng(0).integers(-3, 4, size=(len(used), _DIRECTIONS)).astype(float)
    reaches = 2 * exponent_array(candidates, count)[:, used] @ directions
    inside = (reaches <= (points @ directions).max(axis=0)).all(axis=1)
    return [key for key, keep in zip(candidates, inside, strict=True) if keep]


def _in_box(box: dict[int, tuple[int, int]], min_degree: int, max_degree: int, most: int) -> list[int]:
    """The monomials between these degrees, with each variable's exponent in its range in `box`."""
    counts = [int(degree == 0) for degree in range(max_degree + 1)]
    for low, high in box.values():
        counts = [sum(counts[max(0, d - high) : max(0, d - low + 1)]) for d in range(max_degree + 1)]
    if sum(counts[min_degree:]) > most:
        raise LimitError(
            f"a basis of degree {max_degree} would have more than {most:,} monomials, and its Gram "
            f"matrix alone over {8 * most**2 / 1e9:.0f} GB; reduce the degree or the number of variables"
        )
    if not any(counts[min_degree:]):
        return []
    partial = [(sum(low << 8 * v for v, (low, _) in box.items()), sum(low for low, _ in box.values()))]
    room = sum(high - low for low, high in box.values())
    for variable, (low, high) in box.items():
        room -= high - low
        partial = [
            (key + (extra << 8 * variable), degree + extra)
            for key, degree in partial
            for extra in range(max(0, min_degree - degree - room), min(high - low, max_degree - degree) + 1)
        ]
    return sorted((key for key, _ in partial), key=graded)


class Parities:
    """The span, over GF(2), of the parities that every flip of signs that is a symmetry must fix.

    Two monomials behave alike under all the symmetries exactly when their parities agree modulo that span.
    """

    def __init__(self, count: int) -> None:
        self._mask = int.from_bytes(b"\x01" * count, "little")
        self._span: dict[int, int] = {}  # by highest bit

    def kind(self, monomial: int) -> int:
        """The monomial's class; 0 if every symmetry fixes it."""
        parity, kind = monomial & self._mask, 0
        while parity:
            highest = 1 << parity.bit_length() - 1
            kind |= 0 if highest in self._span else highest
            parity ^= self._span.get(highest, highest)
        return kind

    def classes(self, basis: Sequence[int]) -> list[list[int]]:
        """The places in `basis`, grouped by the class of their monomials."""
        places: dict[int, list[int]] = {}
        for place, monomial in enumerate(basis):
            places.setdefault(self.kind(monomial), []).append(place)
        return list(places.values())

    def fix(self, monomials: Iterable[int]) -> None:
        for parity in {monomial & self._mask for monomial in monomials}:
            if remainder := self.kind(parity):
                self._span[1 << remainder.bit_length() - 1] = remainder

    def tie(self, monomials: Iterable[int]) -> None:
        """Require that `monomials` change sign together."""
        keys = list(monomials)
        self.fix(key ^ keys[0] for key in keys)

    def respect_region(self, identity: Identity) -> None:
        for inequality in identity.inequalities:
            self.fix(inequality)
        for equality in identity.equalities:
            self.tie(equality)


def parities_of(identity: Identity, count: int) -> Parities:
    """The symmetries of one identity that hold for all values of the decision scalars."""
    parities = Parities(count)
    parities.fix(identity.support())
    parities.respect_region(identity)
    return parities


def without_odd_scalars(statement: Statement) -> Statement:
    """Drop the decision scalars that a symmetry of the whole program negates.

    The mean of a solution and its mirror image is a solution that is no worse, and in it they are zero.
    """
    parities = Parities(len(statement.variables))
    uses: dict[int, list[Terms]] = {}
    for identity in statement.identities:
        parities.fix(identity.constant)
        parities.respect_region(identity)
        for index, part in identity.parts.items():
            uses.setdefault(index, []).append(part)
    priced = statement.objective.linear if statement.objective else {}
    for index, parts in uses.items():
        keys = [key for part in parts for key in part]
        (parities.fix if index in priced else parities.tie)(keys)
    odd = {index for index, parts in uses.items() if parities.kind(next(iter(parts[0])))}
    return statement.without(odd) if odd else statement
