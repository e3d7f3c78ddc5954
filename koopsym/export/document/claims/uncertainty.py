"""The conditions hold for a whole set of systems."""

from koopsym.export.document.claims.base import Wording
from koopsym.export.document.typeset.blocks import Block, prose


class Uncertainty(Wording):
    def proof(self) -> list[Block]:
        margins = self.identities.margins()
        if not margins:
            return []
        n, count = self.n, len(self.record.plant.perturbations)
        subject = "the real equations" if self.record.equations else "any system in the confidence set"
        part = f"{n.p}_{{k}}"
        text = (
            rf"For {subject}, ${n.p}$ becomes ${n.p} + \sum_{{k}} {n.delta}_{{k}}\,{part}$ with known "
            rf"polynomials ${part}$, for $k$ up to {count}, and $|{n.delta}_{{k}}| \le 1$ at each point. "
            f"Each ${part}$ is a difference ${part}^{{+}} - {part}^{{-}}$ of polynomials that are shown to "
            rf"be non-negative in the same way. So the sum is at least the margin $\underline{{{n.p}}} = "
            rf"{n.p} - \sum_{{k}} ({part}^{{+}} + {part}^{{-}})$, which is not the zero polynomial. Every "
            "other condition that depends on the system has such a margin too, strict where the condition is:"
        )
        return [prose(text, "Uncertainty."), *margins]
