"""The monomials of an identity's squares and multipliers, and the sign symmetries that split them."""

from collections.abc import Iterable

import numpy as np

from koopsym.errors import LimitError
from koopsym.sos.algebra.terms import Terms, graded, pack, unpack
from koopsym.sos.compile.statement import Identity, Statement

MAX_BASIS = 20_000
_DIRECTIONS = 200


def monomials_up_to(degree: int, polynomials: Iterable[Iterable[int]], count: int) -> list[int]:
    """All monomials of at most `degree` in the variables that `polynomials` use."""
    used = 0
    for polynomial in polynomials:
        for key in polynomial:
            used |= key
    highest = [degree if power else 0 for power in unpack(used, count)]
    return _in_box([0] * count, highest, 0, degree)


def newton_basis(support: set[int], count: int) -> list[int]:
    """Monomials that cover half the Newton polytope of `support`; no square can use any other.

    The polytope is bounded from outside by half-spaces, which needs no convex hull. Whatever is left outside
    it has a vertex whose square is not in the support, and so falls to the zero-diagonal pruning.
    """
    if not support:
        return []
    points = exponent_array(support, count)
    degrees = points.sum(axis=1)
    lowest, highest = ((points.min(axis=0) + 1) // 2).tolist(), (points.max(axis=0) // 2).tolist()
    candidates = _in_box(lowest, highest, int(degrees.min() + 1) // 2, int(degrees.max()) // 2)
    if all(2 * key in support for key in candidates):
        return candidates
    directions = np.random.default_rng(0).integers(-3, 4, size=(count, _DIRECTIONS))
    inside = (2 * exponent_array(candidates, count) @ directions <= (points @ directions).max(axis=0)).all(
        axis=1
    )
    return [key for key, keep in zip(candidates, inside, strict=True) if keep]


def exponent_array(keys: Iterable[int], count: int) -> np.ndarray:
    """One row of exponents per packed monomial."""
    rows = [key.to_bytes(count, "little") for key in keys]
    return np.frombuffer(b"".join(rows), dtype=np.uint8).reshape(len(rows), count).astype(np.int64)


def _in_box(lowest: list[int], highest: list[int], min_degree: int, max_degree: int) -> list[int]:
    partial = [(pack(lowest), sum(lowest))] if sum(lowest) <= max_degree else []
    room = sum(highest) - sum(lowest)
    for position, (low, high) in enumerate(zip(lowest, highest, strict=True)):
        room -= high - low
        partial = [
            (key + (extra << 8 * position), degree + extra)
            for key, degree in partial
            for extra in range(max(0, min_degree - degree - room), min(high - low, max_degree - degree) + 1)
        ]
        if len(partial) > MAX_BASIS:
            raise LimitError(
                f"a basis of degree {max_degree} would have more than {MAX_BASIS:,} monomials, and its Gram "
                f"matrix alone over {8 * MAX_BASIS**2 / 1e9:.0f} GB; "
                "reduce the degree or the number of variables"
            )
    return sorted((key for key, _ in partial), key=lambda key: graded(key, len(lowest)))


class Parities:
    """The span, over GF(2), of the parities that every flip of signs that is a symmetry must fix.

    Two monomials behave alike under all the symmetries exactly when their parities agree modulo that span.
    """

    def __init__(self, count: int) -> None:
        self._mask = int.from_bytes(b"\x01" * count, "little")
        self._span: list[int] = []

    def kind(self, monomial: int) -> int:
        """The monomial's class; 0 if every symmetry fixes it."""
        parity = monomial & self._mask
        for vector in self._span:
            parity = min(parity, parity ^ vector)
        return parity

    def fix(self, monomials: Iterable[int]) -> None:
        for parity in {monomial & self._mask for monomial in monomials}:
            if remainder := self.kind(parity):
                self._span.append(remainder)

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
