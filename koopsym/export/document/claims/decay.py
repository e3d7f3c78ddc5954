"""The linearised closed loop decays at a given rate."""

import sympy as sp

from koopsym.certificate.claims import decay
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.typeset.blocks import Block, prose
from koopsym.export.document.typeset.notation import FIELD


class DecayRate(Wording):
    kind = decay.Decay

    def theorem(self) -> str:
        bound, values = self.n.formulas.bound(-sp.Rational(self.record.decay_rate), f"-{self.n.decay}")
        lead = "In continuous time with no delay, every" if self.record.loop else "Every"
        side = values[0] if values else f"${bound}$"
        return f"{lead} pole of the linearisation at the equilibrium has a real part below {side}."

    def sketch(self) -> str:
        return (
            "Routh’s test places the poles of the model’s linearisation"
            + f", and the quadratic part of ${self.n.b}$ bounds those of every system that is covered"
            * bool(self.identities.shown(self.claims))
            + "."
        )

    def proof(self) -> list[Block]:
        n, shown = self.n, self.identities.shown(self.claims)
        text = "Routh’s test, in exact arithmetic, places the poles of the model’s linearisation."
        if shown:
            rate = r"\mathsf{L}" if self.record.plant.errors else rf"-\nabla {n.b}\cdot{FIELD}"
            text += (
                rf" Moreover $\mathsf{{K}}$, the quadratic part of ${rate} - 2{n.decay}\,{n.a}\,{n.b}$ at "
                f"the rate ${n.decay} {n.formulas.equals(self.record.decay_rate)}$, is positive definite, "
                f"so the quadratic part of ${n.b}$ bounds the poles of every system that the theorem covers:"
            )
        return [prose(text, "Decay rate."), *shown]
