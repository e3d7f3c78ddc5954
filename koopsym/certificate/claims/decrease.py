"""b falls everywhere in the region but at 0, so every start converges and the equilibrium is stable.

A clipped law is continuous, and polynomial on each piece of the region where every input is free or at one
of its limits. The closed pieces cover the region, and b must fall on each.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from koopsym.certificate.claims.claim import Check, Claim, check
from koopsym.certificate.claims.rates import least_inflow
from koopsym.certificate.statement import Statement
from koopsym.errors import LimitError
from koopsym.polynomials import Poly
from koopsym.polynomials.rings import constant_term, to_coefficient

MAX_CLIPPED_INPUTS = 4


class Piece(NamedTuple):
    """The `weights` of the applied law where each of `where` is ≥ 0. `suffix` names its proofs."""

    suffix: str
    weights: tuple[Poly, ...]
    where: tuple[Poly, ...]


def pieces(statement: Statement, weights: Sequence[Poly]) -> Iterator[Piece]:
    """The pieces of the law; the first holds the equilibrium."""
    a, options = weights[0], []
    bounds = statement.clip_bounds if statement.saturate else [(None, None)] * (len(weights) - 1)
    if sum(ends != (None, None) for ends in bounds) > MAX_CLIPPED_INPUTS:
        raise LimitError(f"more inputs are clipped than the limit of {MAX_CLIPPED_INPUTS}")
    for number, (c, ends) in enumerate(zip(weights[1:], bounds, strict=True), start=1):
        sides = zip(("low", "high"), (-1, 1), ends, strict=True)
        held = [(side, sign, a * to_coefficient(end)) for side, sign, end in sides if end is not None]
        clipped = [(f".{side}{number}", end, [(c - end) * sign]) for side, sign, end in held]
        options.append([("", c, [-beyond for _, _, (beyond,) in clipped]), *clipped])
    for choice in product(*options):
        where = tuple(side for _, _, sides in choice for side in sides)
        yield Piece("".join(suffix for suffix, _, _ in choice), (a, *(c for _, c, _ in choice)), where)


def claims(statement: Statement, weights: Sequence[Poly]) -> Iterator[Claim]:
    """−∇b·v > 0 away from 0, on each piece."""
    for piece in pieces(statement, weights):
        claim = least_inflow(f"decrease{piece.suffix}", statement.b, statement, piece.weights, "decrease")
        yield claim._replace(definite=True, where=piece.where)


def checks(statement: Statement, weights: Sequence[Poly]) -> Iterator[Check]:
    """Near the equilibrium nothing is clipped."""
    if statement.saturate:
        a, *c = map(constant_term, weights)
        inside = all(
            (low is None or a * to_coefficient(low) < value)
            and (high is None or value < a * to_coefficient(high))
            for value, (low, high) in zip(c, statement.clip_bounds, strict=True)
        )
        yield check("holding input", inside, "a holding input is not strictly within its limits")
