"""Rantzer's condition ∇·(ρf) > 0 for ρ = a/b^α, under which almost every start converges.

Beside a proof that b decreases, it is stated for the model alone, and nothing can escape. That proof
may also stand without it: a zero pole beside a stable one leaves no density, as p < 0 along the slow mode.
"""

from collections.abc import Iterator, Sequence

from koopsym.certificate.claims.claim import Check, Claim, Domain, check
from koopsym.certificate.claims.rates import inflow
from koopsym.certificate.plant import Columns, W, Weight, closed_loop, combine
from koopsym.certificate.statement import Statement
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.rings import multiply, to_coefficient


def density(statement: Statement, columns: Columns, weights: Sequence[W]) -> W:
    """p = b ∇·v − α ∇b·v, from ∇·(wf) = w ∇·f + f·∇w for each field f and its weight w."""
    assert statement.density is not None
    b = statement.b
    total = inflow(b, columns, weights) * to_coefficient(statement.density.alpha)
    for field, weight in zip(columns, weights, strict=True):
        factors = [weight, *(weight.diff(index) for index in range(b.ring.ngens))]
        total = total + combine(factors, [multiply(b, f) for f in (field.divergence, *field.components)])
    return total


def claims(statement: Statement, weights: Sequence[Weight]) -> Iterator[Claim]:
    """p ≥ 0 and, where it stands alone on a region, an inward flow on the boundary."""
    if statement.density is None or statement.density.alpha is None:
        return
    b, plant, alone = statement.b, statement.plant, not statement.every_start
    p, *changes = (density(statement, f, weights) for f in (plant.nominal, *plant.perturbations * alone))
    yield Claim("density", Domain.REGION, p, tuple(changes))
    if alone and statement.level is not None:
        flow, *changes = (inflow(b, f, weights) for f in (plant.nominal, *plant.perturbations))
        yield Claim("invariance", Domain.BOUNDARY, flow, tuple(changes), (b.ring.one,))


def checks(statement: Statement, weights: Sequence[Poly]) -> Iterator[Check]:
    """Where it stands alone on the whole space, ρf/|x| must be integrable at infinity."""
    if (
        statement.level is None
        and not statement.every_start
        and statement.density
        and statement.density.alpha
    ):
        b, plant = statement.b, statement.plant
        fields = (closed_loop(columns, weights) for columns in (plant.nominal, *plant.perturbations))
        left = statement.density.alpha * degree(b)
        right = b.ring.ngens + max(degree(entry) for field in fields for entry in field) - 1
        yield check("integrability", left > right, f"α·deg b = {left} must exceed n + deg v − 1 = {right}")
