"""The inputs stay within their limits."""

from koopsym.export.document.claims.base import Wording
from koopsym.export.document.typeset.blocks import Block, prose
from koopsym.polynomials.latex import latex_number


class InputLimit(Wording):
    def applies(self) -> bool:
        return bool(self.record.input_limit)

    def theorem(self) -> str:
        record, n = self.record, self.n
        pairs = zip(record.model.inputs, record.input_limit or (), strict=True)
        bounds = ", ".join(rf"$|{n.names[u]}| \le {latex_number(limit)}$" for u, limit in pairs)
        return f"{'Everywhere' if record.level is None else f'Throughout ${n.region}$'}, {bounds}."

    def proof(self) -> list[Block]:
        rational = all(value.is_Rational for value in self.record.model.equilibrium.input)
        rounding = "" if rational else ", with the holding input rounded so as to leave less room"
        text = (
            rf"Let $\mathsf{{U}}_{{j}}^{{+}}$ and $\mathsf{{U}}_{{j}}^{{-}}$ be ${self.n.a}$ times the room "
            f"between input $j$ and its upper and lower limit{rounding}. They are non-negative {self.where}:"
        )
        return [prose(text, "Input limit."), *self.identities.shown("input")]
