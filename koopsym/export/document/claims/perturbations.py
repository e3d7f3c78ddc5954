"""The conditions hold for every system within a box of perturbations."""

from koopsym.export.document.claims.base import Wording
from koopsym.export.document.typeset.blocks import Block, prose


class Perturbations(Wording):
    def proof(self) -> list[Block]:
        margins = self.identities.margins()
        if not margins:
            return []
        record, n, side = self.record, self.n, r"\mathsf{Y}"
        subject = "the real equations" if record.equations else "any system in the confidence set"
        change, plus, minus = (f"{n.change}_{{k}}{sign}{side}" for sign in ("", "^{+}", "^{-}"))
        text = (
            f"For {subject}, a left side ${side}$ above becomes "
            rf"${side} + \sum_{{k}} {n.delta}_{{k}}\,{change}$ with known polynomials ${change}$, for $k$ "
            rf"up to {len(record.plant.perturbations)}, and $|{n.delta}_{{k}}| \le 1$ at each point. Each is "
            f"a difference ${plus} - {minus}$ of polynomials that are shown to be non-negative in the same "
            rf"way. So the sum is at least the margin $\underline{{{side}}} = {side} - \sum_{{k}} ({plus} + "
            f"{minus})$. Each condition that the theorem needs, and that depends on the system, holds for "
            "its margin too, strictly where it is strict"
            + ("" if record.every_start else rf"; and $\underline{{{n.p}}}$ is not the zero polynomial")
        )
        return [prose(text + ":", "Uncertainty."), *margins]
