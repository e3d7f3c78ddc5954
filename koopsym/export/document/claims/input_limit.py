"""The inputs stay within their limits."""

from koopsym.certificate.claims import limits
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.typeset.blocks import Block, prose
from koopsym.polynomials.latex import latex_number


class InputLimit(Wording):
    kind = limits.InputLimits

    def theorem(self) -> str:
        record, n, bounds = self.record, self.n, []
        for symbol, (low, high) in zip(record.model.inputs, record.input_intervals, strict=True):
            if high is not None and low == -high:
                bounds.append(rf"$|{n.names[symbol]}| \le {latex_number(high)}$")
            elif (low, high) != (None, None):
                below, above = ([] if end is None else [latex_number(end)] for end in (low, high))
                bounds.append("$" + r" \le ".join([*below, n.names[symbol], *above]) + "$")
        everywhere = record.level is None or record.saturate
        return f"{'Everywhere' if everywhere else f'Throughout ${n.region}$'}, {', '.join(bounds)}."

    def proof(self) -> list[Block]:
        if self.record.saturate:
            return []
        rational = all(value.is_Rational for value in self.record.model.equilibrium.input)
        rounding = "" if rational else ", with the holding input rounded so as to leave less room"
        text = (
            rf"Let $\mathsf{{U}}_{{j}}^{{+}}$ and $\mathsf{{U}}_{{j}}^{{-}}$ be ${self.n.a}$ times the room "
            f"between input $j$ and its upper and lower limit, where it has one{rounding}. They are "
            f"non-negative {self.where}:"
        )
        return [prose(text, "Input limit."), *self.identities.shown(self.claims)]
