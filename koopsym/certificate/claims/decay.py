"""Every pole of the linearised closed loop lies left of −rate, for every covered system."""

from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp

from koopsym.certificate.claims.claim import Check, Claim, Domain, Requirement, check
from koopsym.certificate.claims.rates import least_decrease
from koopsym.certificate.plant import closed_loop
from koopsym.certificate.proof import definiteness
from koopsym.certificate.stability import jacobian, poles_left_of, quadratic_form
from koopsym.certificate.statement import Statement
from koopsym.errors import InputError
from koopsym.polynomials import Poly
from koopsym.polynomials.rings import constant_term, homogeneous_part, to_coefficient


def decay(statement: Statement, weights: Sequence[Any], rate: sp.Rational) -> Claim:
    """ḃ < −2·rate·b next to the equilibrium."""
    claim = least_decrease("decrease", statement.b, statement, weights)
    excess = claim.nominal - weights[0] * (statement.b * to_coefficient(2 * rate))
    return claim._replace(name="decay", domain=Domain.EQUILIBRIUM, nominal=excess, symbol="K")


def quadratic_part(claim: Claim, statement: Statement) -> Claim:
    """A claim at the equilibrium in the form that is proved: its quadratic part is positive definite."""
    form, *changes = (_part(poly, 2) for poly in (claim.nominal, *claim.perturbations))
    return Claim(claim.name, Domain.EVERYWHERE, form, (*changes,), statement.b.ring.gens, symbol=claim.symbol)


class Decay(Requirement):
    def applies(self) -> bool:
        return self.statement.decay_rate is not None

    def inequalities(self) -> Iterator[Claim]:
        """For one known linearisation Routh's test decides, and b need not show the rate."""
        if not all(isinstance(weight, Poly) for weight in self.weights) or self.is_uncertain():
            yield decay(self.statement, self.weights, self.statement.decay_rate)

    def claims(self) -> Iterator[Claim]:
        if self.is_uncertain():
            yield from (quadratic_part(claim, self.statement) for claim in self.inequalities())

    def checks(self) -> Iterator[Check]:
        """Routh's test on the model. Where "decay" is claimed, b must be its Lyapunov function."""
        statement, rate = self.statement, self.statement.decay_rate
        if rate is None or rate < 0:
            raise InputError("the decay rate must not be negative")
        loop = jacobian(closed_loop(statement.plant.nominal, self.weights))
        fast = poles_left_of(loop, rate * constant_term(self.weights[0]))
        fast = fast and (not self.is_uncertain() or definiteness(quadratic_form(statement.b)) == 1)
        yield check("decay rate", fast, f"the linearisation's poles are not left of -{rate}")

    def is_uncertain(self) -> bool:
        """Whether the covered systems may differ in the closed loop's linear terms."""
        plant = self.statement.plant
        is_mixed = self.statement.family is not None and len(self.statement.family.members) > 1
        rates = (rate for columns in plant.perturbations for rate in closed_loop(columns, self.weights))
        return bool(plant.errors) or is_mixed or any(_part(rate, 1) for rate in rates)


def _part(poly: Any, order: int) -> Any:
    """The terms of one degree, also of a polynomial with unknown coefficients."""
    if isinstance(poly, Poly):
        return homogeneous_part(poly, order)
    return poly.map(lambda part: homogeneous_part(part, order))
