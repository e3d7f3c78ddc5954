"""The inputs stay within their limits."""

from koopsym.certificate.claims import limits
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.typeset.blocks import Block, prose


class InputLimit(Wording):
    kind = limits.InputLimits

    def theorem(self) -> str:
        record, n, bounds, values = self.record, self.n, [], []
        for symbol, (low, high) in zip(record.model.inputs, record.input_intervals, strict=True):
            name, is_even = n.names[symbol], high is not None and low == -high
            sides = [f"|{name}|" if is_even else name]
            for place, end, mark in ((0, None if is_even else low, "min"), (2, high, "max")):
                if end is not None:
                    side, value = n.formulas.bound(end, rf"{{{name}}}^{{\mathrm{{{mark}}}}}")
                    sides.insert(place, side)
                    values += value
            bounds += ["$" + r" \le ".join(sides) + "$"] * (len(sides) > 1)
        everywhere = record.level is None or record.saturate
        where = f", where {', '.join(values)}" * bool(values)
        return f"{'Everywhere' if everywhere else f'Throughout ${n.region}$'}, {', '.join(bounds)}{where}."

    def sketch(self) -> str:
        if self.record.saturate:
            return "Clipping keeps each input within its limits."
        return f"The room between each input and its limits is non-negative {self.where}."

    def proof(self) -> list[Block]:
        if self.record.saturate:
            return []
        n = self.n
        rational = all(value.is_Rational for value in self.record.model.equilibrium.input)
        rounding = "" if rational else ", with the holding input rounded so as to leave less room"
        text = (
            rf"Let $\mathsf{{U}}_{{{n.j}}}^{{+}}$ and $\mathsf{{U}}_{{{n.j}}}^{{-}}$ be ${n.a}$ times the "
            f"room between input ${n.j}$ and its upper and lower limit, where it has one{rounding}. They "
            f"are non-negative {self.where}:"
        )
        return [prose(text, "Input limit."), *self.identities.shown(self.claims)]
