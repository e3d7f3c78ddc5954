"""The equations as they were typed are defined throughout the region, and any mass matrix is invertible."""

from koopsym.certificate.claims import written
from koopsym.export.document.claims.base import Wording
from koopsym.export.document.typeset.blocks import Block, prose


class AsWritten(Wording):
    kind = written.AsWritten

    def sketch(self) -> str:
        assert (plant := self.record.written) is not None
        law = self.record.controller if self.record.is_closed else None
        has_parts = any(part.free_symbols for part in written.singular_parts(plant, law))
        subject = "equations" if law is None else "equations and the law"
        if plant.mass_matrix is not None:
            rest = f", and the {subject} have no pole or branch point there" * has_parts
            return f"The mass matrix is invertible {self.where}{rest}."
        return f"The {subject} are free of poles and branch points {self.where}." * has_parts

    def proof(self) -> list[Block]:
        shown = self.identities.shown(self.claims)
        text = self.sketch() + f" These polynomials, on which that rests, are positive {self.where}:" * bool(
            shown
        )
        return [prose(text.strip(), "Divisors."), *shown] if text else []
