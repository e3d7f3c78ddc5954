"""What the write-up asks of each kind of claim."""

import sympy as sp

from koopsym.certificate.record import Record
from koopsym.export.document.sections.gram import Identities, Side
from koopsym.export.document.typeset.blocks import Block, Display
from koopsym.export.document.typeset.formulas import MOST_TERMS, WORKING_DIGITS
from koopsym.export.document.typeset.notation import Notation


class Wording:
    """One kind of claim in a verified record. Each method gives its share of one part of the write-up."""

    def __init__(self, record: Record, notation: Notation, identities: Identities) -> None:
        self.record, self.n, self.identities = record, notation, identities
        self.where = "everywhere" if record.level is None else f"on ${notation.region}$"

    def applies(self) -> bool:
        """Whether the record makes this claim."""
        return True

    def side(self, name: str) -> Side | None:
        """The symbols for the inequality of this name, if it is one of this claim's."""
        return None

    def theorem(self) -> str:
        """Its sentences in the theorem, with mathematics between dollar signs."""
        return ""

    def further(self) -> list[Block]:
        """Its part of the theorem that needs displayed formulas, and so comes last."""
        return []

    def remarks(self) -> list[Block]:
        """What follows the theorem, and is no part of it."""
        return []

    def derivation(self) -> list[Block]:
        """The polynomials that its proof is about."""
        return []

    def proof(self) -> list[Block]:
        """Its conditions, each with the identity that shows it."""
        return []

    def conclusion(self) -> str:
        """Why its conditions give its theorem."""
        return ""

    def appendix(self) -> list[Block]:
        """What is too long to stand where it is used."""
        return []

    def working(self, *lines: tuple[str, sp.Expr]) -> Display:
        """Intermediate results, which may be rounded and cut short."""
        return Display([self.n.formulas.equation(*line, WORKING_DIGITS, MOST_TERMS) for line in lines])
