"""What every certificate rests on: an equilibrium, a > 0, a definite b, and a model that holds there."""

from collections.abc import Iterator, Sequence

from flint import fmpq

from koopsym.certificate.claims.claim import Check, Claim, Domain, check
from koopsym.certificate.plant import Weight, closed_loop, columns_of, combine
from koopsym.certificate.proof import definiteness
from koopsym.certificate.stability import quadratic_form
from koopsym.certificate.statement import Statement
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.rings import constant_term, lowest_degree, to_coefficient


def claims(statement: Statement, weights: Sequence[Weight]) -> Iterator[Claim]:
    """a, b, any cleared denominator, and that the region stays where the equations are enclosed."""
    b, a, one = statement.b, weights[0], statement.b.ring.one
    is_ellipsoid = lowest_degree(b) == degree(b) == 2 and definiteness(quadratic_form(b)) == 1
    is_constant = isinstance(a, Poly) and degree(a) == 0 and constant_term(a) > 0
    yield Claim("a", Domain.REGION, a, strict=(one,), evident=is_constant)
    # Integrability needs b to grow at its full degree in every direction.
    is_integrated = statement.level is None and not statement.every_start
    top = tuple(x ** max(degree(b) // 2, 1) for x in b.ring.gens) * is_integrated
    yield Claim("b", Domain.EVERYWHERE, b, strict=top, definite=True, evident=is_ellipsoid)
    if (denominator := statement.plant.denominator) is not None and denominator != one:
        yield Claim("denominator", Domain.REGION, denominator, strict=(one,))
    for number, reach in enumerate(statement.plant.reaches, start=1):
        yield Claim(f"reach.{number}", Domain.REGION, reach)
    if statement.equations:
        for index, (x, ends) in enumerate(zip(b.ring.gens, statement.equations.box, strict=True)):
            if ends is not None:
                low, high = map(to_coefficient, ends)
                evident = is_ellipsoid and _fits(statement, index, min(-low, high))
                yield Claim(f"box.{index + 1}", Domain.REGION, (x - low) * (high - x), evident=evident)


def _fits(statement: Statement, index: int, room: fmpq) -> bool:
    """An ellipsoid xᵀPx ≤ level reaches √(level·P⁻¹ᵢᵢ) along axis i."""
    if statement.level is None or room <= 0:
        return False
    return bool(to_coefficient(statement.level) * quadratic_form(statement.b).inv()[index, index] <= room**2)


def checks(statement: Statement, weights: Sequence[Poly]) -> Iterator[Check]:
    """Every covered system is at rest at 0, where b has its zero, and the model encloses any equations."""
    plant = statement.plant
    rates = [x for columns in (plant.nominal, *plant.perturbations) for x in closed_loop(columns, weights)]
    for ball in plant.errors:
        if any(map(constant_term, ball.direction)):
            rates += [combine(weights, generator) for generator in ball.generators]
    yield check("equilibrium", not any(map(constant_term, rates)), "the closed loop is not at rest at 0")
    yield check("b(0) = 0", lowest_degree(statement.b) >= 2, "b has a constant or linear term, or is zero")
    if statement.equations:
        same = plant.nominal == columns_of(statement.model)
        same &= plant.denominator is None or constant_term(plant.denominator) == 1
        yield check("approximation", same, "the model is not the polynomial part of the equations")
        yield from (check(*outcome) for outcome in statement.equations.checks())
