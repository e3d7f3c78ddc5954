"""Angles on circles, and a region that is not a sublevel set of b."""

from koopsym.certificate.claims import border
from koopsym.certificate.claims.claim import Claim, Domain
from koopsym.certificate.wording.facts import cleared_denominator
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.sections.intervals import named
from koopsym.export.document.sections.sets import variables
from koopsym.export.document.typeset.blocks import Block, prose
from koopsym.export.document.typeset.notation import FIELD
from koopsym.systems.intervals import joined


class OnCircles(Wording):
    """It opens the proof, as every later step is in its variables."""

    kind = border.Bordered

    def applies(self) -> bool:
        return bool(self.record.angles)

    def own(self, claims: list[Claim]) -> list[Claim]:
        return [claim for claim in claims if claim.name == "denominator"]

    def sketch(self) -> str:
        record, n = self.record, self.n
        angle, s, h = n.deviations[record.angles[0]], *n.circles[record.angles[0]]
        text = (
            f"All polynomials are in {variables(record, n)}. On the circle, ${s}^{{2}} + {h}^{{2}} = 2{h}$. "
            rf"Volumes and derivatives are taken in ${angle}$, by $\partial_{{{angle}}} = "
            rf"(1 - {h})\,\partial_{{{s}}} + {s}\,\partial_{{{h}}}$"
            + ("; likewise for each angle." if len(record.angles) > 1 else ".")
        )
        if self.is_cleared:
            text += f" The equations’ common denominator ${n.denominator}$ is positive {self.where}."
        return text

    def derivation(self) -> list[Block]:
        if d := cleared_denominator(self.record):
            return [prose(f"{self.sketch()} It is"), self.working((self.n.denominator, d.as_expr()))]
        return [prose(self.sketch())]

    def proof(self) -> list[Block]:
        n = self.n
        equations = joined((f"${equation}$" for equation in n.circle_equations), "or")
        text = (
            f"Each identity holds between polynomials in {variables(self.record, n)}. A multiple of "
            f"{equations} is zero at every state, so its factor "
            f"${n.free}_{{{n.k}}}$ may have any sign."
        )
        blocks: list[Block] = [prose(text, "Circles.")]
        if shown := self.identities.shown(self.claims):
            text = f"${n.denominator} > 0$ {self.where}, so the equations have no pole there:"
            blocks += [prose(text, "Denominator."), *shown]
        return blocks


class Bordered(Wording):
    kind = border.Bordered

    def own(self, claims: list[Claim]) -> list[Claim]:
        ranked = sorted(claims, key=lambda claim: claim.domain is Domain.BOUNDARY)
        return [claim for claim in ranked if claim.name != "denominator"]

    def sketch(self) -> str:
        n = self.n
        if self.record.level is None:
            return self._compact()
        text = rf"{self._compact()} On its edge ${n.height} = {n.level}$ we have $\dot{{{n.height}}} < 0$"
        if not n.holes:
            return f"{text}, so no solution leaves ${n.region}$."
        index = f"_{{{n.k}}}" * (len(n.holes) > 1)
        return (
            rf"{text}, and on {'each' if index else 'the'} hole’s edge ${n.hole}{index} = 0$ we have "
            rf"$\dot{{{n.hole}}}{index} > 0$. So the flow points strictly inwards, even at a corner, and no "
            f"solution leaves ${n.region}$ or reaches a hole’s edge."
        )

    def _compact(self) -> str:
        record, n = self.record, self.n
        free = [x for x in record.model.states if x not in record.angles]
        if record.level is None:
            return "Every state is an angle, so the whole space is compact."
        reason = f"${n.b}$ grows without bound"
        if not free:
            reason = "every state is an angle"
        elif n.height != n.b:
            reason = f"{named(free, n)} {'are' if len(free) > 1 else 'is'} bounded on it"
        if n.holes:
            return (
                f"Each inequality on ${n.region}$ holds on its edges too. With them ${n.region}$ is "
                f"compact, since {reason}."
            )
        return f"The set ${n.region}$ is compact, since {reason}."

    def proof(self) -> list[Block]:
        record, n, identities = self.record, self.n, self.identities
        text, bounds = self._compact(), [claim for claim in self.claims if claim.name.startswith("bounded.")]
        if bounds:
            assert record.border is not None
            rows = (x for x in enumerate(record.model.states, 1) if x[1] not in record.angles)
            rooms = [
                rf"$\mathsf{{B}}_{{{k}}} {n.formulas.equals(size**2)} - {{{n.deviations[x]}}}^{{2}}$"
                for (k, x), size in zip(rows, record.border.reach, strict=True)
            ]
            text += f" Indeed, {joined(rooms)} {'are' if len(rooms) > 1 else 'is'} non-negative there:"
        blocks = [prose(text, "Compactness."), *identities.shown(bounds)]
        if record.level is None:
            return blocks
        edges = [entry.claim for entry in identities if entry.claim.domain is Domain.BOUNDARY]
        text = f"On the edge ${n.height} = {n.level}$, "
        if any(claim.edge == 0 for claim in edges):
            text += rf"the rate $\mathsf{{J}} = -\nabla {n.height}\cdot{FIELD}$ is strictly positive."
        else:
            text += f"${n.b}$ decreases, as shown above."
        if n.holes:
            hole, index = (f"{n.hole}_{{{n.k}}}", n.k) if len(n.holes) > 1 else (n.hole, 1)
            text += (
                rf" On the edge ${hole} = 0$, the rate $\mathsf{{J}}_{{{index}}} = \nabla {hole}\cdot{FIELD}"
                "$ is strictly positive. Each edge includes its corners."
            )
        text += f" So no solution leaves ${n.region}$" + " or reaches a hole’s edge" * bool(n.holes)
        return [*blocks, prose(text + (":" if edges else "."), "Invariance."), *identities.shown(edges)]
