"""A region with holes, or on circles: it is compact, holds the equilibrium, and no trajectory leaves it.

On each part of its border the flow points strictly inwards, corners included. Backwards in time it therefore
leaves the region from there, so a start that is off the holes' edges never reaches one.
"""

from collections.abc import Iterator

from koopsym.certificate.claims.claim import Check, Claim, Domain, Requirement, check
from koopsym.certificate.claims.rates import decrease
from koopsym.errors import InputError
from koopsym.polynomials.rings import constant_term, to_coefficient


class Bordered(Requirement):
    def inequalities(self) -> Iterator[Claim]:
        """An inward flow on each edge that b does not answer for."""
        statement, plant, one = self.statement, self.statement.plant, self.statement.ring.one
        for edge, side in enumerate(statement.sides):
            if edge or (statement.border and statement.border.function is not None):
                flow, *others = (
                    decrease(-side, f, self.weights) for f in (plant.nominal, *plant.perturbations)
                )
                name, symbol = (f"invariance.{edge}", f"J_{{{edge}}}") if edge else ("invariance", "J")
                yield Claim(name, Domain.BOUNDARY, flow, tuple(others), (one,), symbol=symbol, edge=edge)

    def claims(self) -> Iterator[Claim]:
        yield from self.inequalities()
        statement, ring = self.statement, self.statement.ring
        if statement.angles and (d := statement.plant.denominator) not in (None, 1):
            yield Claim("denominator", Domain.REGION, d, strict=(ring.one,), symbol="d")
        if statement.border and statement.border.function is not None:
            free = [k for k, x in enumerate(statement.model.states) if x not in statement.angles]
            if len(free) != len(statement.border.reach):
                raise InputError('"reach" needs a bound for each state that is no angle')
            for k, size in zip(free, statement.border.reach, strict=True):
                room = to_coefficient(size**2) - ring.gens[k] ** 2
                yield Claim(f"bounded.{k + 1}", Domain.REGION, room, symbol=f"B_{{{k + 1}}}")

    def checks(self) -> Iterator[Check]:
        it = self.statement
        others = bool(it.family or it.cost or it.saturate or it.plant.errors)
        if it.angles:
            others |= bool(it.equations or it.loop or it.decay_rate is not None)
            is_compact = it.level is not None or len(it.angles) == len(it.model.states)
            yield check("compact", is_compact, "a state that is no angle needs a region to bound it")
        if others or (it.border and (it.level is None or (it.border.function is not None and not it.angles))):
            raise InputError(
                "angles, or a region with holes, are stated with something that they do not go with"
            )
        is_inside = all(constant_term(side) > 0 for side in it.sides)
        yield check("target", is_inside, "the equilibrium is not strictly inside the region")
