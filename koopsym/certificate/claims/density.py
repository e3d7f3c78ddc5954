"""Rantzer's condition ∇·(ρf) > 0 for ρ = a/b^α, under which almost every start converges.

Beside a Lyapunov function it is stated for the model alone, and nothing can escape. A Lyapunov function
may also stand without it: a zero pole beside a stable one leaves no density, as p < 0 along the slow mode.
"""

from collections.abc import Iterator
from typing import Any

from koopsym.certificate.claims.claim import Check, Claim, Domain, Requirement, check
from koopsym.certificate.claims.rates import decrease
from koopsym.certificate.plant import Columns, closed_loop, combine
from koopsym.polynomials import degree
from koopsym.polynomials.rings import multiply, to_coefficient


class RantzerDensity(Requirement):
    @property
    def alpha(self) -> Any:
        """None if there is no density."""
        return self.statement.density and self.statement.density.alpha

    def applies(self) -> bool:
        return self.alpha is not None

    def p(self, columns: Columns) -> Any:
        """b ∇·v − α ∇b·v, from ∇·(wf) = w ∇·f + f·∇w for each field f and its weight w."""
        b = self.statement.b
        total = decrease(b, columns, self.weights) * to_coefficient(self.alpha)
        for field, weight in zip(columns, self.weights, strict=True):
            factors = [weight, *(weight.diff(index) for index in range(b.ring.ngens))]
            total = total + combine(factors, [multiply(b, f) for f in (field.divergence, *field.components)])
        return total

    def inequalities(self) -> Iterator[Claim]:
        """p ≥ 0 and, where it stands alone on a region, an inward flow on the boundary."""
        b, plant, alone = self.statement.b, self.statement.plant, not self.statement.every_start
        changes = tuple(map(self.p, plant.perturbations)) if alone else ()
        yield Claim("density", Domain.REGION, self.p(plant.nominal), changes, nonzero=True, symbol="p")
        is_level_of_b = self.statement.border is None or self.statement.border.function is None
        if alone and self.statement.level is not None and is_level_of_b:
            flow, *others = (decrease(b, f, self.weights) for f in (plant.nominal, *plant.perturbations))
            yield Claim("invariance", Domain.BOUNDARY, flow, tuple(others), (b.ring.one,), symbol="J")

    def checks(self) -> Iterator[Check]:
        """Where it stands alone on the whole space, ρf/|x| must be integrable at infinity."""
        b, plant = self.statement.b, self.statement.plant
        if self.statement.level is None and not (self.statement.every_start or self.statement.angles):
            fields = (closed_loop(columns, self.weights) for columns in (plant.nominal, *plant.perturbations))
            left = self.alpha * degree(b)
            right = b.ring.ngens + max(degree(entry) for field in fields for entry in field) - 1
            yield check(
                "integrability", left > right, f"α·deg b = {left} must exceed n + deg v − 1 = {right}"
            )
