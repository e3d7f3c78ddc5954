"""What every certificate rests on: an equilibrium, a > 0, and a positive definite b."""

from collections.abc import Iterator

from koopsym.certificate.claims.claim import Check, Claim, Domain, Requirement, check
from koopsym.certificate.plant import closed_loop, combine
from koopsym.certificate.stability import is_ellipsoid
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.rings import constant_term, lowest_degree


class Setting(Requirement):
    def inequalities(self) -> Iterator[Claim]:
        """a > 0. A search draws b from positive definite polynomials, so it need not ask for that."""
        a, one = self.weights[0], self.statement.b.ring.one
        is_constant = isinstance(a, Poly) and degree(a) == 0 and constant_term(a) > 0
        yield Claim("a", Domain.REGION, a, strict=(one,), evident=is_constant, symbol="a")

    def claims(self) -> Iterator[Claim]:
        yield from self.inequalities()
        b = self.statement.b
        # Integrability needs b to grow at its full degree in every direction.
        is_integrated = self.statement.level is None and not (
            self.statement.every_start or self.statement.angles
        )
        top = tuple(x ** max(degree(b) // 2, 1) for x in b.ring.gens) if is_integrated else ()
        yield Claim("b", Domain.EVERYWHERE, b, strict=top, definite=True, evident=is_ellipsoid(b), symbol="b")

    def checks(self) -> Iterator[Check]:
        """Every covered system is at rest at 0, where b has its zero."""
        plant, b, weights = self.statement.plant, self.statement.b, self.weights
        rates = [x for fields in (plant.nominal, *plant.perturbations) for x in closed_loop(fields, weights)]
        for ball in plant.errors:
            if any(map(constant_term, ball.direction)):
                rates += [combine(weights, generator) for generator in ball.generators]
        yield check("equilibrium", not any(map(constant_term, rates)), "the closed loop is not at rest at 0")
        yield check("b(0) = 0", lowest_degree(b) >= 2, "b has a constant or linear term, or is zero")
