"""Sign symmetry: flips of variables that leave a program unchanged split its Gram matrices into blocks.

A monomial's parity is a vector over GF(2). The symmetries are the flips that fix a space of parities, so two
monomials behave alike under all of them exactly when their parities agree modulo that space.
"""

from collections.abc import Iterable
from dataclasses import replace

from koopsym.sos.problem import Identity, Problem
from koopsym.sos.terms import Terms


class Parities:
    """The span of the parities that every symmetry must fix."""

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


def without_odd_scalars(problem: Problem) -> Problem:
    """Drop the decision scalars that a symmetry of the whole program negates.

    The mean of a solution and its mirror image is a solution that is no worse, and in it they are zero.
    """
    parities = Parities(len(problem.variables))
    uses: dict[int, list[Terms]] = {}
    for identity in problem.identities:
        parities.fix(identity.constant)
        parities.respect_region(identity)
        for index, part in identity.parts.items():
            uses.setdefault(index, []).append(part)
    priced = problem.objective.linear if problem.objective else {}
    for index, parts in uses.items():
        keys = [key for part in parts for key in part]
        (parities.fix if index in priced else parities.tie)(keys)
    odd = {index for index, parts in uses.items() if parities.kind(next(iter(parts[0])))}
    if not odd:
        return problem
    identities = tuple(
        replace(identity, parts={i: part for i, part in identity.parts.items() if i not in odd})
        for identity in problem.identities
    )
    return replace(problem, identities=identities)
