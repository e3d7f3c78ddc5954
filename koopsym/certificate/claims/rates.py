"""How fast a polynomial falls along the closed loop, for the model and for the worst covered system."""

from collections.abc import Sequence
from typing import cast

from koopsym.certificate.claims.claim import Claim, Domain
from koopsym.certificate.plant import Columns, W, Weight, combine
from koopsym.certificate.proof import quadratic_sum
from koopsym.certificate.statement import Statement
from koopsym.errors import InputError
from koopsym.polynomials import Poly, lie_derivative
from koopsym.polynomials.rings import multiply, to_coefficient


def inflow(poly: Poly, columns: Columns, weights: Sequence[W]) -> W:
    """−∇poly·v."""
    return combine(weights, [-lie_derivative(field.components, poly) for field in columns])


def least_inflow(name: str, poly: Poly, statement: Statement, weights: Sequence[Weight], key: str) -> Claim:
    """The claim that −∇poly·v ≥ 0 in the region for every covered system, with the balances under `key`.

    An error ball adds g·e to the rate, with g = ∇poly·direction, and |g·e| ≤ (λg² + e²/λ)/2 for any λ > 0.
    """
    plant, balances = statement.plant, statement.balances.get(key, ())
    if len(balances) != len(plant.errors) or any(balance <= 0 for balance in balances):
        raise InputError(f'"{key}" needs a positive balance for each of {len(plant.errors)} error bounds')
    total = inflow(poly, plant.nominal, weights)
    for ball, balance in zip(plant.errors, map(to_coefficient, balances), strict=True):
        slope = lie_derivative(ball.direction, poly)
        total = total - multiply(slope, slope) * (balance / 2)
        errors = [combine(weights, generator) for generator in ball.generators]
        if not all(isinstance(error, Poly) for error in errors):
            raise InputError("the error bound depends on the law, so the claim is not linear in it")
        total = total - quadratic_sum(poly.ring, cast(list[Poly], errors)) * (1 / (2 * balance))
    changes = tuple(inflow(poly, columns, weights) for columns in plant.perturbations)
    return Claim(name, Domain.REGION, total, changes)
