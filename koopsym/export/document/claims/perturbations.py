"""The conditions hold for every system within a box of perturbations."""

from koopsym.export.document.claims.base import Wording
from koopsym.export.document.typeset.blocks import Block, prose


class Perturbations(Wording):
    @property
    def subject(self) -> str:
        """What the margins cover."""
        if self.is_rounded:
            return "the true values of the irrational coefficients"
        return "the real equations" if self.record.equations else "any system in the confidence set"

    def sketch(self) -> str:
        text = f"The conditions that the theorem needs hold with a margin, which covers {self.subject}."
        return text * bool(self.identities.margins())

    def proof(self) -> list[Block]:
        margins = self.identities.margins()
        if not margins:
            return []
        record, n, side = self.record, self.n, r"\mathsf{Y}"
        change, plus, minus = (f"{n.change}_{{{n.k}}}{sign}{side}" for sign in ("", "^{+}", "^{-}"))
        text = (
            f"For {self.subject}, a left side ${side}$ above becomes "
            rf"${side} + \sum_{{{n.k}}} {n.delta}_{{{n.k}}}\,{change}$ with known polynomials ${change}$, "
            rf"for ${n.k}$ up to {len(record.plant.perturbations)}, and $|{n.delta}_{{{n.k}}}| \le 1$ at "
            f"each point. Each is a difference ${plus} - {minus}$ of polynomials that are shown to be "
            rf"non-negative in the same way. So the sum is at least the margin $\underline{{{side}}} = "
            rf"{side} - \sum_{{{n.k}}} ({plus} + {minus})$. Each condition that the theorem needs, and that "
            "depends on the system, holds for its margin too, strictly where it is strict"
            + ("" if record.every_start else rf"; and $\underline{{{n.p}}}$ is not {self.zero}")
        )
        return [prose(text + ":", "Uncertainty."), *margins]
