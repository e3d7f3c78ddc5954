"""Real equations: a polynomial model encloses them, or clears their denominators."""

import sympy as sp

from koopsym.certificate.claims import enclosure
from koopsym.certificate.equations import Approximation, Equations
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.sections.statement import stated_dynamics
from koopsym.export.document.typeset.blocks import Block, Display, Equation, Paragraph, inline, listed, prose
from koopsym.export.document.typeset.formulas import MOST_TERMS, WORKING_DIGITS, is_short, number_text
from koopsym.export.document.typeset.notation import STATE
from koopsym.polynomials.rings import monomial_expression

_MOST_APPROXIMATIONS = 12
_MODEL = r"the polynomial model that $\mathbf{F}$ and $\mathbf{G}$ denote from here on"


class RealEquations(Wording):
    kind = enclosure.Enclosure

    def applies(self) -> bool:
        return isinstance(self.record.equations, Equations)

    def derivation(self) -> list[Block]:
        record, n, equations = self.record, self.n, self.record.equations
        assert isinstance(equations, Equations)
        model = stated_dynamics(record.model, n)
        if not equations.approximations:
            if (denominator := record.plant.denominator) is None or denominator == 1:
                return [prose(f"Multiplied out, the equations are {_MODEL}:"), *model]
            return [
                prose("The equations have the common denominator"),
                self.working((n.denominator, denominator.as_expr())),
                prose(
                    f"Where ${n.denominator}$ is positive, multiplying by it changes the speed along each "
                    f"path and nothing else; and ${n.denominator}(0) = 1$ keeps the linearisation. That "
                    f"gives {_MODEL}:"
                ),
                *model,
            ]
        shown = equations.approximations[:_MOST_APPROXIMATIONS]
        blocks: list[Block] = [
            prose(
                rf"The rate $\dot{{{STATE}}}$ is a polynomial plus $\sum_{{k}} \mathsf{{g}}_{{k}}"
                r"\mathbf{t}_{k}$. Where $\mathbf{t}_{k}$ is constant, $\mathsf{g}_{k}$ is shifted to be "
                "zero at the equilibrium, where the rate is exactly zero. Ball arithmetic shows that "
                rf"{'on the box below, ' * any(equations.box)}each $\mathsf{{g}}_{{k}}$ is smooth and within "
                r"$\mathsf{r}_{k}$ of the polynomial $\mathsf{q}_{k}$:"
            ),
            *(self._approximation(equations, entry, k) for k, entry in enumerate(shown, 1)),
        ]
        if omitted := len(equations.approximations) - len(shown):
            blocks.append(prose(f"The file result.json holds the other {omitted}."))
        if sides := self._box(equations):
            blocks.append(Paragraph((*inline("The box is "), *listed(sides), ".")))
        return [
            *blocks,
            prose(rf"With each $\mathsf{{q}}_{{k}}$ for $\mathsf{{g}}_{{k}}$, this is {_MODEL}:"),
            *model,
        ]

    def _approximation(self, equations: Equations, entry: Approximation, k: int) -> Display:
        system, n, term = self.record.system, self.n, entry.term
        function = n.formulas.equation(rf"\mathsf{{g}}_{{{k}}}", equations.function(entry), most=MOST_TERMS)
        sizes = [""]
        if entry.order:
            power = f"^{{{entry.order}}}" * (entry.order > 1)
            sizes = [rf"\,|{n.deviations[system.states[j]]}|{power}" for j in term.states]
        if term.is_drift and equations.function(entry).xreplace(dict.fromkeys(system.states, sp.S.Zero)) != 0:
            function = function._replace(terms=[*function.terms, (r"- \text{const}",)])
        exact = all(is_short(bound, WORKING_DIGITS) for bound in entry.bounds)
        parts = (number_text(bound, exact) + size for bound, size in zip(entry.bounds, sizes, strict=True))
        factor = monomial_expression(system.states, term.factor) * (1, *system.inputs)[term.column]
        return Display(
            [
                function,
                n.formulas.vector(rf"\mathbf{{t}}_{{{k}}}", [share * factor for share in term.direction]),
                *self.working((rf"\mathsf{{q}}_{{{k}}}", entry.polynomial.as_expr())).equations,
                Equation(
                    rf"\mathsf{{r}}_{{{k}}}",
                    [("+ " * (j > 0) + part,) for j, part in enumerate(parts)],
                    exact,
                ),
            ]
        )

    def _box(self, equations: Equations) -> list[str]:
        sides = zip(self.record.model.states, equations.box, strict=True)
        return [
            rf"{number_text(ends[0])} \le {self.n.deviations[state]} \le {number_text(ends[1])}"
            for state, ends in sides
            if ends
        ]

    def proof(self) -> list[Block]:
        n, equations, blocks = self.n, self.record.equations, list[Block]()
        assert isinstance(equations, Equations)
        requirement = enclosure.Enclosure(self.record, self.record.weights())
        if shown := self.identities.shown(requirement.denominator()):
            text = f"${n.denominator} > 0$ {self.where}, so the equations as printed have no pole there:"
            blocks += [prose(text, "Denominator."), *shown]
        if box := list(requirement.box()):
            shown, text = self.identities.shown(box), f"${n.region}$ lies in the box. "
            if any(claim.name not in self.record.proofs for claim in box):
                text += "The extent of an ellipsoid along an axis has a formula, which was compared exactly. "
            if shown:
                text += (
                    r"The product $\mathsf{B}_{j}$ of the room on either side of state $j$ is non-negative "
                    f"{self.where}:"
                )
            blocks += [prose(text.strip(), "Box."), *shown]
        return blocks
