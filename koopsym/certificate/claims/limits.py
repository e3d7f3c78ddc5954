"""A smooth law keeps each input within its limits, throughout the region."""

from collections.abc import Iterator, Sequence

from koopsym.certificate.claims.claim import Check, Claim, Domain
from koopsym.certificate.plant import Weight
from koopsym.certificate.statement import Statement
from koopsym.polynomials import Poly
from koopsym.polynomials.rings import to_coefficient


def claims(statement: Statement, weights: Sequence[Weight]) -> Iterator[Claim]:
    """low·a ≤ c ≤ high·a, in deviations."""
    a = weights[0]
    for number, (c, (low, high)) in enumerate(zip(weights[1:], statement.clip_bounds, strict=True), start=1):
        if high is not None:
            yield Claim(f"input.{number}.upper", Domain.REGION, a * to_coefficient(high) - c)
        if low is not None:
            yield Claim(f"input.{number}.lower", Domain.REGION, c - a * to_coefficient(low))


def checks(statement: Statement, weights: Sequence[Poly]) -> Iterator[Check]:
    """There are none."""
    yield from ()
