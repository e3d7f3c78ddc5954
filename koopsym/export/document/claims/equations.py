"""Real equations: a polynomial model encloses them, or clears their denominators."""

import sympy as sp

from koopsym.certificate.claims import enclosure
from koopsym.certificate.equations import Approximation, Equations
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.sections.system import stated_dynamics
from koopsym.export.document.sections.written import with_named_divisors
from koopsym.export.document.typeset.blocks import Block, Display, Equation, Paragraph, inline, listed, prose
from koopsym.export.document.typeset.formulas import MOST_TERMS, WORKING_DIGITS
from koopsym.export.document.typeset.notation import STATE
from koopsym.polynomials.rings import monomial_expression

_MOST_APPROXIMATIONS = 12
_MODEL = r"the polynomial model that $\mathbf{F}$ and $\mathbf{G}$ denote from here on"
_CLOSED_MODEL = r"the closed loop’s polynomial model, which $\mathbf{F}$ denotes from here on"


class RealEquations(Wording):
    kind = enclosure.Enclosure

    def applies(self) -> bool:
        return isinstance(self.record.equations, Equations)

    def sketch(self) -> str:
        record, equations, sentences = self.record, self.record.equations, []
        assert isinstance(equations, Equations)
        enclosures = [member.equations for member in record.family.members] if record.family else [equations]
        cleared = [member.plant.denominator not in (None, 1) for member in record.members]
        if any(cleared):
            text = (
                f"The equations’ common denominator ${self.n.denominator}$ is positive {self.where}. "
                "Multiplying by it changes only the speed along each path, and gives a polynomial model."
            )
            others = f" Where none is cleared, ${self.n.denominator} = 1$."
            sentences.append(text + others * (not all(cleared)))
        if any(each.approximations for each in enclosures):
            where = f"On a box that contains ${self.n.region}$" if any(equations.box) else "Everywhere"
            sentences.append(
                f"{where}, the equations are smooth and differ from a polynomial model by errors that ball "
                "arithmetic bounds."
            )
        return " ".join(sentences)

    def derivation(self) -> list[Block]:
        record, n, equations = self.record, self.n, self.record.equations
        assert isinstance(equations, Equations)
        model, name = stated_dynamics(record.model, n), _CLOSED_MODEL if record.is_closed else _MODEL
        if not equations.approximations:
            if (denominator := record.plant.denominator) is None or denominator == 1:
                return [prose(f"Multiplied out, the equations are {name}:"), *model]
            return [
                prose("The equations have the common denominator"),
                self.working((n.denominator, denominator.as_expr())),
                prose(
                    f"Where ${n.denominator}$ is positive, multiplying by it changes the speed along each "
                    f"path and nothing else; and ${n.denominator}(0) = 1$ keeps the linearisation. That "
                    f"gives {name}:"
                ),
                *model,
            ]
        shown = equations.approximations[:_MOST_APPROXIMATIONS]
        functions, formulas, divisors = with_named_divisors(
            list(map(equations.function, shown)), n.formulas, r"\mathsf{d}"
        )
        lines = [
            formulas.equation(rf"\mathsf{{g}}_{{{k}}}", g, most=MOST_TERMS)
            for k, g in enumerate(functions, 1)
        ]
        blocks: list[Block] = [
            prose(
                rf"The rate $\dot{{{STATE}}}$ is a polynomial plus $\sum_{{{n.k}}} \mathsf{{g}}_{{{n.k}}}"
                rf"\mathbf{{t}}_{{{n.k}}}$. Where $\mathbf{{t}}_{{{n.k}}}$ is constant, "
                rf"$\mathsf{{g}}_{{{n.k}}}$ is shifted to be zero at the equilibrium, where the rate is "
                f"exactly zero. Ball arithmetic shows that {'on the box below, ' * any(equations.box)}each "
                rf"$\mathsf{{g}}_{{{n.k}}}$ is smooth and within $\mathsf{{r}}_{{{n.k}}}$ of the polynomial "
                rf"$\mathsf{{q}}_{{{n.k}}}$:"
            ),
            *(self._approximation(equations, entry, k, lines[k - 1]) for k, entry in enumerate(shown, 1)),
        ]
        blocks += [prose("where"), Display(divisors)] if divisors else []
        if omitted := len(equations.approximations) - len(shown):
            blocks.append(prose(f"The file result.json holds the other {omitted}."))
        if sides := self._box(equations):
            blocks.append(Paragraph((*inline("The box is "), *listed(sides), ".")))
        return [
            *blocks,
            prose(rf"With each $\mathsf{{q}}_{{{n.k}}}$ for $\mathsf{{g}}_{{{n.k}}}$, this is {name}:"),
            *model,
        ]

    def _approximation(
        self, equations: Equations, entry: Approximation, k: int, function: Equation
    ) -> Display:
        system, n, term = self.record.system, self.n, entry.term
        sizes = [""]
        if entry.order:
            power = f"^{{{entry.order}}}" * (entry.order > 1)
            sizes = [rf"\,|{n.deviations[system.states[j]]}|{power}" for j in term.states]
        if term.is_drift and equations.function(entry).xreplace(dict.fromkeys(system.states, sp.S.Zero)) != 0:
            function = function._replace(terms=[*function.terms, (r"- \text{const}",)])
        exact = n.formulas.is_exact(entry.bounds, WORKING_DIGITS)
        parts = (
            n.formulas.number(bound, exact) + size for bound, size in zip(entry.bounds, sizes, strict=True)
        )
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
        n, sides = self.n, []
        for state, ends in zip(self.record.model.states, equations.box, strict=True):
            if ends:
                exact = n.formulas.is_exact(ends)
                low, high = (n.formulas.number(end, exact) for end in ends)
                side = rf"{low} \le {n.deviations[state]} \le {high}"
                sides.append(side + r"\text{ (rounded)}" * (not exact))
        return sides

    def proof(self) -> list[Block]:
        n, equations, blocks = self.n, self.record.equations, list[Block]()
        assert isinstance(equations, Equations)
        requirement = enclosure.Enclosure(self.record, self.record.weights())
        if shown := self.identities.shown(requirement.denominator()):
            subject = "this field has" if self.record.family else "the equations as printed have"
            text = f"${n.denominator} > 0$ {self.where}, so {subject} no pole there:"
            blocks += [prose(text, "Denominator."), *shown]
        if box := list(requirement.box()):
            shown, text = self.identities.shown(box), f"${n.region}$ lies in the box. "
            if any(claim.name not in self.record.proofs for claim in box):
                text += "The extent of an ellipsoid along an axis has a formula, which was compared exactly. "
            if shown:
                text += (
                    rf"The product $\mathsf{{B}}_{{{n.j}}}$ of the room on either side of state ${n.j}$ is "
                    f"non-negative {self.where}:"
                )
            blocks += [prose(text.strip(), "Box."), *shown]
        return blocks
