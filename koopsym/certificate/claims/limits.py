"""A smooth law keeps each input within its limits, throughout the region."""

from collections.abc import Iterator, Sequence
from typing import Any

from koopsym.certificate.claims.claim import Claim, Domain, Requirement
from koopsym.certificate.statement import Statement
from koopsym.polynomials.rings import to_coefficient


def rooms(statement: Statement, weights: Sequence[Any], j: int) -> Iterator[tuple[int, Claim]]:
    """low·a ≤ cⱼ and cⱼ ≤ high·a, in deviations, with the sign of each limit's side."""
    a, c, ends = weights[0], weights[j], statement.clip_bounds[j - 1]
    for sign, mark, side, end in zip((-1, 1), "-+", ("lower", "upper"), ends, strict=True):
        if end is not None:
            room = (a * to_coefficient(end) - c) * sign
            if statement.family and statement.is_closed:
                room = _enclosed_room(statement, j, to_coefficient(end), sign)
            yield sign, Claim(f"input.{j}.{side}", Domain.REGION, room, symbol=f"U_{{{j}}}^{{{mark}}}")


def _enclosed_room(statement: Statement, j: int, end: Any, sign: int) -> Any:
    """A clipped input is the law's times a share. That is at least the stated one while this room lasts."""
    from koopsym.certificate.family.inputs import room

    assert (family := statement.family) is not None
    least = family.cover.shares[j - 1] if family.cover.shares and statement.saturate else 1
    inputs = family.members[statement.member].inputs
    return room(inputs, len(statement.model.inputs), j, end / to_coefficient(least), sign)


class InputLimits(Requirement):
    def applies(self) -> bool:
        return any(ends != (None, None) for ends in self.statement.input_intervals)

    def inequalities(self) -> Iterator[Claim]:
        """A law that is proved on its pieces keeps its limits as it stands."""
        if not self.statement.has_pieces:
            for j in range(1, len(self.weights)):
                yield from (claim for _, claim in rooms(self.statement, self.weights, j))
