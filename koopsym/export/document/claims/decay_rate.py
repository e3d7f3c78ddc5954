"""The linearised closed loop decays at a given rate."""

import sympy as sp

from koopsym.export.document.claims.base import Wording
from koopsym.export.document.typeset.blocks import Block, prose
from koopsym.export.document.typeset.formulas import equals
from koopsym.export.document.typeset.notation import FIELD
from koopsym.polynomials.latex import latex_number


class DecayRate(Wording):
    def applies(self) -> bool:
        return self.record.decay_rate is not None

    def theorem(self) -> str:
        bound = latex_number(-sp.Rational(self.record.decay_rate))
        return f"Every pole of the linearisation at the equilibrium has a real part below ${bound}$."

    def proof(self) -> list[Block]:
        n, shown = self.n, self.identities.shown("decay")
        text = "Routh’s test, in exact arithmetic, places the poles of the model’s linearisation."
        if shown:
            text += (
                rf" Moreover $\mathsf{{D}}$, the quadratic part of $-\nabla {n.b}\cdot{FIELD} - "
                rf"2{n.decay}\,{n.a}\,{n.b}$ at the rate ${n.decay} {equals(self.record.decay_rate)}$, is "
                f"positive definite, so the quadratic part of ${n.b}$ bounds the poles:"
            )
        return [prose(text, "Decay rate."), *shown]
