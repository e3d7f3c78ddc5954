"""The polynomial model encloses the real equations throughout the region.

A search imposes none of this: it keeps its region inside the box on which the enclosure holds.
"""

from collections.abc import Iterator

from flint import fmpq

from koopsym.certificate.claims.claim import Check, Claim, Domain, Requirement, check
from koopsym.certificate.plant import columns_of
from koopsym.certificate.stability import is_ellipsoid, quadratic_form
from koopsym.polynomials.rings import constant_term, to_coefficient


class Enclosure(Requirement):
    def claims(self) -> Iterator[Claim]:
        yield from self.denominator()
        for number, reach in enumerate(self.statement.plant.reaches, start=1):
            yield Claim(f"reach.{number}", Domain.REGION, reach, symbol=f"R_{{{number}}}")
        yield from self.box()

    def denominator(self) -> Iterator[Claim]:
        """A cleared denominator is positive."""
        if (d := self.statement.plant.denominator) is not None and d != 1:
            yield Claim("denominator", Domain.REGION, d, strict=(d.ring.one,), symbol="d")

    def box(self) -> Iterator[Claim]:
        """Each state stays between its ends."""
        assert self.statement.equations is not None
        states = zip(self.statement.b.ring.gens, self.statement.equations.box, strict=True)
        for number, (x, ends) in enumerate(states, start=1):
            if ends is not None:
                low, high = map(to_coefficient, ends)
                inside, fits = (x - low) * (high - x), self._fits(number - 1, min(-low, high))
                yield Claim(f"box.{number}", Domain.REGION, inside, evident=fits, symbol=f"B_{{{number}}}")

    def _fits(self, index: int, room: fmpq) -> bool:
        """An ellipsoid xᵀPx ≤ level reaches √(level·P⁻¹ᵢᵢ) along axis i."""
        b, level = self.statement.b, self.statement.level
        if level is None or room <= 0 or not is_ellipsoid(b):
            return False
        return bool(to_coefficient(level) * quadratic_form(b).inv()[index, index] <= room**2)

    def checks(self) -> Iterator[Check]:
        assert self.statement.equations is not None
        plant = self.statement.plant
        same = plant.nominal == columns_of(self.statement.model)
        same &= plant.denominator is None or constant_term(plant.denominator) == 1
        yield check("approximation", same, "the model is not the polynomial part of the equations")
        yield from (check(*outcome) for outcome in self.statement.equations.checks())
