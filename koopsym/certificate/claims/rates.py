"""How fast a polynomial decreases along the closed loop, for the model and for the worst covered system."""

from collections.abc import Sequence
from typing import Any

from flint import fmpq

from koopsym.certificate.claims.claim import Claim, Domain
from koopsym.certificate.plant import Columns, combine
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
        errors = [combine(weights, generator) for generator in ball.generators]
        is_known = all(isinstance(error, Poly) for error in errors)
        squares = quadratic_sum(poly.ring, errors) if is_known else sum(error * error for error in errors)
        total = total - (multiply(slope, slope) * balance + squares * balance**-1) * fmpq(1, 2)
    changes = tuple(decrease(poly, columns, weights) for columns in plant.perturbations)
    return Claim(name, Domain.REGION, total, changes)
