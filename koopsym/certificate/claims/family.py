"""What is claimed of the plant holds at each vertex of its family, and so for every value of its parameters.

At each state the true field, with the inputs of a law that is part of it, is a convex combination of the
vertices' own. The rates of b and of a cost's bounds are linear in the field, a limit is linear in the input,
and the running cost is convex in it. So each inequality carries over.
"""

from collections.abc import Iterator

from koopsym.certificate.claims.claim import Check, Claim, Requirement, check
from koopsym.certificate.claims.decay import Decay
from koopsym.certificate.claims.decrease import Decrease
from koopsym.certificate.claims.enclosure import Enclosure
from koopsym.certificate.claims.limits import InputLimits
from koopsym.certificate.claims.setting import Setting
from koopsym.certificate.family import Family
from koopsym.certificate.family.ranges import stays_within
from koopsym.certificate.statement import Statement
from koopsym.polynomials.atoms import is_zero
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rewriting import substituted


class Vertices(Requirement):
    @property
    def family(self) -> Family:
        """The statement's."""
        assert self.statement.family is not None
        return self.statement.family

    def _requirements(self, member: Statement) -> list[Requirement]:
        kinds: list[type[Requirement]] = [InputLimits, Decrease, Decay]
        if member.cost:
            from koopsym.certificate.claims.cost import CostBounds

            kinds.append(CostBounds)
        return [each for kind in kinds if (each := kind(member, self.weights)).applies()]

    def inequalities(self) -> Iterator[Claim]:
        members = self.statement.members
        return _distinct(
            [[c for each in self._requirements(m) for c in each.inequalities()] for m in members]
        )

    def claims(self) -> Iterator[Claim]:
        def of(member: Statement) -> list[Claim]:
            own = (claim for each in self._requirements(member) for claim in each.claims())
            return [*Enclosure(member, self.weights).denominator(), *own]

        return _distinct(list(map(of, self.statement.members)))

    def checks(self) -> Iterator[Check]:
        statement, family, cover = self.statement, self.family, self.family.cover
        states, (middle, *_) = statement.model.states, family.members
        is_own = cover.written is statement.written and middle.equations is statement.equations
        is_own &= cover.law is None or cover.law == statement.controller
        yield check(
            "family", is_own and statement.every_start, "it is not a Lyapunov function's, for this plant"
        )
        stand_ins, box = cover.written.signed, dict(zip(states, middle.equations.box, strict=True))
        at_rest = all(is_zero(substituted(rate, stand_ins), states) for rate in cover.entries()[0])
        yield check("rest for every value", at_rest, "a parameter may move the equilibrium")
        for number, ((function, cell), ends) in enumerate(zip(cover.bounded, family.ranges, strict=True), 1):
            holds = stays_within(function, ends, {**box, **cell})
            yield check(f"range.{number}", holds, f"the range of {readable(function)} is not shown")
        for number, (member, own) in enumerate(zip(statement.members, family.members, strict=True)):
            found = [check(*outcome) for output in own.inputs for outcome in output.checks()]
            if number:  # the middle one is the statement itself
                found += (check(*outcome) for outcome in own.equations.checks())
                others = (Setting(member, self.weights), *self._requirements(member))
                found += (outcome for each in others for outcome in each.checks())
            failed = "; ".join(f"{each.name}: {each.detail}" for each in found if not each.passed)
            yield check(f"vertex.{number}", not failed, failed)


def _distinct(by_member: list[list[Claim]]) -> Iterator[Claim]:
    """Those that no earlier member has. The first member's are the statement's own."""
    seen = list(by_member[0])
    for number, claims in enumerate(by_member[1:], start=1):
        for claim in claims:
            if claim not in seen:
                seen.append(claim)
                symbol = f"{{{claim.symbol}}}^{{({number})}}"
                yield claim._replace(name=f"{claim.name}.vertex{number}", symbol=symbol, member=number)
