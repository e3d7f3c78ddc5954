"""The linearised closed loop decays at a given rate."""

import sympy as sp

from koopsym.certificate.claims import decay
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.typeset.blocks import Block, prose
from koopsym.export.document.typeset.formulas import equals
from koopsym.export.document.typeset.notation import FIELD
from koopsym.polynomials.latex import latex_number


class DecayRate(Wording):
    kind = decay.Decay

    def theorem(self) -> str:
        bound = latex_number(-sp.Rational(self.record.decay_rate))
        lead = "In continuous time with no delay, every" if self.record.loop else "Every"
        return f"{lead} pole of the linearisation at the equilibrium has a real part below ${bound}$."

    def proof(self) -> list[Block]:
        n, shown = self.n, self.identities.shown(self.claims)
        text = "Routh’s test, in exact arithmetic, places the poles of the model’s linearisation."
        if shown:
            rate = r"\mathsf{L}" if self.record.plant.errors else rf"-\nabla {n.b}\cdot{FIELD}"
            text += (
                rf" Moreover $\mathsf{{K}}$, the quadratic part of ${rate} - 2{n.decay}\,{n.a}\,{n.b}$ at "
                f"the rate ${n.decay} {equals(self.record.decay_rate)}$, is positive definite, so the "
                f"quadratic part of ${n.b}$ bounds the poles of every system that the theorem covers:"
            )
        return [prose(text, "Decay rate."), *shown]
