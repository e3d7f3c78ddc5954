"""How fast a polynomial decreases along the closed loop, for the model and for the worst covered system."""

from collections.abc import Sequence
from typing import Any

from flint import fmpq

from koopsym.certificate.claims.claim import Claim, Domain
from koopsym.certificate.plant import Columns, ErrorBall, combine
from koopsym.certificate.proof import quadratic_sum
from koopsym.certificate.statement import Statement
from koopsym.polynomials import Poly, lie_derivative
from koopsym.polynomials.rings import multiply


def decrease(poly: Poly, columns: Columns, weights: Sequence[Any]) -> Any:
    """−∇poly·v."""
    return combine(weights, [-lie_derivative(field.components, poly) for field in columns])


def least_decrease(name: str, poly: Poly, statement: Statement, weights: Sequence[Any]) -> Claim:
    """The claim that −∇poly·v ≥ 0 in the region for every covered system, with the balances under `name`.

    An error ball adds g·e to the rate, with g = ∇poly·direction, and |g·e| ≤ (λg² + e²/λ)/2 for any λ > 0.
    """
    plant = statement.plant
    if isinstance(poly, Poly) and poly.ring != plant.ring:
        plant = plant.in_ring(poly.ring)
    total = decrease(poly, plant.nominal, weights)
    for ball, balance in zip(plant.errors, statement.young_weights(name), strict=True):
        slope = lie_derivative(ball.direction, poly)
        squares = _squared_bound(ball, weights)
        total = total - (multiply(slope, slope) * balance + squares * balance**-1) * fmpq(1, 2)
    changes = tuple(decrease(poly, columns, weights) for columns in plant.perturbations)
    return Claim(name, Domain.REGION, total, changes)


def _squared_bound(ball: ErrorBall, weights: Sequence[Any]) -> Any:
    """Σₖ (generatorₖ·weights)². With unknown weights, summing over k first is far less work."""
    ring = ball.direction[0].ring
    if all(isinstance(weight, Poly) for weight in weights):
        return quadratic_sum(ring, [combine(weights, generator) for generator in ball.generators])
    columns = list(zip(*ball.generators, strict=True))
    rows = (
        [quadratic_sum(ring, left) if left is right else combine(left, right) for right in columns]
        for left in columns
    )
    return sum(weight * combine(weights, row) for weight, row in zip(weights, rows, strict=False))
