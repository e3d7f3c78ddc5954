"""Every pole of the linearised closed loop lies left of −rate, for every covered system."""

from collections.abc import Iterator, Sequence
from typing import Any

import sympy as sp

from koopsym.certificate.claims.claim import Check, Claim, Domain, check
from koopsym.certificate.claims.rates import least_inflow
from koopsym.certificate.plant import Weight, closed_loop
from koopsym.certificate.proof import definiteness
from koopsym.certificate.stability import jacobian, poles_left_of, quadratic_form
from koopsym.certificate.statement import Statement
from koopsym.polynomials import Poly
from koopsym.polynomials.rings import constant_term, homogeneous_part, to_coefficient


def decay(statement: Statement, weights: Sequence[Weight], rate: sp.Rational) -> Claim:
    """The quadratic part of b falls faster than 2·rate along the linearised closed loop."""
    b = statement.b
    fall = least_inflow("decay", b, statement, weights, "decrease")
    nominal = fall.nominal - weights[0] * (b * to_coefficient(2 * rate))
    changes = tuple(_part(change, 2) for change in fall.perturbations)
    return Claim("decay", Domain.EVERYWHERE, _part(nominal, 2), changes, b.ring.gens)


def claims(statement: Statement, weights: Sequence[Weight]) -> Iterator[Claim]:
    """For a single linearisation Routh's test decides, with no need for a proof."""
    if is_uncertain(statement, weights):
        yield decay(statement, weights, statement.decay_rate)


def checks(statement: Statement, weights: Sequence[Poly]) -> Iterator[Check]:
    """Routh's test on the model. Where "decay" is claimed, b must be its Lyapunov function."""
    rate, loop = statement.decay_rate, jacobian(closed_loop(statement.plant.nominal, weights))
    fast = poles_left_of(loop, rate * constant_term(weights[0]))
    fast = fast and (not is_uncertain(statement, weights) or definiteness(quadratic_form(statement.b)) == 1)
    yield check("decay rate", fast, f"the linearisation's poles are not left of -{rate}")


def is_uncertain(statement: Statement, weights: Sequence[Weight]) -> bool:
    """Whether the covered systems may differ in the closed loop's linear terms."""
    rates = (rate for columns in statement.plant.perturbations for rate in closed_loop(columns, weights))
    return bool(statement.plant.errors) or any(_part(rate, 1) for rate in rates)


def _part(poly: Any, order: int) -> Any:
    """The terms of one degree, also of a polynomial with unknown coefficients."""
    if isinstance(poly, Poly):
        return homogeneous_part(poly, order)
    return poly.map(lambda part: homogeneous_part(part, order))
