"""What a statement has to prove, with one file for each kind of claim.

Each file has `claims`, the inequalities that need a proof, and `checks`, the conditions that are decided
outright. The search, the verifier and the write-up all take them from here, so that they cannot drift apart.
"""

from collections.abc import Iterator, Sequence
from types import ModuleType

from koopsym.certificate.claims import decay, decrease, density, limits, setting
from koopsym.certificate.claims.claim import Claim
from koopsym.certificate.plant import Weight
from koopsym.certificate.statement import Statement


def kinds_of(statement: Statement) -> Iterator[ModuleType]:
    """The kinds of claim that `statement` makes."""
    yield setting
    yield from [density, limits] * (not statement.saturate)
    yield from [decrease] * statement.every_start
    yield from [decay] * (statement.decay_rate is not None)
    if statement.cost:  # imported here, so that no other certificate rests on it
        from koopsym.certificate.claims import cost

        yield cost
    if statement.loop:  # imported here, so that no other certificate rests on them or on ball arithmetic
        from koopsym.certificate.claims import rate_filter, sampled

        yield from [rate_filter] * bool(statement.loop.rates)
        yield sampled


def claims_of(statement: Statement, weights: Sequence[Weight]) -> list[Claim]:
    """Every inequality that must be proved for the weights a, c₁, ..., cₘ."""
    return [claim for kind in kinds_of(statement) for claim in kind.claims(statement, weights)]
