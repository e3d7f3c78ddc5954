"""A smooth law keeps each input within its limits, throughout the region."""

from collections.abc import Iterator, Sequence
from typing import Any

from koopsym.certificate.claims.claim import Claim, Domain, Requirement
from koopsym.certificate.statement import Statement
from koopsym.polynomials.rings import to_coefficient


def rooms(statement: Statement, weights: Sequence[Any], j: int) -> Iterator[tuple[int, Claim]]:
    """low·a ≤ cⱼ and cⱼ ≤ high·a, in deviations, with the sign of each limit's side."""
    a, c, (low, high) = weights[0], weights[j], statement.clip_bounds[j - 1]
    if low is not None:
        yield (
            -1,
            Claim(f"input.{j}.lower", Domain.REGION, c - a * to_coefficient(low), symbol=f"U_{{{j}}}^{{-}}"),
        )
    if high is not None:
        yield (
            1,
            Claim(f"input.{j}.upper", Domain.REGION, a * to_coefficient(high) - c, symbol=f"U_{{{j}}}^{{+}}"),
        )


class InputLimits(Requirement):
    def applies(self) -> bool:
        return any(ends != (None, None) for ends in self.statement.input_intervals)

    def inequalities(self) -> Iterator[Claim]:
        """A clipped law keeps its limits as it stands."""
        if not self.statement.saturate:
            for j in range(1, len(self.weights)):
                yield from (claim for _, claim in rooms(self.statement, self.weights, j))
