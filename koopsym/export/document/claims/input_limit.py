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
        everywhere = record.level is None or (record.saturate and not record.is_closed)
        where = f", where {', '.join(values)}" * bool(values)
        return f"{'Everywhere' if everywhere else f'Throughout ${n.region}$'}, {', '.join(bounds)}{where}."

    def sketch(self) -> str:
        if self.has_pieces:
            return "Clipping keeps each input within its limits."
        if self._is_shared():
            return (
                f"Each unclipped input’s deviation stays {self.where} within its limits divided by its least "
                "share, so no smaller share occurs."
            )
        unused = ", so clipping does not act there" * self.record.saturate
        return f"The room between each input and its limits is non-negative {self.where}{unused}."

    def _is_shared(self) -> bool:
        """Whether a law that is part of the equations may be clipped in the region."""
        return self.record.saturate and self.has_shares

    def proof(self) -> list[Block]:
        if self.has_pieces:
            return []
        record, n = self.record, self.n
        rational = all(low == high for low, high in record.held_ranges)
        rounding = "" if rational else ", with the holding input rounded so as to leave less room"
        if record.family and any(record.family.held):
            rounding = ", with the holding input at the end of its range that leaves less room"
        measure, shared = f"${n.a}$ times", ""
        if record.is_closed:
            measure = "polynomial lower bounds, by the law’s enclosure and Young’s inequality, on"
            shared = (
                "Each limit is in deviations, and divided by the input’s least share. " * self._is_shared()
            )
        text = (
            rf"Let $\mathsf{{U}}_{{{n.j}}}^{{+}}$ and $\mathsf{{U}}_{{{n.j}}}^{{-}}$ be {measure} the "
            f"room between input ${n.j}$ and its upper and lower limit, where it has one{rounding}. "
            f"{shared}They are non-negative {self.where}:"
        )
        blocks = [prose(text, "Input limit."), *self.identities.shown(self.claims)]
        follows = "no smaller share occurs" if self._is_shared() else "clipping does not act"
        lead = "Once that holds at every vertex," if record.family else "So"
        return blocks + [prose(f"{lead} {follows} {self.where}.")] * record.saturate
